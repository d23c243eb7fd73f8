"""A whole run: the main iteration, the ways out of a stall, and restoration."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, at_most, is_finite, largest, norm
from .._linalg.projectors import ProjectorFactory
from .._solver.loop import solve
from .._solver.paper import PaperRules
from .._solver.point import Point
from .._solver.rules import Parameters, Rules, Step
from .._solver.safeguarded import SafeguardedRules
from .barrier import Barrier, standard_form
from .equalities import Equalities, Iterate
from .judge import Judge, Tolerances, Verdict
from .model import Evaluation, Model
from .restoration import Outcome, Restoration
from .scaling import Scaled, ScaledEvaluation
from .stabilised import Stabilised
from .status import Status
from .watch import Watch

_PATIENCE = 60  # iterations, after which a quasi-Newton model gives way to differences


class WarmStart(NamedTuple):
    rows: Array
    bounds: Array
    mu: float


@dataclass(frozen=True)
class Settings:
    as_printed: bool
    parameters: Parameters
    tolerances: Tolerances
    maxiter: int
    mu: float
    x_scale: np.ndarray | None
    warm_start: WarmStart | None


class Progress(NamedTuple):
    """What an observer is told after each iteration."""

    verdict: Callable[[], Verdict]  # restoration evaluates the objective only if this is called
    step: Step | None
    restoring: bool


class Run:
    """`observe` returns True to stop the run. `best` is kept current, whatever ends the run."""

    def __init__(
        self,
        model: Model,
        start: Evaluation,
        settings: Settings,
        projectors: ProjectorFactory,
        observe: Callable[["Run", Progress], bool],
    ) -> None:
        self.model, self.settings, self.projectors = model, settings, projectors
        self.scaled = Scaled(model, start, settings.x_scale, not settings.as_printed)
        self.form = standard_form(self.scaled, projectors, settings.mu)
        weights = self.scaled.row_scale
        ctol = settings.tolerances.ctol
        self.form.row_tolerance = ctol if weights is None else ctol * at_most(weights, 1.0)
        self.judge = Judge(self.scaled, settings.tolerances)
        self.observe = observe
        self.nit = self.inner = 0
        self.pi = settings.parameters.pi0
        self.status: Status | None = None
        self.best: Verdict | None = None
        self._least_infeasible: Verdict | None = None
        self._start = self.scaled.start
        self._watch = Watch()
        self._overtime, self._least_pi = 0, 0.0
        self._restoration = Restoration(
            self.scaled, self._start, settings.parameters.deadline, self._interrupts_restoration
        )

    @property
    def barrier_parameter(self) -> float:
        return self.form.mu / self.scaled.f_scale if isinstance(self.form, Barrier) else 0.0

    def execute(self) -> Status:
        point = self._first_point()
        while self.status is None:
            self._watch = Watch()
            last = solve(point, self._rules(), self._should_stop)
            assert isinstance(last, Iterate)
            if self.status is None:
                point = self._recover(last)
        return self.status

    def _rules(self) -> Rules:
        parameters = self.settings.parameters
        if not self.settings.as_printed:
            return SafeguardedRules(replace(parameters, least_pi=self._least_pi))
        if isinstance(self.form, Barrier):  # the barrier problems need every step
            parameters = replace(parameters, eps_c=0.0, eps_p=0.0)
        return PaperRules(parameters)

    def _first_point(self) -> Iterate:
        warm, scaled, form = self.settings.warm_start, self.scaled, self.form
        self._assess(self._start, 0 * self._start.c)
        if warm is None or not isinstance(form, Barrier):
            return form.start(self._start)
        rows = scaled.f_scale * warm.rows / (1 if scaled.row_scale is None else scaled.row_scale)
        verdict = self._assess(self._start, rows)
        # The old mu suits the old solution. Leave as much room as the change calls for.
        change = min(max(verdict.error * verdict.size, verdict.scaled_violation), 1.0)
        form.mu = min(max(warm.mu * scaled.f_scale, 1e-3 * change**2, 1e-13), form.mu)
        return form.resume(self._start, rows, scaled.f_scale * scaled.pick(warm.bounds))

    def _assess(self, here: Evaluation, multipliers: Array) -> Verdict:
        assert isinstance(here, ScaledEvaluation)
        verdict = self.judge(here, multipliers)
        self.form.tolerance = self.settings.tolerances.gtol * verdict.least_size
        if self.best is None or verdict.beats(self.best):
            self.best = verdict
        least = self._least_infeasible
        if least is None or verdict.violation <= least.violation:
            self._least_infeasible = verdict
        return verdict

    def _should_stop(self, point: Point, step: Step | None) -> bool:
        assert isinstance(point, Iterate)
        verdict = self._assess(point.evaluation, point.multipliers)
        if self._report(Progress(lambda: verdict, step, False)):
            return True
        if self._is_solved(verdict, point):
            margin = self.form.tolerance / self.scaled.f_scale
            if not self.model.provisional or verdict.evaluation.confirms(
                verdict.multipliers, margin
            ):
                self._finish(Status.CONVERGED, verdict)
            return True
        if self._is_unbounded(point, verdict):
            return self._finish(Status.UNBOUNDED, verdict)
        if self._is_out_of_budget():
            if (
                verdict.error <= self.settings.tolerances.loosest_gtol
                and not self.model.provisional
            ):
                if self.judge.is_solved_within_noise(verdict, point):
                    self._finish(Status.CONVERGED, verdict)
            return True
        if self.nit >= _PATIENCE and not self.settings.as_printed:
            self.model.improve_hessian()
        jammed = not self.settings.as_printed and self._watch.is_jammed(point, step)
        rigid = (
            not self.settings.as_printed
            and type(self.form) is Equalities
            and self._watch.is_rigid(point)
        )
        return self._watch.is_idle(point, step, verdict.error) or jammed or rigid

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
        if self.nit >= self.settings.maxiter:
            self.status = Status.ITERATION_LIMIT
        elif time.perf_counter() > self.settings.parameters.deadline:
            self.status = Status.TIME_LIMIT
        return self.status is not None

    def _finish(self, status: Status, verdict: Verdict | None) -> bool:
        self.status, self.best = status, verdict
        return True

    def _is_solved(self, verdict: Verdict, point: Iterate) -> bool:
        if self.settings.as_printed and not isinstance(self.form, Barrier):
            p = self.settings.parameters
            return point.violation <= p.eps_c and norm(point.projector.project(point.g)) <= p.eps_p
        if not self.judge.is_solved(verdict, point):
            return False
        # Callers such as differential_evolution refuse a point that breaks an inequality at all.
        if isinstance(self.form, Barrier) and self._overtime < 3:
            excess = self.model.rows.excess(verdict.evaluation.c)
            self._overtime += (broken := largest(self.form.slacks.pick(excess)) > 0)
            return not broken or self.nit >= self.settings.maxiter
        return True

    def _is_unbounded(self, point: Iterate, verdict: Verdict) -> bool:
        here, start = point.evaluation, self._start
        fall = (start.f - here.f) / max(1.0, abs(start.f))
        far = largest(here.x) > 1e13 * max(1.0, largest(start.x))
        if not (fall > 1e20 or (far and fall > 1e6)):
            return False
        noise = point.c_noise * max(100.0, self.model.jacobian_noise / self.model.eps)
        return verdict.scaled_violation <= max(noise, self.settings.tolerances.loosest_ctol)

    def _recover(self, point: Iterate) -> Iterate:
        """Find a way on from a point where the iteration stopped without a verdict."""
        verdict = self._assess(point.evaluation, point.multipliers)
        model, t = self.model, self.settings.tolerances
        if model.provisional and model.sharpen(verdict.evaluation):
            if (renewed := point.renewed()).is_smooth():
                return renewed
        if self.settings.as_printed:
            if not (following := point.with_lower_mu()):
                self.status = Status.STALLED
            return following or point
        if type(self.form) is Equalities and self._watch.rigid >= 3:
            self.form = Stabilised(self.form)
            return self.form.start(point.evaluation)
        if isinstance(self.form, Stabilised) and (following := point.with_lower_mu()):
            return following
        broken = (
            not self.judge.is_feasible(verdict, point, t.loosest_ctol) and point.is_infeasible()
        )
        if broken and verdict.scaled_violation > 100 * t.loosest_ctol:
            return self._restore(point)
        if following := point.with_lower_mu():
            return following
        if verdict.error > t.loosest_gtol:
            if model.improve_hessian() or model.sharpen(verdict.evaluation):
                if (renewed := point.renewed()).is_smooth():
                    return renewed
        if broken:
            return self._restore(point)
        if self.judge.is_solved_within_noise(verdict, point):
            self._finish(Status.CONVERGED, verdict)
        else:
            self.status = Status.STALLED
        return point

    def _restore(self, point: Iterate) -> Iterate:
        """Start afresh from a less infeasible point, or end the run."""
        # The objective has led away from feasibility, so weigh the violation more for a while.
        self._least_pi = min(max(10 * self._least_pi, norm(point.g) / point.violation), 1e8)
        here, outcome = self._restoration(point.evaluation)
        if not (math.isfinite(here.f) and is_finite(here.g) and here.J.is_finite()):
            self.status = Status.STALLED if self.status is None else self.status
            return point
        verdict = self._assess(here, 0 * here.c)
        violation = verdict.scaled_violation
        if (
            outcome is Outcome.STATIONARY
            and violation > 100 * self.settings.tolerances.loosest_ctol
        ):
            least = self._least_infeasible
            near = least is None or verdict.violation <= 2 * least.violation
            self._finish(Status.INFEASIBLE, verdict if near else least)
        elif outcome in (Outcome.STATIONARY, Outcome.STALLED):
            self.status = Status.STALLED
        return self.form.restart(here, min(self.settings.mu, violation))

    def _interrupts_restoration(self, here: Evaluation, step: Step | None) -> bool:
        assert isinstance(here, ScaledEvaluation)
        progress = Progress(lambda: Verdict(self.judge, here, 0 * here.c), step, True)
        return self._report(progress) or self._is_out_of_budget()
