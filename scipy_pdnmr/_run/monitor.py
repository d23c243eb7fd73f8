"""Follows the iterates of a run: counts them, keeps the best, and says when the run is over."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from .._errors import OutOfTime
from .._formulation.equalities import Iterate
from .._formulation.fences import Fences
from .._formulation.scaling import Scaled, ScaledEvaluation
from .._linalg.arrays import Array, largest, norm
from .._linalg.margins import BEYOND_DOUBT
from .._model.horizon import check_horizon
from .._model.model import Evaluation
from .._model.sides import Trend
from .._optimality.candidate import Candidate, Gauge
from .._optimality.conflict import Conflict
from .._optimality.grade import Grade
from .._optimality.judge import Verdict, ftol, passes, passes_ftol
from .._optimality.tolerances import Test
from .._solver.loop import Place
from .._solver.rules import Step
from .grader import Grader
from .settings import Settings
from .status import Status

_LINGER = 3  # iterations at a point that meets the tolerances, but not yet all that the run aims at
_OVERTIME = 3  # iterations that a solved run may spend on what its tolerances excuse
# Unbounded: f has fallen by the first factor while x grew by the second, or by the third alone.
_FALL, _FLIGHT, _PLUNGE = 1e6, 1e13, 1e60


class Fenced(Exception):
    """The model has gained bounds, so the problem must be posed anew."""


class Paused(Exception):
    """A run that is taken in pieces has ended one. It settles for nothing, since it may go on."""


class Progress(NamedTuple):
    """What an observer is told after each iteration."""

    candidate: Callable[[], Candidate]  # restoration takes the gradient only if this is called
    step: Step | None
    restoring: bool


class Monitor:
    """`observe` returns True to stop the run, and `mark` sees the places that it can go on from.

    `best` is kept current, whatever ends the run.
    """

    inherited = 0  # iterations that earlier pieces of the run have counted
    pause: float | None = None  # the value of `nit` at which a later piece ends

    def __init__(
        self,
        scaled: Scaled,
        settings: Settings,
        observe: Callable[["Monitor", Progress], bool],
        mark: Callable[[Place], None],
    ) -> None:
        self.observe, self.mark, self.nit, self.products = observe, mark, 0, 0
        self.pi, self.mu = settings.parameters.pi0, 0.0  # in the user's units
        self.fences, self.step = Fences(scaled.model), settings.plan.strategies[0].step
        self.begin(scaled, settings)

    def begin(self, scaled: Scaled, settings: Settings) -> None:
        """From the start of this scaled problem. Only the counts carry over."""
        self.scaled, self.settings = scaled, settings
        self.cap = math.inf  # on `nit`, for a second opinion
        self.gauge, self.grader = Gauge(scaled, settings.tolerances), Grader()
        self.status: Status | None = None
        self.evidence: Verdict | Conflict | None = None  # for the status
        self.kink = False  # the likely cause of a stall
        self.best = self.last = Candidate(self.gauge, scaled.start, 0 * scaled.start.c)
        feasible = self.best.meets(settings.tolerances.loosest_ctol)
        self.lowest = self.best if feasible else None  # of the feasible points
        self.settled = math.inf  # once a claim is refuted, a step must lower f by less
        self._lingering = self._overtime = 0

    def inherit(self, counted: int, step: Step, maxiter: float) -> None:
        """Go on from a stored step, which the loop is about to report once more."""
        self.inherited, self.pause = counted, counted + maxiter
        self.products = -step.tangent.products * (counted > self.nit)

    @property
    def taken(self) -> int:
        """The iterations of this piece."""
        return max(self.nit - self.inherited, 0)

    @property
    def is_spent(self) -> bool:
        return self.nit >= min(self.cap, self.settings.maxiter)

    def assess(self, here: Evaluation, multipliers: Array, trend: Trend | None = None) -> Candidate:
        assert isinstance(here, ScaledEvaluation)
        candidate = Candidate(self.gauge, here, multipliers, trend)
        if candidate.beats(self.best):
            self.best = candidate
        feasible = candidate.meets(self.settings.tolerances.loosest_ctol)
        if feasible and (self.lowest is None or here.f < self.lowest.here.f):
            self.lowest = candidate
        return candidate

    def claim(self, verdict: Verdict) -> None:
        self.status, self.best, self.evidence = Status.CONVERGED, verdict.candidate, verdict

    def check(self, point: Iterate, step: Step | None) -> Verdict | None:
        """Apply the stopping rules: a verdict if the point is solved, or perhaps a `status`."""
        last, self.last = self.last, self.assess(point.evaluation, point.multipliers, point.trend)
        candidate = self.last
        check_horizon(candidate.evaluation.c, self.scaled.row_horizon)
        self.mu = point.barrier_parameter / self.scaled.f_scale
        if self._report(Progress(lambda: candidate, step, False)):
            return None
        if not self.settings.as_printed and self.fences.put_up(self.best.evaluation):
            raise Fenced
        fall = math.inf if step is None else last.here.f - candidate.here.f
        grade = self.grader(candidate, point)
        if grade and fall <= self.settled and (verdict := self._test(grade, point, abs(fall))):
            return verdict
        if self._is_unbounded(point, candidate):
            # So far out, rounding breaks the rows. A point that meets them is the better witness.
            far = self.lowest if self.lowest and self._fall(self.lowest) > _FALL else None
            self.status, self.best = Status.UNBOUNDED, far or candidate
        else:
            self._check_budget()
        return None

    def check_restoration(self, here: ScaledEvaluation, step: Step | None) -> bool:
        progress = Progress(lambda: Candidate(self.gauge, here, 0 * here.c), step, True)
        return self._report(progress) or self._check_budget()

    def _report(self, progress: Progress) -> bool:
        """Count the iteration and tell the observer, who may end the run."""
        if progress.step is not None:
            self.nit += 1
            self.products += progress.step.tangent.products
            self.pi = progress.step.pi / self.scaled.f_scale
        if (progress.step is not None or self.nit == 0) and self.observe(self, progress):
            self.status = Status.CALLBACK
        return self.status is not None

    def _check_budget(self) -> bool:
        """Whether the run is over."""
        late = time.perf_counter() >= self.settings.parameters.deadline
        if self.pause is not None and (late or self.nit >= self.pause):
            raise OutOfTime if self.nit < self.pause else Paused
        if self.is_spent:
            self.status = Status.ITERATION_LIMIT
        elif late:
            self.status = Status.TIME_LIMIT
        return self.status is not None

    def _test(self, grade: Grade, point: Iterate, change: float) -> Verdict | None:
        candidate, t, p = grade.candidate, self.settings.tolerances, self.settings.parameters
        if self.settings.as_printed and not point.has_duals:
            solved = (
                point.violation <= p.eps_c and norm(point.projector.project(point.g)) <= p.eps_p
            )
            return Verdict(grade, Test.TOLERANCES, 0.0) if solved else None
        verdict = passes(grade, point.promise, stuck=False)
        # What the run only aims at is worth a few iterations, and no more.
        if verdict is None and grade.error <= t.gtol**0.5 and point.has_duals:
            loosely = passes(self.grader.measured(candidate, point), point.promise, stuck=True)
            self._lingering += loosely is not None
            verdict = loosely if self._lingering > _LINGER else None
        if verdict is None and t.ftol and change < ftol(candidate):
            verdict = passes_ftol(
                self.grader.measured(candidate, point), point.promise, stuck=False
            )
        # Callers such as differential_evolution refuse a point that breaks an inequality at all.
        # And a huge row that only its rounding excuses can often be met to the last digit.
        # An f that has only vanished beside a huge first value may be a step or two from its zero.
        if (
            verdict
            and self._overtime < _OVERTIME
            and not self.is_spent
            and (
                candidate.breaks_inequality
                or candidate.violation > t.loosest_ctol
                or (grade.is_dwarfed and not grade.is_zero)
            )
        ):
            self._overtime += 1
            return None
        return verdict

    def _fall(self, candidate: Candidate) -> float:
        first = self.scaled.start.f
        return (first - candidate.here.f) / max(1.0, abs(first))

    def _is_unbounded(self, point: Iterate, candidate: Candidate) -> bool:
        here, start, scaled = point.evaluation, self.scaled.start, self.scaled
        if (fall := self._fall(candidate)) <= _FALL:
            return False
        xp, move = scaled.space.xp, here.x - start.x
        open_ended = xp.where(move > 0, scaled.bounds.upper, -scaled.bounds.lower) == math.inf
        flight = largest(xp.where(open_ended, move, 0.0)) / max(1.0, largest(start.x))
        if flight <= (0.0 if fall > _PLUNGE * max(scaled.f_scale, 1.0) else _FLIGHT):
            return False
        noise = norm(here.row_noise) * max(BEYOND_DOUBT, scaled.jacobian_noise / scaled.eps)
        return candidate.scaled_violation <= max(noise, self.settings.tolerances.loosest_ctol)
