"""A whole run: the main iteration, and the ways on from where it gets stuck."""

import math
from dataclasses import replace

from .._formulation.barrier import Barrier, BarrierIterate, standard_form
from .._formulation.equalities import Equalities, Iterate
from .._formulation.scaling import ScaledEvaluation
from .._formulation.stabilised import Stabilised
from .._linalg.arrays import at_most, dot, is_finite, largest, norm
from .._linalg.projectors import ProjectorFactory
from .._optimality.verdict import Verdict
from .._solver.loop import solve
from .._solver.paper import PaperRules
from .._solver.point import Point
from .._solver.rules import Rules, Step
from .._solver.safeguarded import SafeguardedRules
from .._formulation.primal_dual import PrimalDual
from .._solver.factored import FactoredRules
from .monitor import Monitor
from .restoration import Outcome, Restoration
from .status import Status
from .watch import Watch

_PATIENCE = 60  # iterations, after which a quasi-Newton model gives way to differences


class Run:
    def __init__(self, monitor: Monitor, projectors: ProjectorFactory) -> None:
        self.monitor, self.settings, self.scaled = monitor, monitor.settings, monitor.scaled
        self.model, self.tolerances = self.scaled.model, self.settings.tolerances
        self.form = PrimalDual(self.scaled, projectors, self.settings.mu)
        self.form.tolerance = self.tolerances.gtol * monitor.best.least_size
        weights = 1.0 if self.scaled.row_scale is None else at_most(self.scaled.row_scale, 1.0)
        self.form.row_tolerance = self.tolerances.ctol * weights
        self._restoration = Restoration(
            self.scaled,
            self.scaled.start,
            self.settings.parameters.deadline,
            monitor.check_restoration,
        )
        self._watch = Watch()
        self._least_pi = 0.0
        self._feasible_start = monitor.best.violation <= self.tolerances.loosest_ctol
        self._retried_at = math.inf, math.inf  # the error and f when the rules last started afresh

    def execute(self) -> Status:
        monitor = self.monitor
        if self.scaled.free.size == 0:
            feasible = monitor.best.violation <= self.tolerances.loosest_ctol
            return Status.CONVERGED if feasible else Status.INFEASIBLE
        last = self._iterate(self._first_point())
        if monitor.status is Status.CONVERGED and not self.settings.as_printed:
            if start := self._doubt(last):
                last = self._second_opinion(start) or last
            if monitor.status is Status.CONVERGED and False:
                self._land(last)
        assert monitor.status is not None
        return monitor.status

    def _iterate(self, point: Iterate) -> Iterate:
        while self.monitor.status is None:
            self._watch = Watch()
            last = solve(point, self._rules(), self._should_stop)
            assert isinstance(last, Iterate)
            point = last
            if self.monitor.status is None:
                point = self._recover(last) or self._stall(last)
        return point

    def _doubt(self, point: Iterate) -> Iterate | None:
        """A start from which to look for a better solution than `point`, if there is cause."""
        if type(self.form) is Equalities and point.is_degenerate():
            # Rows that are almost dependent balance any gradient.
            self.form = Stabilised(self.form)
            self.monitor.maxiter = min(self.monitor.maxiter, self.monitor.nit + 20)
            return self.form.start(point.evaluation)
        start, f = self.scaled.start, point.evaluation.f
        rise = f - start.f - 1e-4 * max(abs(f), self.monitor.best.size * largest(point.x))
        if isinstance(self.form, Barrier) and rise > 0 and self._feasible_start:
            # The barrier has pushed the run out of a better basin.
            return self.form.centred_start(start, 1e-3 * min(rise, self.settings.mu))
        return None

    def _second_opinion(self, start: Iterate) -> Iterate | None:
        """The solution that a run from `start` finds, if it is better than the one in hand."""
        monitor, first = self.monitor, self.monitor.best
        if monitor.nit >= monitor.maxiter:
            return None
        monitor.status = None
        last = self._iterate(start)
        if monitor.status is Status.CONVERGED and monitor.best.evaluation.f < first.evaluation.f:
            return last
        if monitor.status is not Status.CALLBACK:
            monitor.finish(Status.CONVERGED, first)
        return None

    def _land(self, point: BarrierIterate) -> None:
        """Close the gaps that the barrier leaves at active bounds, if the point stays solved."""
        monitor, before = self.monitor, self.monitor.best
        there = point.landed(before.bound_distances)
        if there is None or not (there.allowed and math.isfinite(there.f) and is_finite(there.c)):
            return
        correction = 2 * dot(abs(point.multipliers), abs(point.c))
        if there.f > point.evaluation.f + point.f_noise + correction:
            return  # a gap that only looked small
        if isinstance(there, ScaledEvaluation) and is_finite(there.g) and there.J.is_finite():
            after = Verdict(monitor.judge, there, point.multipliers)
            broken = point.form.slacks.pick(self.scaled.rows.excess(there.c))
            if monitor.judge.is_solved(after, point) and largest(broken) == 0:
                monitor.finish(Status.CONVERGED, after)

    def _rules(self) -> Rules:
        parameters = self.settings.parameters
        if not self.settings.as_printed:
            return FactoredRules(replace(parameters, least_pi=self._least_pi))
        if isinstance(self.form, Barrier):  # the barrier problems need every step
            parameters = replace(parameters, eps_c=0.0, eps_p=0.0)
        return PaperRules(parameters)

    def _first_point(self) -> Iterate:
        warm, scaled, form = self.settings.warm_start, self.scaled, self.form
        if warm is None or not isinstance(form, Barrier):
            return form.start(scaled.start)
        rows = scaled.f_scale * warm.rows / (1 if scaled.row_scale is None else scaled.row_scale)
        verdict = self.monitor.assess(scaled.start, rows)
        # The old mu suits the old solution. Leave as much room as the change calls for.
        change = min(max(verdict.error * verdict.size, verdict.scaled_violation), 1.0)
        form.mu = min(max(warm.mu * scaled.f_scale, 1e-3 * change**2, 1e-13), form.mu)
        return form.resume(scaled.start, rows, scaled.f_scale * scaled.pick(warm.bounds))

    def _should_stop(self, point: Point, step: Step | None) -> bool:
        assert isinstance(point, Iterate)
        verdict, watch = self.monitor.assess(point.evaluation, point.multipliers), self._watch
        self.form.tolerance = self.tolerances.gtol * verdict.least_size
        if self.monitor.check(point, verdict, step) or watch.is_idle(point, step, verdict.error):
            return True
        if self.settings.as_printed:
            return False
        if self.monitor.nit >= _PATIENCE:
            self.model.improve_hessian()
        if self.model.differenced and watch.is_stale(point, verdict.error):
            return True
        return (type(self.form) is Equalities and watch.is_rigid(point)) or watch.is_jammed(
            point, step
        )

    def _recover(self, point: Iterate) -> Iterate | None:
        """Where to go on from a point at which the iteration stopped without a verdict."""
        verdict = self.monitor.assess(point.evaluation, point.multipliers)
        model, judge, t = self.model, self.monitor.judge, self.tolerances
        if model.provisional and (renewed := self._renewed(point, verdict)):
            return renewed
        if self.settings.as_printed:
            return point.with_lower_mu()
        if type(self.form) is Equalities and self._watch.rigid >= 3:
            self.form = Stabilised(self.form)
            return self.form.start(point.evaluation)
        broken = not judge.is_feasible(verdict, point, t.loosest_ctol) and point.is_infeasible()
        badly = broken and verdict.scaled_violation > 100 * t.loosest_ctol
        if (not badly or isinstance(self.form, Stabilised)) and (lower := point.with_lower_mu()):
            return lower
        if not badly and verdict.error > t.loosest_gtol:
            if model.improve_hessian():
                return point
            if renewed := self._renewed(point, verdict):
                return renewed
        if broken:
            return self._restore(point)
        if judge.is_solved_within_noise(verdict, point):
            self.monitor.finish(Status.CONVERGED, verdict)
            return point
        # The remembered lengths, or a stale model of the Hessian, may be all that is in the way.
        (error, f), here = self._retried_at, point.evaluation
        self._retried_at = verdict.error, here.f
        model.forget_curvature()
        fall = f - here.f > 1e-6 * abs(here.f) + 100 * point.f_noise and self._watch.stale
        return point if verdict.error < 0.5 * error or fall else None

    def _renewed(self, point: Iterate, verdict: Verdict) -> Iterate | None:
        """The point with better first derivatives, if there are any."""
        renewed = point.renewed() if self.model.sharpen(verdict.evaluation) else None
        return renewed if renewed is not None and renewed.is_smooth() else None

    def _stall(self, point: Iterate) -> Iterate:
        if self.monitor.status is None:
            self.monitor.finish(Status.STALLED)
        return point

    def _restore(self, point: Iterate) -> Iterate | None:
        """Start afresh from a less infeasible point, or end the run."""
        # The objective has led away from feasibility, so weigh the violation more for a while.
        pull = min(norm(point.g) / max(point.violation, 1e-30), 1e6)
        self._least_pi = min(max(10 * self._least_pi, pull), 1e8)
        here, outcome = self._restoration(point.evaluation)
        if not (math.isfinite(here.f) and is_finite(here.g) and here.J.is_finite()):
            return None
        verdict, least = self.monitor.assess(here, 0 * here.c), self.monitor.least_infeasible
        if outcome is Outcome.RESTORED:
            return self.form.restart(here, min(self.settings.mu, verdict.scaled_violation))
        clearly = verdict.scaled_violation > 100 * self.tolerances.loosest_ctol
        if outcome is Outcome.STATIONARY and clearly:
            near = verdict.violation <= 2 * least.violation
            self.monitor.finish(Status.INFEASIBLE, verdict if near else least)
        return None
