"""Builds the `OptimizeResult`, for the callback and for the end of a run."""

import time

import numpy as np
from scipy.optimize import OptimizeResult

from .._derivatives.model import UserEvaluation, UserModel
from .._formulation.scaling import Scaled
from .._linalg.arrays import SINGLE, Array, Map, at_least, copy, lazy, take, to_host
from .._linalg.matrices import Matrix
from .._linalg.projectors import ProjectorFactory
from .._optimality.tolerances import Test
from .._optimality.verdict import Verdict
from .._run.monitor import Monitor
from .._run.status import Status
from .options import Options
from .problem import name_row
from .settings import make_settings

_ADVICE = {
    Status.CONVERGED: "Converged: the point meets the tolerances on stationarity and violation.",
    Status.INFEASIBLE: "Locally infeasible: no nearby point breaks the constraints less. {worst} "
    "Check that they can all hold, or start elsewhere.",
    Status.STALLED: "Stalled: the line search makes no progress, with {residuals}. Check the "
    "derivatives with scipy_pdnmr.check_derivatives. If they are right, the functions may be "
    "noisy or not smooth here, or the tolerances too tight.",
    Status.ITERATION_LIMIT: "Iteration limit reached, with {residuals}. Raise maxiter, or go on "
    "from this result with warm_start.",
    Status.TIME_LIMIT: "Time limit reached, with {residuals}. Raise maxtime, or go on from this "
    "result with warm_start.",
    Status.UNBOUNDED: "Unbounded: the objective falls without limit at feasible points. Check its "
    "sign, and look for a missing bound or constraint.",
    Status.INTERRUPTED: "Interrupted, with {residuals}. Go on from this result with warm_start.",
    Status.CALLBACK: "`callback` raised `StopIteration` or returned True, and so stopped the run "
    "with {residuals}.",
}
_WITHIN_FTOL = (
    "Converged to ftol: the objective changed by less than that in the last iteration, and no "
    "step promises more."
)
_KINK = (
    "Stalled at a kink, with {residuals}: a function is not smooth here, as from abs, max or "
    "interpolation in a table. The objective is often accurate all the same, but no gradient can "
    "confirm it. Smooth the function, or state the kink as constraints."
)


class ResultBuilder:
    def __init__(
        self, model: UserModel, projectors: ProjectorFactory, has_bounds: bool, started: float
    ) -> None:
        self.model, self.projectors = model, projectors
        self.single = model.eps > SINGLE
        self.has_bounds, self.started = has_bounds, started

    def state(self, run: Monitor, verdict: Verdict) -> OptimizeResult:
        """What a callback sees. It shares no array with the run."""
        model, here, xp = self.model, verdict.evaluation, self.model.space.xp
        g, gradient = here.g, verdict.lagrangian_grad
        if not model.objective.has_jacobian and model.bounds.equal.any():
            # Differences cannot move a fixed variable.
            fixed = model.space.exact(model.bounds.equal)
            g, gradient = xp.where(fixed, np.nan, g), xp.where(fixed, np.nan, gradient)

        def per_object(rows: Array, bounds: Array) -> list[Array]:
            parts = [copy(rows[part]) for part in model.slices.values()]
            return [*parts, copy(bounds)] if self.has_bounds else parts

        def counts(name: str) -> list[int]:
            return [getattr(f, name) for f in model.constraints] + [0] * self.has_bounds

        active = verdict.active_bounds if self.has_bounds else None
        forces = xp.where(active, -gradient, 0.0) if self.has_bounds else None
        return OptimizeResult(
            x=copy(here.x),
            fun=here.f,
            jac=copy(g),
            grad=copy(g),
            nit=run.nit,
            niter=run.nit,
            nfev=model.objective.nfev,
            njev=model.objective.njev,
            nhev=model.objective.nhev,
            constr_nfev=counts("nfev"),
            constr_njev=counts("njev"),
            constr_nhev=counts("nhev"),
            cg_niter=run.products + run.judge.products,
            optimality=verdict.optimality,
            constr_violation=verdict.violation,
            constr=per_object(here.c, here.x),
            v=per_object(verdict.multipliers, forces),
            multipliers=self._as_slsqp(verdict.multipliers),
            active=per_object(verdict.active_rows, active),
            lagrangian_grad=xp.where(active, 0.0, gradient) if self.has_bounds else copy(gradient),
            constr_penalty=run.pi,
            barrier_parameter=run.mu,
            projector=self.projectors.name,
            method="pdnmr",
            execution_time=time.perf_counter() - self.started,
        )

    def final(self, run: Monitor, status: Status) -> OptimizeResult:
        result = self.state(run, run.best)
        result.update(success=status is Status.CONVERGED, status=status)
        result.message = " ".join([self._message(status, run), *self.model.calls.notes])
        return result

    def unbegun(self, start: UserEvaluation, status: Status) -> OptimizeResult:
        """For a run that ended among its first derivatives. Those that it lacks are NaN."""
        model, space, n = self.model, self.model.space, start.x.shape[0]
        for function in model.functions:
            c, g = np.nan * start.value(function), space.full(n, np.nan)
            unknown = Matrix((c.shape[0], n), _constant(c), _constant(g), space)
            start.jacobians.setdefault(function, unknown)
        settings = make_settings(Options(), start, start.x, self.started)
        monitor = Monitor(Scaled(model, start, None, False), settings, lambda *_: False)
        return self.final(monitor, status)

    def _message(self, status: Status, run: Monitor) -> str:
        verdict = run.best
        if status is Status.CONVERGED and verdict.test is Test.FTOL:
            return _WITHIN_FTOL
        if status is Status.CONVERGED and verdict.test is Test.NOISE:
            return (
                f"Converged as far as noise allows: optimality is {verdict.optimality:.1e}, and "
                f"noise or rounding leaves the gradient uncertain by {verdict.noise:.1e}. Exact "
                "derivatives or better scaling would give more digits."
            )
        worst = ""
        if status is Status.INFEASIBLE:
            row = int(np.argmax(np.abs(to_host(self.model.rows.excess(verdict.evaluation.c)))))
            worst = f"The worst is {name_row(self.model, row)}, off by {verdict.violation:.3g}."
        residuals = f"optimality {verdict.optimality:.1e} and violation {verdict.violation:.1e}"
        advice = _KINK if status is Status.STALLED and run.kink else _ADVICE[status]
        message = advice.format(worst=worst, residuals=residuals)
        if status is Status.STALLED and self.single:
            message += " This run is in single precision: use float64, or scale large rows down."
        return message

    @lazy
    def _slsqp_layout(self) -> tuple[Array, Array, Array]:
        """SLSQP lists the equalities, then each object's lower limits and its upper ones."""
        rows, space = self.model.rows, self.model.space
        index = np.arange(rows.size)
        order, signs = [index[rows.equal]], [-1.0]
        for part in self.model.slices.values():
            for limit, side in ((rows.host_lower, -1.0), (rows.host_upper, 1.0)):
                order.append(index[part][np.isfinite(limit[part]) & ~rows.equal[part]])
                signs.append(side)
        where = np.concatenate(order)
        sign = np.repeat(signs, [part.size for part in order])
        floor = np.where(rows.equal[where], -np.inf, 0.0)
        return space.exact(where), space.array(sign), space.array(floor)

    def _as_slsqp(self, v: Array) -> Array:
        where, sign, floor = self._slsqp_layout
        return at_least(sign * take(v, where), floor)


def moved_to_host(result: OptimizeResult) -> OptimizeResult:
    for name in ("x", "jac", "grad", "multipliers", "lagrangian_grad"):
        result[name] = to_host(result[name])
    for name in ("constr", "v", "active"):
        result[name] = [to_host(part) for part in result[name]]
    return result


def _constant(value: Array) -> Map:
    return lambda _: value
