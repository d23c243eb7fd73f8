"""Equalities whose Jacobian is nearly singular, as a sequence of problems where it is not.

Holding c = 0 along a direction in which J is almost flat takes huge multipliers and tiny steps.
So each row gets some give r: min f + |r|^2 / 2 with c = mu r. The Jacobian (J, -mu I) has no
singular value below mu, and the violation mu^2 |lambda| vanishes as mu falls.
"""

import numpy as np

from .._linalg.arrays import Array, Subset, dot, highest, join, largest, lazy
from .._linalg.matrices import Matrix
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, Model
from .._solver.point import Hessian
from .equalities import Equalities, Iterate

_FIRST_GIVE, _CUT = 1e-3, 0.1
_LEAST_GIVE = 1e3  # times epsilon


class Stabilised(Equalities):
    def __init__(self, model: Model, projectors: ProjectorFactory) -> None:
        super().__init__(model, projectors)
        self.every_row = Subset(np.ones(self.model.rows.size, dtype=bool), self.model.space)
        self.mu, self.can_give = _FIRST_GIVE, False

    def start(self, evaluation: Evaluation, push: float = 0.0) -> "StabilisedIterate":
        return StabilisedIterate(self, evaluation, 0 * evaluation.c)


class StabilisedIterate(Iterate):
    form: Stabilised
    feasible = False

    def __init__(self, form: Stabilised, evaluation: Evaluation, r: Array) -> None:
        super().__init__(form, evaluation)
        self.r, self.n, self.x = r, evaluation.x.shape[0], join(evaluation.x, r)

    @lazy
    def f(self) -> float:
        return self.evaluation.f + 0.5 * dot(self.r, self.r)

    @lazy
    def c(self) -> Array:
        return self.evaluation.c - self.form.model.rows.lower - self.form.mu * self.r

    @lazy
    def g(self) -> Array:
        return join(self.evaluation.g, self.r)

    @lazy
    def J(self) -> Matrix:
        return self.evaluation.J.widened(self.form.every_row, 0 * self.r - self.form.mu)

    def hessian(self, multipliers: Array) -> Hessian:
        H, n = super().hessian(multipliers), self.n
        M = H.preconditioner
        return Hessian(
            lambda p: join(H.product(p[:n]), p[n:]),
            H.cheap,
            None if M is None else lambda r: join(M(r[:n]), r[n:]),
        )

    def moved(self, p: Array) -> "StabilisedIterate":
        x = self.x + p
        return StabilisedIterate(self.form, self.form.model.at(x[: self.n]), x[self.n :])

    def retargeted(self) -> "StabilisedIterate":
        """Lower mu once the violation that it causes is the largest error."""
        error = max(largest(self.lagrangian_gradient()), largest(self.c))
        solved = error <= self.form.mu * largest(self.r)
        return (self.with_lower_mu() if solved else None) or self

    def with_lower_mu(self) -> "StabilisedIterate | None":
        form = self.form
        if form.mu < _LEAST_GIVE * self.space.eps or not highest(
            form.mu * abs(self.r) - 0.5 * form.row_tolerance
        ):
            return None
        form.mu *= _CUT
        return StabilisedIterate(form, self.evaluation, self.r)

    def renewed(self, evaluation: Evaluation) -> "StabilisedIterate":
        return StabilisedIterate(self.form, evaluation, self.r)
