"""Poses the problem anew when a run ends far below its first sizes, or goes far beyond them."""

from dataclasses import replace

from .._formulation.scaling import Scaled
from .._formulation.sizes import Sizes, given, surveyed
from .._linalg.arrays import at_least, at_most, dot, largest, to_host
from .._model.model import BlackBox, Evaluation
from .._optimality.candidate import LEAST_SIZE, Candidate
from .._optimality.judge import Verdict
from .._optimality.tolerances import Test
from .monitor import Monitor
from .plan import Budget
from .status import Status

_INFLATED = 100  # times f and its slope: scales so large come from the sizes alone
_UNMOVED = 1e-4  # of the old sizes


def is_outgrown(monitor: Monitor, status: Status) -> bool:
    """Whether the end may be an artefact of a guess that was orders of magnitude too large."""
    best, scaled = monitor.best, monitor.scaled
    early = isinstance(monitor.evidence, Verdict) and monitor.evidence.test is Test.FTOL
    ended = status in (Status.CONVERGED, Status.STALLED) and not early
    # A recovered Hessian is too coarse for the tiny steps that a flat minimum would then ask for.
    plan = monitor.settings.plan
    rescales = plan.surveys and (plan.is_small or plan.strategies[0].is_dense)
    if not (ended and rescales and monitor.nit):
        return False
    x = abs(best.here.x + scaled.origin)
    if status is Status.STALLED:
        return bool((x < LEAST_SIZE).any()) and _INFLATED * abs(best.here.f) < scaled.start.f
    sizes, grade = best.own_sizes, monitor.grader.grade
    # Where limits balance a slope that is far from zero, the verdict does not rest on the sizes.
    gain = dot(abs(best.r), at_most(best.bound_gaps, sizes))
    balanced = gain < monitor.settings.tolerances.gtol * dot(abs(best.here.g), x)
    # An f that is small only by its offset, as in a linear programme, keeps its slope.
    flat = _INFLATED * largest(best.here.g * sizes) < largest(grade.entries * sizes)
    # But once f is lost in the rounding of its first value, all scales come from the start.
    doubtful = (x < LEAST_SIZE).any() and (grade.floor > 0 or (flat and not balanced))
    return bool(doubtful) and 0 < _INFLATED * abs(best.here.f) < max(grade.f, grade.usual)


def survey(model: BlackBox, start: Evaluation) -> Sizes:
    budget = Budget(n := model.bounds.size, n * model.differenced)
    return surveyed(model, start, budget.probes, pools=not budget.is_few)


def rescale(monitor: Monitor) -> None:
    """Start anew from the best point, as a run from there would."""
    model, here = monitor.scaled.model, monitor.best.evaluation
    _begin(monitor, Scaled(model, here, survey(model, here), automatic=True))


def admit_limits(monitor: Monitor, far: bool) -> None:
    """Start anew from the best point, with the present bounds, and perhaps the `far` limits."""
    old, here = monitor.scaled, monitor.best.evaluation
    found, automatic = old.found._replace(start=here), not monitor.settings.as_printed
    if far and automatic:  # an unknown that has gone so far has outgrown its size
        found = given(old.model, here, at_least(abs(to_host(here.x) - found.origin), found.sizes))
    _begin(monitor, Scaled(old.model, here, found, automatic, far or old.keeps_far_limits))


def _begin(monitor: Monitor, scaled: Scaled) -> None:
    monitor.products += monitor.grader.products
    x0 = scaled.start.user.x
    monitor.begin(scaled, replace(monitor.settings, x0=lambda: x0, warm_start=None))


def stands(solution: Candidate, monitor: Monitor) -> bool:
    """Whether the run in new units has left the old solution where it was."""
    moved = solution.here.scaled.of(monitor.best.evaluation).x - solution.here.x
    return largest(moved / solution.sizes) <= _UNMOVED
