"""Follows the iterates of a run: counts them, keeps the best, and says when the run is over."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple

from .._formulation.barrier import Barrier
from .._formulation.equalities import Iterate
from .._formulation.scaling import Scaled, ScaledEvaluation
from .._linalg.arrays import Array, largest, norm
from .._model.model import Evaluation
from .._optimality.judge import Judge
from .._optimality.verdict import Verdict
from .._solver.rules import Step
from .settings import Settings
from .status import Status


class Progress(NamedTuple):
    """What an observer is told after each iteration."""

    verdict: Callable[[], Verdict]  # restoration evaluates the objective only if this is called
    step: Step | None
    restoring: bool


class Monitor:
    """`observe` returns True to stop the run. `best` is kept current, whatever ends the run."""

    def __init__(
        self, scaled: Scaled, settings: Settings, observe: Callable[["Monitor", Progress], bool]
    ) -> None:
        self.scaled, self.settings, self.observe = scaled, settings, observe
        self.judge = Judge(scaled, settings.tolerances)
        self.nit, self.inner, self.maxiter = 0, 0, settings.maxiter
        self.pi, self.mu = settings.parameters.pi0, 0.0  # in the user's units
        self.status: Status | None = None
        self.best = self.least_infeasible = self.judge(scaled.start, 0 * scaled.start.c)
        self._overtime = 0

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

    def check(self, point: Iterate, verdict: Verdict, step: Step | None) -> bool:
        """Whether the iteration must stop. Without a status, it needs better derivatives."""
        if isinstance(point.form, Barrier):
            self.mu = point.form.mu / self.scaled.f_scale
        if self._report(Progress(lambda: verdict, step, False)):
            return True
        rough, tolerances = self.scaled.model.provisional, self.settings.tolerances
        if self._is_solved(verdict, point):
            margin = tolerances.gtol * verdict.least_size / self.scaled.f_scale
            if not rough or verdict.evaluation.confirms(verdict.multipliers, margin):
                self.finish(Status.CONVERGED, verdict)
            return True
        if self._is_unbounded(point, verdict):
            self.finish(Status.UNBOUNDED, verdict)
        elif self._is_out_of_budget() and not (rough or self.settings.as_printed):
            feasible = self.judge.is_feasible(verdict, point, tolerances.loosest_ctol)
            if feasible and verdict.error <= tolerances.loosest_gtol:
                self.finish(Status.CONVERGED, verdict)
        blurred = verdict.blurred and step is not None and not point.is_infeasible()
        return self.status is not None or blurred

    def check_restoration(self, here: Evaluation, step: Step | None) -> bool:
        assert isinstance(here, ScaledEvaluation)
        progress = Progress(lambda: Verdict(self.judge, here, 0 * here.c), step, True)
        return self._report(progress) or self._is_out_of_budget()

    def _report(self, progress: Progress) -> bool:
        """Count the iteration and tell the observer, who may end the run."""
        if progress.step is not None:
            self.nit += 1
            self.inner += progress.step.tangent.products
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

    def _is_solved(self, verdict: Verdict, point: Iterate) -> bool:
        form = point.form
        if self.settings.as_printed and not isinstance(form, Barrier):
            p = self.settings.parameters
            return point.violation <= p.eps_c and norm(point.projector.project(point.g)) <= p.eps_p
        if not self.judge.is_solved(verdict, point):
            return False
        # Callers such as differential_evolution refuse a point that breaks an inequality at all.
        if isinstance(form, Barrier) and self._overtime < 3 and self.nit < self.maxiter:
            excess = self.scaled.model.rows.excess(verdict.evaluation.c)
            if largest(form.slacks.pick(excess)) > 0:
                self._overtime += 1
                return False
        return True

    def _is_unbounded(self, point: Iterate, verdict: Verdict) -> bool:
        here, start, scaled = point.evaluation, self.scaled.start, self.scaled
        fall = (start.f - here.f) / max(1.0, abs(start.f))
        if fall <= 1e6:
            return False
        xp, move = scaled.space.xp, here.x - start.x
        open_ended = xp.where(move > 0, scaled.bounds.upper, -scaled.bounds.lower) == math.inf
        flight = largest(xp.where(open_ended, move, 0.0)) / max(1.0, largest(start.x))
        if flight <= (0.0 if fall > 1e60 else 1e13):
            return False
        noise = point.c_noise * max(100.0, scaled.jacobian_noise / scaled.eps)
        return verdict.scaled_violation <= max(noise, self.settings.tolerances.loosest_ctol)
