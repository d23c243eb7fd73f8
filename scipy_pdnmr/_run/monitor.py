"""Follows the iterates of a run: counts them, keeps the best, and says when the run is over."""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from .._formulation.equalities import Iterate
from .._formulation.scaling import Scaled, ScaledEvaluation
from .._linalg.arrays import Array, highest, largest, norm
from .._model.model import Evaluation
from .._optimality.judge import Judge
from .._optimality.tolerances import Test
from .._optimality.verdict import Verdict
from .._solver.rules import Step
from .settings import Settings
from .status import Status

_BENDS, _TRUST = 5, 3  # a learnt Hessian may claim this multiple of what so many steps have shown
_LINGER = 3  # iterations at a point that meets the tolerances, but not yet all that the run aims at
_OVERTIME = 3  # iterations that a solved run may spend on meeting its inequalities exactly
# Unbounded: f has fallen by the first factor while x grew by the second, or by the third alone.
_FALL, _FLIGHT, _PLUNGE = 1e6, 1e13, 1e60
_ROW_NOISE = 100  # times its noise, up to which a row counts as met on such a flight


class Progress(NamedTuple):
    """What an observer is told after each iteration."""

    verdict: Callable[[], Verdict]  # restoration takes the gradient only if this is called
    step: Step | None
    restoring: bool


class Monitor:
    """`observe` returns True to stop the run. `best` is kept current, whatever ends the run."""

    def __init__(
        self, scaled: Scaled, settings: Settings, observe: Callable[["Monitor", Progress], bool]
    ) -> None:
        self.observe, self.nit, self.products = observe, 0, 0
        self.pi, self.mu = settings.parameters.pi0, 0.0  # in the user's units
        self.begin(scaled, settings)

    def begin(self, scaled: Scaled, settings: Settings) -> None:
        """From the start of this scaled problem. Only the counts carry over."""
        self.scaled, self.settings, self.maxiter = scaled, settings, settings.maxiter
        self.judge = Judge(scaled, settings.tolerances)
        self.status: Status | None = None
        self.kink = False  # the likely cause of a stall
        self.best = self.least_infeasible = self.judge(scaled.start, 0 * scaled.start.c)
        self._lingering = 0
        self._overtime, self._last, self._bends = 0, self.best, deque[float](maxlen=_BENDS)

    def assess(self, here: Evaluation, multipliers: Array) -> Verdict:
        assert isinstance(here, ScaledEvaluation)
        verdict = self.judge(here, multipliers)
        if verdict.beats(self.best):
            self.best = verdict
        if verdict.violation <= self.least_infeasible.violation:
            self.least_infeasible = verdict
        return verdict

    def finish(self, status: Status, verdict: Verdict | None = None) -> None:
        self.status, self.best = status, verdict or self.best

    def check(self, point: Iterate, step: Step | None) -> Verdict:
        """Apply the stopping rules: set `verdict.test` if the point is solved, or else `status`."""
        verdict = self.assess(point.evaluation, point.multipliers)
        self.scaled.row_horizon.check(verdict.evaluation.c)
        self.mu = point.barrier_parameter / self.scaled.f_scale
        last, self._last = self._last, verdict
        change = math.inf if step is None else verdict.here.f - last.here.f
        if step is not None:
            self._note_bend(last, verdict)
        if self._report(Progress(lambda: verdict, step, False)):
            return verdict
        self.judge.grade(verdict, point)
        verdict.test = self._test(verdict, point, change)
        if verdict.test is None:
            if self._is_unbounded(point, verdict):
                self.finish(Status.UNBOUNDED, verdict)
            elif self._is_out_of_budget() and not self.settings.as_printed:
                verdict.test = self.judge.passes(verdict, point, stuck=True)
                if verdict.test is Test.TOLERANCES:
                    self.status = None
                else:
                    verdict.test = None
        return verdict

    def _note_bend(self, last: Verdict, verdict: Verdict) -> None:
        """A model that has learnt too much curvature would make any gradient look small."""
        self.judge.ceiling = math.inf
        if self.scaled.model.knows_curvature:
            return
        before, sizes = last.here, verdict.sizes
        if (step := largest((verdict.here.x - before.x) / sizes)) > self.scaled.eps ** (1 / 3):
            change = verdict.r - before.g - before.J.tdot(verdict.v)
            blur = verdict.here.difference_error(verdict.v, 0 * sizes)
            if highest(abs(change) - 2 * blur) > 0 or not self.scaled.differenced:
                self._bends.append(largest(change * sizes) / step)
        if self._bends:
            self.judge.ceiling = _TRUST * max(self._bends)

    def check_restoration(self, here: Evaluation, step: Step | None) -> bool:
        assert isinstance(here, ScaledEvaluation)
        progress = Progress(lambda: self.judge(here, 0 * here.c), step, True)
        return self._report(progress) or self._is_out_of_budget()

    def _report(self, progress: Progress) -> bool:
        """Count the iteration and tell the observer, who may end the run."""
        if progress.step is not None:
            self.nit += 1
            self.products += progress.step.tangent.products
            self.pi = progress.step.pi / self.scaled.f_scale
        if (progress.step is not None or self.nit == 0) and self.observe(self, progress):
            self.status = Status.CALLBACK
        return self.status is not None

    def _is_out_of_budget(self) -> bool:
        if self.nit >= self.maxiter:
            self.status = Status.ITERATION_LIMIT
        elif time.perf_counter() >= self.settings.parameters.deadline:
            self.status = Status.TIME_LIMIT
        return self.status is not None

    def _test(self, verdict: Verdict, point: Iterate, change: float) -> Test | None:
        if self.settings.as_printed and not point.has_duals:
            p = self.settings.parameters
            solved = (
                point.violation <= p.eps_c and norm(point.projector.project(point.g)) <= p.eps_p
            )
            return Test.TOLERANCES if solved else None
        test = self.judge.passes(verdict, point)
        # What the run only aims at is worth a few iterations, and no more.
        nearly = (
            test is None
            and verdict.error <= self.settings.tolerances.gtol ** (1 / 2)
            and point.has_duals
            and self.judge.is_feasible(verdict, self.settings.tolerances.loosest_ctol)
        )
        loosely = self.judge.passes(verdict, point, stuck=True) if nearly else None
        self._lingering = self._lingering + 1 if loosely else 0
        test = loosely if self._lingering > _LINGER else test
        if test is None and self.judge.passes_ftol(verdict, point, change):
            test = Test.FTOL
        # Callers such as differential_evolution refuse a point that breaks an inequality at all.
        if (
            test
            and self._overtime < _OVERTIME
            and self.nit < self.maxiter
            and verdict.breaks_inequality
        ):
            self._overtime += 1
            return None
        return test

    def _is_unbounded(self, point: Iterate, verdict: Verdict) -> bool:
        here, start, scaled = point.evaluation, self.scaled.start, self.scaled
        fall = (start.f - here.f) / max(1.0, abs(start.f))
        if fall <= _FALL:
            return False
        xp, move = scaled.space.xp, here.x - start.x
        open_ended = xp.where(move > 0, scaled.bounds.upper, -scaled.bounds.lower) == math.inf
        flight = largest(xp.where(open_ended, move, 0.0)) / max(1.0, largest(start.x))
        if flight <= (0.0 if fall > _PLUNGE else _FLIGHT):
            return False
        noise = norm(here.row_noise) * max(_ROW_NOISE, scaled.jacobian_noise / scaled.eps)
        return verdict.scaled_violation <= max(noise, self.settings.tolerances.loosest_ctol)
