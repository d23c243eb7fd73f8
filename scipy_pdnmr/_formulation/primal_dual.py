"""The barrier problem for a factorised KKT matrix: unscaled, with multipliers that take steps."""

import math
import os

import numpy as np

from .._linalg.arrays import Array, at_least, clip, dot, highest, join, largest, lazy, total
from .._linalg.entries import Entries
from .._linalg.kkt import KktSystem, TooMuchFill
from .._linalg.matrices import Matrix
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, Model
from .._solver.factored import KktPoint
from .._solver.point import Hessian, Point
from .barrier import Barrier, BarrierIterate

E=lambda k,d: float(os.environ.get(k,d))
_ACCURACY = E('ACC',1e-6)  # of a solve, relative to its right-hand side


class PrimalDual(Barrier):
    def __init__(self, model: Model, projectors: ProjectorFactory, mu: float) -> None:
        super().__init__(model, projectors, mu)
        count = self.slacks.size
        self.system = KktSystem(self.n + count, model.rows.size, wanted=self.sides.size > 0)
        places = self.n + np.arange(count)
        self.slack_columns = Entries(self.slacks.host_indices, places, np.full(count, -1.0))
        self.free_mu = E('MEH',1)

    def iterate(self, evaluation: Evaluation, s: Array, gaps: Array, z: Array) -> "PrimalDualIterate":
        return PrimalDualIterate(self, evaluation, s, gaps, z)

    def resume(self, evaluation: Evaluation, rows: Array, bounds: Array) -> BarrierIterate:
        point = super().resume(evaluation, rows, bounds)
        point.multipliers = rows
        return point


class PrimalDualIterate(BarrierIterate, KktPoint):
    form: PrimalDual
    D = None

    @property
    def system(self) -> KktSystem:  # type: ignore[override]
        return self.form.system

    @lazy
    def J(self) -> Matrix:
        J, form = self.evaluation.J, self.form
        return Matrix.widened(J, form.slacks, form.slack_columns.values) if form.slacks.size else J

    @lazy
    def _J_entries(self) -> Entries:
        if (entries := self.evaluation.J.to_entries()) is None:
            raise TooMuchFill
        return Entries.joined([entries, self.form.slack_columns]) if self.form.slacks.size else entries

    @lazy
    def multipliers(self) -> Array:
        """Those of a start. Later ones come with the step."""
        if not E('LS',0) or not self.c.size:
            return 0 * self.c
        self.system.update(Entries.diagonal(np.ones(self.x.size)), self._J_entries)
        y = self.system.solve(join(-self.dual_gradient, 0 * self.c), 1e-3)[self.x.size :]
        return y if largest(y) < 1e3 else 0 * y

    def kkt_entries(self) -> tuple[Entries, Entries]:
        v, slacks = self.multipliers, self.form.slacks
        if slacks.size and E('ZH',1):
            v = v + slacks.spread(self._row_forces(slacks.pick(v)) - slacks.pick(v))
        H = self.evaluation.hessian(v).entries()
        if H is None:
            raise TooMuchFill
        return Entries.joined([H, Entries.diagonal(self.Sigma)]), self._J_entries

    @lazy
    def _pull(self) -> Array:
        return self.J.tdot(self.multipliers)

    def _aimed(self, products: Array | float, accuracy: float) -> tuple[Array, Array, Array]:
        """Newton's step in x, the multipliers and z toward the given products of gaps and z."""
        b = -join(self._gradient(products / self.gaps) + self._pull, self.c)
        u = self.system.solve(b, accuracy)
        p = u[: self.x.size]
        return p, u[p.size :], (products - self.z * self._gap_change(p)) / self.gaps - self.z

    def newton_step(self) -> Array:
        if self.form.free_mu and self.z.size:
            p, _, dz = self._aimed(0.0, E('PA',1e-2))
            change = self._gap_change(p)
            primal, dual = (1 / max(1.0, highest(r)) for r in (-change / self.gaps, -dz / self.z))
            now = dot(self.z, self.gaps)
            sigma = (dot(self.z + dual * dz, self.gaps + primal * change) / now) ** E('POW',3)
            mu = min(sigma, E('SMAX',1)) * now / self.z.size
            mu = max(mu, E('MF',0)*self.mu, min(self.mu, E('ME',0)*self._error))
            self._set_mu(max(mu, self.least_mu))
            if E('DBG',0): print('   aff',primal,dual,sigma,self._error)
            if E('COR',1) and min(primal,dual)>E('CMIN',0):
                w = primal * dual if E('COR',1)==2 else min(primal,dual) if E('COR',1)==3 else 1
                p, self._dv, self._dz = self._aimed(self.mu - w*change * dz, _ACCURACY)
                if dot(self.g + self._pull+self.J.tdot(self._dv), p) < 0 and self.longest(p)>=min(E('CK',1)*primal,.9):
                    return p
        p, self._dv, self._dz = self._aimed(self.mu, _ACCURACY)
        return p

    def correction(self, miss: Array) -> Array:
        return self.system.solve(join(0 * self.x, miss), 1e-3)[: self.x.size]

    def stepped(self, trial: Point, alpha: float) -> Point:
        assert isinstance(trial, PrimalDualIterate)
        share = self._step_z(trial, self._dz)
        trial.multipliers = self.multipliers + (max(alpha,share) if E('YM',0)==1 else share if E('YM',0)==2 else alpha) * self._dv
        trial.full_step = min(alpha, share) > 0.9 and E('FULL',1)
        return trial

    def retargeted(self) -> Point:
        return self if self.form.free_mu or not self.z.size else super().retargeted()
