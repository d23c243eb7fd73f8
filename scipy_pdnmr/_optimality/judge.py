"""The stopping tests.

A point is solved if it is feasible, each entry of the Lagrangian's gradient is within gtol of that
entry's own scale, and neither Newton's step nor any limit promises to lower f by gtol of its scale.
"""

from collections.abc import Callable
from typing import NamedTuple

from .._linalg.arrays import Array, largest
from .._solver.point import Promise
from .candidate import Candidate
from .grade import AIM, Grade
from .tolerances import Test

_EXCUSE = 10  # times gtol: an error that only noise excuses, and the message says so
_OF_FALL = 1e-3  # ftol counts for at most this share of the fall so far, or a tiny f would pass


class Verdict(NamedTuple):
    """A point that has passed a test."""

    grade: Grade
    test: Test
    fall: float  # by how much f may still be able to fall, in the scaled problem

    @property
    def candidate(self) -> Candidate:
        return self.grade.candidate


def gradient_noise(grade: Grade) -> float:
    """In the user's units."""
    x_scale = grade.scaled.x_scale
    return largest(grade.noise if x_scale is None else grade.noise / x_scale) / grade.scaled.f_scale


def passes(grade: Grade, promise: Callable[[Array], Promise], stuck: bool) -> Verdict | None:
    """A run that is `stuck` gives up what it only aimed at."""
    candidate, model, t = grade.candidate, grade.scaled.model, grade.candidate.gauge.tolerances
    share, gap = (t.gtol, 1.0) if stuck else (t.gtol**AIM, grade.gap_aim)
    if (grade.error_with(gap, stuck=True) if stuck else grade.error) > t.gtol:
        return None
    if not candidate.is_feasible(t.loosest_ctol if stuck else t.ctol):
        return None
    fall, step = promise(grade.noise)
    allowed = share * grade.scale_over(step)
    if not stuck and t.ftol is not None:
        allowed = min(allowed, t.ftol * grade.scaled.f_scale)
    # Where f has no slope, as in a simulation, all that is promised comes from old multipliers.
    if not fall <= allowed + candidate.f_noise * model.differenced and largest(candidate.here.g):
        return None
    if not (stuck or t.ctol_given) and candidate.bought > t.gtol * grade.f + candidate.f_noise:
        return None
    unsure = grade.noise_share if model.is_noisy else 0.0
    excused = max(grade.error_with(gap, excuses=False), unsure) > _EXCUSE * t.gtol
    if t.gtol_given and candidate.optimality > t.gtol * max(largest(candidate.evaluation.g), 1.0):
        if not (model.differenced and candidate.optimality <= gradient_noise(grade)):
            return None
        excused = True
    test = Test.NOISE if excused and (model.differenced or stuck) else Test.TOLERANCES
    return Verdict(grade, test, t.gtol**AIM * grade.f)


def ftol(candidate: Candidate) -> float:
    """In the scaled problem; zero if it was not given."""
    given, scaled = candidate.gauge.tolerances.ftol or 0.0, candidate.scaled
    return min(given * scaled.f_scale, _OF_FALL * abs(scaled.start.f - candidate.here.f))


def passes_ftol(grade: Grade, promise: Callable[[Array], Promise], stuck: bool) -> Verdict | None:
    """Whether f can gain less than ftol. SLSQP asks only that of the last step."""
    candidate, t = grade.candidate, grade.candidate.gauge.tolerances
    if not (allowed := ftol(candidate)) or not candidate.is_feasible(
        t.loosest_ctol if stuck else t.ctol
    ):
        return None
    if not promise(0 * candidate.r).fall + candidate.bought + candidate.forgone <= allowed:
        return None
    return Verdict(grade, Test.FTOL, max(allowed / 3, t.gtol**AIM * grade.f))
