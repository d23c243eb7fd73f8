"""The restoration problem: minimise the violation within the bounds."""

import numpy as np

from .._linalg.arrays import Array, Subset, at_least, dot, forwarded, join, lazy, norm
from .._linalg.entries import Entries
from .._linalg.margins import ABOVE_ERROR, NEAR_ZERO
from .._linalg.matrices import Matrix
from .._model.model import Evaluation, Limits, Model
from .._solver.point import Hessian
from .scaling import Scaled


class Feasibility(Model):
    """min |r|^2 / (2 size) over (x, r), with c(x) - r within the rows' limits.

    `size` is the violation at `start`, so the multipliers begin near 1. The Jacobian has full
    rank whatever J is. The objective of the inner model is never called.
    """

    def __init__(self, inner: Scaled, start: Evaluation) -> None:
        self.inner, self.space, self.eps, self.rows = inner, inner.space, inner.eps, inner.rows
        self.soft = Subset(~inner.model.kept, self.space)  # no step may break the other rows
        self.n, free = inner.bounds.size, np.full(self.soft.size, np.inf)
        self.bounds = Limits(
            np.concatenate((inner.bounds.host_lower, -free)),
            np.concatenate((inner.bounds.host_upper, free)),
            self.space,
        )
        r = self.soft.pick(inner.rows.excess(start.c))
        self.size = max(norm(r), NEAR_ZERO)
        self.f_unit = min(self.size, 1.0)
        self.start = Relaxed(self, join(start.x, r), start)

    def at(self, x: Array) -> "Relaxed":
        return Relaxed(self, x, self.inner.at(x[: self.n]))


class Relaxed(Evaluation):
    allowed = forwarded("inner.allowed")

    def __init__(self, problem: Feasibility, x: Array, inner: Evaluation) -> None:
        self.problem, self.x, self.inner, self.r = problem, x, inner, x[problem.n :]
        self.f = 0.5 * dot(self.r, self.r) / problem.size
        self.f_noise = ABOVE_ERROR * problem.eps * self.f

    @lazy
    def c(self) -> Array:
        return self.inner.c - self.problem.soft.spread(self.r)

    @lazy
    def g(self) -> Array:
        return join(0 * self.inner.x, self.r / self.problem.size)

    @lazy
    def J(self) -> Matrix:
        return self.inner.J.widened(self.problem.soft, 0 * self.r - 1)

    @lazy
    def row_noise(self) -> Array:
        return self.inner.row_noise + 2 * self.problem.eps * self.problem.soft.spread(abs(self.r))

    def hessian(self, multipliers: Array, whole: bool = True) -> Hessian:
        H, problem = self.inner.hessian(multipliers, whole=False), self.problem
        lengths = at_least(abs(self.inner.x), max(problem.size, 1.0))
        # Without an objective, nothing else would keep the errors of J from driving x far away.
        damping = problem.inner.jacobian_noise / lengths**2
        own, n = join(damping, 0 * self.r + 1 / problem.size), problem.n

        def entries() -> Entries | None:
            lower = H.entries()
            return None if lower is None else Entries.joined([lower, Entries.diagonal(own)])

        return Hessian(
            lambda p: join(H.product(p[:n]), 0 * self.r) + own * p, H.cheap, entries=entries
        )
