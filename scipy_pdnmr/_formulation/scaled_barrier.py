"""The barrier problem for projections and products.

The iteration sees the unknowns divided by D, which is small near an active limit: that keeps the
barrier's curvature z / gap out of the inner solves.
"""

import math
from functools import partial

from .._linalg.arrays import Array, Map, at_least, fetch, highest, join, largest, lazy, total
from .._linalg.margins import ABOVE_ERROR
from .._linalg.matrices import Matrix
from .._linalg.projectors import ProjectorFactory
from .._model.lengths import STRIDE
from .._model.model import Evaluation, Model
from .._solver.point import Hessian
from .barrier import Barrier, BarrierIterate
from .equalities import Equalities

_LEAST_SLOPE = 1e-3  # of the objective's unit, for a first guess at the size of H
_SLACK_STIFFNESS = 1e-4  # H has no part in a slack, so one far from its limits is cheap to move
_FULL_STEP = 0.9  # a step that no limit cut shorter than this allows a bolder cut in mu
_BOLD_CUT, _BOLD_ERROR = 0.01, 1e-3  # of the mean of gap times z; but no lower than this error^1.5


class ScaledBarrier(Barrier):
    curvature = math.nan  # a running estimate of the size of H

    def iterate(self, evaluation: Evaluation, s: Array, gaps: Array, z: Array) -> "ScaledIterate":
        if math.isnan(self.curvature):
            self.curvature = self.least_curvature(evaluation)
        point = ScaledIterate(self, evaluation, s, gaps, z)
        point.curvature = self.curvature
        return point

    def least_curvature(self, evaluation: Evaluation) -> float:
        slope = max(largest(evaluation.g), _LEAST_SLOPE * self.model.f_unit)
        return slope / max(1.0, largest(evaluation.x))


class ScaledIterate(BarrierIterate):
    form: ScaledBarrier

    full_step = False  # no limit cut short the step that led here
    curvature: float  # the form's, as it was when this point was made

    @lazy
    def D(self) -> Array:
        own = join(
            at_least(STRIDE * abs(self.evaluation.x), 1.0) ** -2, 0 * self.s + _SLACK_STIFFNESS
        )
        return (own + self.Sigma / self.curvature) ** -0.5

    @lazy
    def J(self) -> Matrix:
        n, slacks = self.form.n, self.form.slacks
        J = self.evaluation.J.scaled(None, self.D[:n])
        return J.widened(slacks, -self.D[n:]) if slacks.size else J

    @lazy
    def inexactness(self) -> float:
        """A larger residual moves an unknown by more than its gap to an active limit."""
        return math.sqrt(self.mu * self.curvature)

    def hessian(self, multipliers: Array) -> Hessian:
        form, n, D = self.form, self.form.n, self.D
        H, diagonal = super().hessian(multipliers), D * D * self.Sigma
        padding, measured, M = 0 * self.s, False, H.preconditioner

        def product(p: Array) -> Array:
            nonlocal measured
            u = (D * p)[:n]
            Hu = H.product(u)
            if not measured:
                measured = True
                self._measure(u, Hu)
            return D * (join(Hu, padding) if form.slacks.size else Hu) + diagonal * p

        def precondition(M: Map, r: Array) -> Array:
            own = join(D[:n] * M(D[:n] * r[:n]), padding)
            return own + join(1 - D[:n] * D[:n], padding + 1) / self.curvature * r

        return Hessian(product, H.cheap, M and partial(precondition, M))

    def _measure(self, u: Array, Hu: Array) -> None:
        uu, HH = fetch(u @ u, Hu @ Hu)
        if uu > 0 and math.isfinite(HH):
            size = max(math.sqrt(HH / uu), self.form.least_curvature(self.evaluation))
            self.form.curvature = math.sqrt(size * self.form.curvature)

    def followed_by(self, trial: "ScaledIterate", p: Array) -> "ScaledIterate":
        change = (self.mu - self.z * self._gap_change(p)) / self.gaps - self.z
        trial.full_step = min(self._step_z(trial, change), self.longest(p)) > _FULL_STEP
        return super().followed_by(trial, p)

    def retargeted(self) -> "ScaledIterate":
        """Lower mu while this point solves the barrier problem, or after a full step."""
        # Each residual counts by what it can do to f: times its variable, or its multiplier.
        sizes = join(at_least(abs(self.evaluation.x), 1.0), 0 * self.s + 1)
        dual = largest(self._residual * sizes) / self.error_unit
        misses = abs(self.c) - ABOVE_ERROR * self.evaluation.row_noise
        error = max(dual, highest(at_least(abs(self.multipliers), 1.0) * misses))
        mu = self.monotone_mu(error, self.least_mu)
        if self.full_step:
            mean = total(self.z * self.gaps) / max(self.form.sides.size, 1)
            aim = max(_BOLD_CUT * mean, _BOLD_ERROR * error * math.sqrt(error))
            mu = min(mu, max(aim, self.least_mu))
        self._set_mu(mu)
        return self

    def _restoring(self, miss: Array) -> Array:
        return self.projector.solve(miss)


def standard_form(model: Model, projectors: ProjectorFactory, mu: float) -> Equalities:
    if model.bounds.any_finite or not model.rows.equal.all():
        return ScaledBarrier(model, projectors, mu)
    return Equalities(model, projectors)
