"""Builds the `OptimizeResult`, for the callback and for the end of a run."""

import time

import numpy as np
from scipy.optimize import OptimizeResult

from .._derivatives.model import UserEvaluation, UserModel
from .._formulation.scaling import Scaled
from .._linalg.arrays import SINGLE, Array, Map, at_least, copy, join, largest, lazy, take, to_host
from .._linalg.matrices import Matrix
from .._linalg.projectors import ProjectorFactory
from .._optimality.candidate import Candidate
from .._optimality.conflict import SURE, Conflict
from .._optimality.judge import Verdict, gradient_noise
from .._optimality.tolerances import Test
from .._run.monitor import Monitor
from .._run.status import Status
from .._run.strategies import PROJECTED
from .options import Options
from .problem import name_limits
from .settings import make_settings
from .state.layout import FORMAT
from .state.saving import Saver

_ADVICE = {
    Status.CONVERGED: "Converged: the point meets the tolerances on stationarity and violation.",
    Status.INFEASIBLE: "Locally infeasible: no nearby point breaks the constraints less, and the "
    "worst is off by {violation:.3g}. Relax a limit, or start elsewhere if any is not linear.",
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
        self,
        model: UserModel,
        projectors: ProjectorFactory,
        saver: Saver,
        has_bounds: bool,
        started: float,
    ) -> None:
        self.model, self.projectors, self.saver = model, projectors, saver
        self.single = model.eps > SINGLE
        self.has_bounds, self.started = has_bounds, started

    def intermediate(self, run: Monitor, candidate: Candidate) -> OptimizeResult:
        """What a callback sees."""
        result = self._at(run, candidate)
        result.update(state=self.saver.lend(candidate.evaluation.x), state_format=FORMAT)
        return result

    def _at(self, run: Monitor, candidate: Candidate) -> OptimizeResult:
        """It shares no array with the run."""
        model, here, xp = self.model, candidate.evaluation, self.model.space.xp
        g, gradient = here.g, here.g + here.J.tdot(candidate.multipliers)
        if not model.objective.has_jacobian and model.bounds.equal.any():
            # Differences cannot move a fixed variable.
            fixed = model.space.exact(model.bounds.equal)
            g, gradient = xp.where(fixed, np.nan, g), xp.where(fixed, np.nan, gradient)

        def counts(name: str) -> list[int]:
            return [getattr(f, name) for f in model.constraints] + [0] * self.has_bounds

        active = _with_fixed(candidate, candidate.active.bounds)
        pressed = _with_fixed(candidate, candidate.pressed)
        v = run.fences.as_given(here.x, candidate.multipliers, xp.where(pressed, -gradient, 0.0))
        return OptimizeResult(
            x=copy(here.x),
            fun=here.f,
            jac=copy(g),
            grad=copy(g),
            nit=run.taken,
            niter=run.taken,
            nfev=model.objective.nfev,
            njev=model.objective.njev,
            nhev=model.objective.nhev,
            constr_nfev=counts("nfev"),
            constr_njev=counts("njev"),
            constr_nhev=counts("nhev"),
            cg_niter=run.products + run.grader.products,
            optimality=candidate.optimality,
            constr_violation=candidate.violation,
            constr=self._per_object(here.c, here.x),
            v=self._per_object(*v),
            multipliers=self._as_slsqp(v[0]),
            active=self._per_object(*run.fences.as_given(here.x, candidate.active.rows, active)),
            lagrangian_grad=xp.where(pressed, 0.0, gradient),
            constr_penalty=run.pi,
            barrier_parameter=run.mu,
            step=run.step,
            projector=self._projector(run, here.J),
            method="pdnmr",
            execution_time=time.perf_counter() - self.started,
        )

    def _projector(self, run: Monitor, J: Matrix) -> str:
        """A step that uses none is named after the one that it replaces."""
        if 0 in J.shape:
            return "none"
        name = self.projectors.name if run.step == PROJECTED.step else self.projectors.kind
        if name != "auto":
            return name
        return "sparse" if J.is_sparse else "dense" if J.is_explicit else "lsmr"

    def final(self, run: Monitor, status: Status) -> OptimizeResult:
        result = self._at(run, run.best)
        result.update(success=status is Status.CONVERGED, status=status)
        message = self._message(status, run)
        if isinstance(run.evidence, Conflict) and status is Status.INFEASIBLE:
            rows, bounds = run.fences.as_given(result.x, *_weights(run.best, run.evidence))
            result.conflict = self._per_object(rows, bounds)
            names = name_limits(self.model, join(rows, bounds) != 0)
            message += f" These limits conflict: {names}."
        result.message = " ".join([message, *self.model.calls.notes])
        return result

    def _per_object(self, rows: Array, bounds: Array) -> list[Array]:
        parts = [copy(rows[part]) for part in self.model.slices.values()]
        return [*parts, copy(bounds)] if self.has_bounds else parts

    def unbegun(self, start: UserEvaluation, status: Status) -> OptimizeResult:
        """For a run that ended among its first derivatives. Those that it lacks are NaN."""
        model, space, n = self.model, self.model.space, start.x.shape[0]
        for function in model.functions:
            c, g = np.nan * start.value(function), space.full(n, np.nan)
            unknown = Matrix((c.shape[0], n), _constant(c), _constant(g), space)
            start.jacobians.setdefault(function, unknown)
        settings = make_settings(Options(projector="lsmr"), start, start.x, self.started)
        monitor = Monitor(
            Scaled(model, start, None, False), settings, lambda *_: False, self.saver.mark
        )
        return self.final(monitor, status)

    def _message(self, status: Status, run: Monitor) -> str:
        candidate, verdict = run.best, run.evidence
        if isinstance(verdict, Verdict) and verdict.test is Test.FTOL:
            return _WITHIN_FTOL
        if isinstance(verdict, Verdict) and verdict.test is Test.NOISE:
            noise = gradient_noise(verdict.grade)
            return (
                f"Converged as far as noise allows: optimality is {candidate.optimality:.1e}, and "
                f"noise or rounding leaves the gradient uncertain by {noise:.1e}. Exact "
                "derivatives or better scaling would give more digits."
            )
        residuals = f"optimality {candidate.optimality:.1e} and violation {candidate.violation:.1e}"
        advice = _KINK if status is Status.STALLED and run.kink else _ADVICE[status]
        message = advice.format(violation=candidate.violation, residuals=residuals)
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
    for name in result.keys() & {"constr", "v", "active", "conflict"}:
        result[name] = [to_host(part) for part in result[name]]
    return result


def _with_fixed(candidate: Candidate, mask: Array) -> Array:
    """A mask of the free unknowns as one of all, true for those that are fixed."""
    scaled = candidate.scaled
    if scaled.free.size == scaled.free.whole:
        return mask
    return scaled.free.spread(scaled.space.xp.astype(~mask, scaled.space.dtype)) == 0


def _weights(candidate: Candidate, conflict: Conflict) -> tuple[Array, Array]:
    """Of the rows and the bounds, in the user's units. The largest of the rows' is 1 in size."""
    rows, J = candidate.scaled.user_multipliers(conflict.rows), candidate.evaluation.J
    rows = rows / largest(rows)
    forces, least = -J.tdot(rows), SURE * J.transposed_reach(rows)
    counts = _with_fixed(candidate, conflict.bounds) & (abs(forces) > least)
    return rows, candidate.scaled.space.xp.where(counts, forces, 0.0)


def _constant(value: Array) -> Map:
    return lambda _: value
