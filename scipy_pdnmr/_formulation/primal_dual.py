"""The barrier problem for a factorised KKT matrix: unscaled, with multipliers that take steps.

It also serves problems without limits. mu follows Mehrotra's (1992) predictor while the KKT error
falls, and else the monotone rule (Nocedal, Waechter and Waltz, 2009).
"""

import math
from collections import deque
from contextlib import suppress
from functools import partial

import numpy as np

from .._linalg.arrays import Array, Map, at_least, dot, highest, join, largest, lazy, norm, total
from .._linalg.cr import Exit
from .._linalg.entries import Entries
from .._linalg.kkt import KktSystem, NoFactor
from .._linalg.margins import POOR, ROUGH
from .._linalg.matrices import Matrix
from .._linalg.projectors import ProjectorFactory
from .._model.lengths import PUSH
from .._model.model import Evaluation, Model
from .._solver.newton import Direction, NewtonPoint
from .._solver.point import Point, Promise
from .barrier import Barrier, BarrierIterate
from .linear_start import mehrotra_start

_FIRST_Z = 100  # times the mean slope; on a fine mesh, z = 1 would drown the objective
_REFERENCES, _FALL = 4, 0.9999  # the KKT error must fall below the largest of its last values
_HELD = 0.8  # of the mean of gap times z: the mu with which the monotone rule begins
_MOST_RISE = 1e3  # of mu over that mean, or a wild predictor lets the barrier drown the rows
_LEAD = 1e-4  # of the violation: the predictor takes mu no lower
_GUIDE = 0.1  # the share of the predictor that must fit, for its second-order terms to help
_SINK = 0.1  # of the floor under mu, when its problem is solved and the tolerances are not met
_SETTLED = 1e-2  # of the multipliers: a change that leaves the Hessian's inertia as it was


class PrimalDual(Barrier):
    drift = 1e-5

    def __init__(self, model: Model, projectors: ProjectorFactory, mu: float) -> None:
        super().__init__(model, projectors, mu)
        places = self.n + np.arange(self.slacks.size)
        self.system = KktSystem(self.n + places.size, model.rows.size, wanted=self.has_limits)
        self.slack_columns = Entries(self.slacks.indices, places, np.full(places.size, -1.0))
        self.factored_with: Array = None  # the multipliers in the system's Hessian
        self.errors = deque([math.inf], maxlen=_REFERENCES)  # those that counted as progress
        self.monotone = False

    def first_z(self, evaluation: Evaluation) -> float:
        slope = total(abs(evaluation.g)) or math.inf
        return min(super().first_z(evaluation), _FIRST_Z * slope / max(self.sides.size, 1))

    def iterate(
        self, evaluation: Evaluation, s: Array, gaps: Array, z: Array
    ) -> "PrimalDualIterate":
        return PrimalDualIterate(self, evaluation, s, gaps, z)

    def start(self, evaluation: Evaluation, push: float = PUSH) -> BarrierIterate:
        self.errors.append(math.inf)
        self.system.forget()
        return super().start(evaluation, push)

    def resume(self, evaluation: Evaluation, rows: Array, mu: float) -> BarrierIterate:
        self.factored_with = None
        return super().resume(evaluation, rows, mu)

    def cold_start(self, evaluation: Evaluation) -> BarrierIterate:
        """Linear rows get Mehrotra's start, unless they are met: the user may want to stay there.

        Curved rows get multipliers if f has no curvature, or the first step would be an LP's.
        """
        point, is_linear = self.start(evaluation), self.model.is_linear
        if is_linear and not (self.has_limits and point.is_infeasible()):
            return point
        J, H = point.evaluation.J.to_entries(), point.H.entries()
        if J is None or H is None or (not is_linear and H.values.any()):
            return point
        # With the places of H, the run can keep this factor's ordering.
        identity = [H._replace(values=0 * H.values), Entries.diagonal(np.ones(point.x.size))]
        with suppress(NoFactor):  # the first step will meet it too, and hand over
            self.system.assemble(identity, [J, self.slack_columns])
            self.system.update()
            solve = partial(self.system.solve, goal=POOR, insists=False)
            return mehrotra_start(point, solve) if is_linear else self._weighted(point, solve)
        return point

    def _weighted(self, point: BarrierIterate, solve: Map) -> BarrierIterate:
        """With least-squares multipliers, as in Waechter and Biegler, if they suit a minimum."""
        other = self.iterate(point.evaluation, point.s, point.gaps, point.z)
        other.guess = solve(-join(point.dual_gradient, 0 * point.c))[point.x.size :]
        if not other.system.delta:
            return other
        self.system.forget()
        return point


class PrimalDualIterate(BarrierIterate, NewtonPoint):
    form: PrimalDual

    @lazy
    def J(self) -> Matrix:
        J, form = self.evaluation.J, self.form
        return Matrix.widened(J, form.slacks, form.slack_columns.values) if form.slacks.size else J

    @lazy
    def multipliers(self) -> Array:
        """Those of a start. Later ones come with the step."""
        return 0 * self.c if self.guess is None else self.guess

    @lazy
    def system(self) -> KktSystem:
        """The form's system, with this point's matrix in it."""
        form, J, H = self.form, self.evaluation.J.to_entries(), self.H.entries()
        if J is None or H is None:
            raise NoFactor
        form.system.assemble([H, Entries.diagonal(self.Sigma)], [J, form.slack_columns])
        del H  # the analysis of a new pattern needs the memory
        unit = max(largest(self.evaluation.g), self.f_unit) / max(largest(self.x), 1.0)
        form.system.update(unit, form.slacks.size)
        form.factored_with = self.multipliers
        return form.system

    def _aimed(self, products: Array | float, accuracy: float = ROUGH) -> Direction:
        """Newton's step toward the given products of the gaps and z."""
        b = -join(self._gradient(products / self.gaps) + self._pull, self.c)
        u = self.system.solve(b, accuracy)
        return Direction(u[: self.x.size], u[self.x.size :], products)

    def _changes(self, step: Direction) -> tuple[Array, Array]:
        """In the gaps and in z."""
        change = self._gap_change(step.p)
        return change, (step.products - self.z * change) / self.gaps - self.z

    def newton(self) -> tuple[Direction, Exit, int]:
        before = self.system.iterations
        step = (self._guarded() if self.z.size else None) or self._aimed(self.mu)
        return step, Exit.LPC if self.system.delta else Exit.SOL, self.system.iterations - before

    def _guarded(self) -> Direction | None:
        """Choose mu. Returns the step too, if the predictor has led to one."""
        form, products = self.form, self.z * self.gaps
        mean = total(products) / products.size
        error = sum(norm(r) / max(r.size, 1) ** 0.5 for r in (self._residual, self.c, products))
        miss = max(largest(self._residual) / self.error_unit, largest(self.c))
        lower = self.monotone_mu(miss, 0.0)
        if lower < self.mu and self.mu <= 2 * self.least_mu and not form.is_accurate:
            form.floor *= _SINK
        was_monotone, form.monotone = form.monotone, error > _FALL * max(form.errors)
        if not form.monotone:
            form.errors.append(error)
            # A shift shortens the predictor, which then fits whether or not mu may fall.
            if lower < self.mu or not self.system.delta:
                return self._predicted(mean)
        if form.monotone and was_monotone:
            self._set_mu(min(self.mu, max(lower, self.least_mu)))
        else:
            self._set_mu(max(_HELD * mean, self.least_mu))
        return None

    def _predicted(self, mean: float) -> Direction | None:
        """Set mu by how far a step toward mu = 0 gets, and correct that step if it is a guide."""
        if mean < 2 * self.least_mu:
            self._set_mu(self.least_mu)
            return None
        change, dz = self._changes(self._aimed(0.0, POOR))
        primal, dual = (1 / max(1.0, highest(r)) for r in (-change / self.gaps, -dz / self.z))
        reached = dot(self.z + dual * dz, self.gaps + primal * change) / (mean * dz.size)
        # This is the mean while gaps and z only shrink. It is larger if the answer lies so far out
        # that the present mu would leave the run to creep along its limits.
        reach = (dot(self.z, abs(change)) + dot(self.gaps, abs(dz))) / dz.size
        # Ahead of curved rows that are broken, mu would pin the point on limits that it must leave.
        behind = 0.0 if self.form.model.is_linear else min(self.mu, _LEAD * largest(self.c))
        mu = min(min(reached, 1.0) ** 3 * reach, _MOST_RISE * mean)
        self._set_mu(max(mu, behind, self.least_mu))
        if min(primal, dual) < _GUIDE:
            return None
        step = self._aimed(self.mu - change * dz)
        descends = dot(self.g + self._pull, step.p) < dot(self.c, step.dv)  # since Jp = -c
        return step if descends else None

    def _restoring(self, miss: Array) -> Array:
        """With the change in the multipliers at its end."""
        system = self.form.system if self.form.system.is_ready else self.system
        return system.solve(join(0 * self.x, miss), POOR, insists=False)

    def corrected(self, step: Direction, alpha: float, trial: Point) -> Direction:
        u, n = self._restoring(((1 - alpha) * self.c - trial.c) / alpha), self.x.size
        return step._replace(p=step.p + u[:n], dv=step.dv + u[n:])

    def stepped(self, trial: "PrimalDualIterate", step: Direction, alpha: float) -> Point:
        """The rows' multipliers go as far as x or as z, or between, for the least residual."""
        ends = sorted((alpha, self._step_z(trial, self._changes(step)[1])))
        pull, change = trial.J.tdot(self.multipliers), trial.J.tdot(step.dv)
        best = -dot(trial.dual_gradient + pull, change) / (dot(change, change) or 1.0)
        share = min(max(best, ends[0]), ends[1])
        trial.guess, trial._pull = self.multipliers + share * step.dv, pull + share * change
        return trial

    def promise(self, noise: Array) -> Promise:
        """From the factor of the last iterate, which is close enough for that."""
        if not self.form.system.is_ready and self.form.factored_with is not None:
            with suppress(NoFactor):  # a stored run has lost that factor
                _ = self.system
        if not self.form.system.is_ready:
            return Promise(0.0, 0 * noise)
        r = np.sign(self._residual) * at_least(abs(self._residual) - join(noise, 0 * self.s), 0.0)
        p = self.form.system.estimate(join(r, 0 * self.c))[: r.size]
        return Promise(0.5 * abs(dot(r, p)), self._in_x(p))

    def bend(self) -> tuple[Array | None, int]:
        """The last factor's inertia has ruled it out, if it had no shift and like multipliers."""
        last, old, v = self.form.system, self.form.factored_with, self.multipliers
        settled = old is not None and largest(v - old) <= _SETTLED * largest(v)
        u = None if settled and not last.delta else self.system.negative_curvature()
        return None if u is None else self._in_x(u), 0
