"""The barrier problem for a factorised KKT matrix: unscaled, with multipliers that take steps.

It also serves problems without limits. mu follows Mehrotra's (1992) predictor and corrector.
"""

import math

import numpy as np

from .._linalg.arrays import Array, at_least, dot, highest, join, largest, lazy, total
from .._linalg.cr import Exit
from .._linalg.entries import Entries
from .._linalg.kkt import KktSystem, NoFactor
from .._linalg.matrices import Matrix
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, Model
from .._solver.newton import NewtonPoint
from .._solver.point import Point
from .._solver.rules import Tangent
from .barrier import Barrier, BarrierIterate

_ACCURACY, _ROUGH = 1e-5, 1e-1  # residuals of a solve: for the step, and for the predictor
_CORRECTION_ACCURACY = 1e-2
_CAP = 1e4  # on c, relative to its first value: the merit may be unbounded far from c = 0
_FIRST_Z = 100  # times the mean slope; on a fine mesh, z = 1 would drown the objective
_MOST_RISE = 3  # of mu over its recent values; a short predictor makes z, and so mu, explode
_LEAST_SIGMA = 0.01  # the deepest cut in mu, while the gaps are as large as the slope of f
_GUIDE = 0.1  # the share of the predictor that must fit, for its second-order terms to help
_NO_SHORTER = 0.9  # a corrected step of this share is as good as any predictor
_LOWER = 0.1  # of the level at which mu was last held, from which it may be held again
_SETTLED = 1e-2  # of the multipliers: a change that leaves the Hessian's inertia as it was
_SOLVED = 10  # times mu: the error at which a barrier problem counts as solved


class PrimalDual(Barrier):
    drift = 1e-5

    def __init__(self, model: Model, projectors: ProjectorFactory, mu: float) -> None:
        super().__init__(model, projectors, mu)
        count = self.slacks.size
        self.system = KktSystem(self.n + count, model.rows.size, wanted=self.has_limits)
        places = self.n + np.arange(count)
        self.slack_columns = Entries(self.slacks.host_indices, places, np.full(count, -1.0))
        self.factored_with: Array = None  # the multipliers in the system's Hessian
        self.cap = self.slope = math.nan
        self.recent_mu = 0.0  # the largest of late
        self.held, self.held_at = False, math.inf  # mu stays put, after the predictor has failed

    def first_z(self, evaluation: Evaluation) -> float:
        slope = total(abs(evaluation.g)) or math.inf
        return min(super().first_z(evaluation), _FIRST_Z * slope / max(self.sides.size, 1))

    def iterate(self, evaluation: Evaluation, s: Array, gaps: Array, z: Array) -> BarrierIterate:
        point = PrimalDualIterate(self, evaluation, s, gaps, z)
        if math.isnan(self.cap):
            self.cap = _CAP * max(largest(point.c), 1.0)
            self.slope = total(abs(evaluation.g)) or 1.0
            self.projectors.stand_in(evaluation.J)
        return point


class PrimalDualIterate(BarrierIterate, NewtonPoint):
    form: PrimalDual
    D = None
    crawls = False  # the step to here was so short that the predictor would say nothing new

    @lazy
    def J(self) -> Matrix:
        J, form = self.evaluation.J, self.form
        return Matrix.widened(J, form.slacks, form.slack_columns.values) if form.slacks.size else J

    @lazy
    def multipliers(self) -> Array:
        """Those of a start. Later ones come with the step."""
        return 0 * self.c if self.guess is None else self.guess

    @lazy
    def _pull(self) -> Array:
        return self.J.tdot(self.multipliers)

    @lazy
    def system(self) -> KktSystem:
        """The form's system, with this point's matrix in it."""
        form, J, H = self.form, self.evaluation.J.to_entries(), self.H.entries()
        if J is None or H is None:
            raise NoFactor
        form.system.update([H, Entries.diagonal(self.Sigma)], [J, form.slack_columns])
        form.factored_with = self.multipliers
        return form.system

    def _aimed(self, products: Array | float, accuracy: float) -> Array:
        """Newton's step toward the given products of the gaps and z."""
        b = -join(self._gradient(products / self.gaps) + self._pull, self.c)
        u = self.system.solve(b, accuracy)
        p, self._dv = u[: self.x.size], u[self.x.size :]
        self._change = self._gap_change(p)
        self._dz = (products - self.z * self._change) / self.gaps - self.z
        return p

    def newton(self) -> Tangent:
        before, p, products = self.system.iterations, None, dot(self.z, self.gaps)
        if self.form.held or not self.z.size or self.crawls:
            pass
        elif products > 2 * self.least_mu * self.z.size:
            p = self._predicted(products)
        else:
            self._set_mu(self.least_mu)
        p = self._aimed(self.mu, _ACCURACY) if p is None else p
        flag = Exit.LPC if self.system.delta else Exit.SOL
        return Tangent(p, flag, self.system.iterations - before, self.system.curvature(p))

    def _predicted(self, products: float) -> Array | None:
        """Set mu by how far a step toward mu = 0 gets, and correct that step if it is a guide."""
        self._aimed(0.0, _ROUGH)
        form, change, dz = self.form, self._change, self._dz
        primal, dual = (1 / max(1.0, highest(r)) for r in (-change / self.gaps, -dz / self.z))
        sigma = min(dot(self.z + dual * dz, self.gaps + primal * change) / products, 1.0) ** 3
        sigma = max(sigma, _LEAST_SIGMA * min(products / form.slope, 1.0) ** 0.5)
        mu = min(sigma * products / self.z.size, _MOST_RISE * max(self.mu, form.recent_mu))
        self._set_mu(max(mu, self.least_mu))
        form.recent_mu = max(self.mu, form.recent_mu / 2)
        if min(primal, dual) < _GUIDE:
            return None
        p = self._aimed(self.mu - change * dz, _ACCURACY)
        descends = dot(self.g + self._pull + self.J.tdot(self._dv), p) < 0
        return p if descends and self.longest(p) >= min(primal, _NO_SHORTER) else None

    def retargeted(self) -> Point:
        """A mu that is held is set free once its problem is solved."""
        if self.form.held:
            residuals = self.dual_gradient + self._pull, self.c, self.z * self.gaps - self.mu
            self.form.held = max(map(largest, residuals)) > _SOLVED * self.mu > self.least_mu
        return self

    def with_lower_mu(self) -> BarrierIterate | None:
        """The predictor has failed, so hold mu for a while: once for each level of mu."""
        form = self.form
        mean = dot(self.z, self.gaps) / max(self.z.size, 1)
        if self.mu <= 2 * self.least_mu and mean < _SOLVED * self.mu:
            return super().with_lower_mu()
        if not (self.z.size and mean < _LOWER * form.held_at):
            return None
        form.held, form.held_at = True, mean
        self._set_mu(max(mean, self.least_mu))
        return self

    def _restoring(self, miss: Array) -> Array:
        system = self.form.system if self.form.system.is_ready else self.system
        return system.solve(join(0 * self.x, miss), _CORRECTION_ACCURACY, insists=False)[
            : self.x.size
        ]

    def corrected(self, p: Array, alpha: float, trial: Point) -> Array:
        return p + self._restoring((1 - alpha) * self.c - trial.c)

    def is_wild(self) -> bool:
        return not largest(self.c) <= self.form.cap

    def stepped(self, trial: Point, alpha: float, agreement: float) -> Point:
        assert isinstance(trial, PrimalDualIterate)
        self._step_z(trial, self._dz)
        trial.crawls = alpha < _GUIDE and not self.crawls
        trial.guess = self.multipliers + alpha * self._dv
        return trial

    def promise(self, noise: Array) -> float:
        """From the factor of the last iterate, which is close enough for that."""
        if not self.form.system.is_ready:
            return 0.0
        r = self.dual_gradient + self._pull
        r = np.sign(r) * at_least(abs(r) - join(noise, 0 * self.s), 0.0)
        return 0.5 * abs(dot(r, self.form.system.estimate(join(r, 0 * self.c))[: r.size]))

    def bend(self) -> tuple[Array | None, int]:
        """The last factor's inertia has ruled it out, if it had no shift and like multipliers."""
        last, v = self.form.system, self.multipliers
        settled = last.is_ready and largest(v - self.form.factored_with) <= _SETTLED * largest(v)
        u = None if settled and not last.delta else self.system.negative_curvature()
        return None if u is None else self._in_x(u), 0
