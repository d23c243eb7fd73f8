"""The restoration problem: minimise the violation within the bounds."""

import numpy as np

from .._linalg.arrays import Array, dot, lazy, norm
from .._linalg.matrices import Dense, Matrix
from .._solver.point import Hessian
from .model import Evaluation, Limits, Model


class Feasibility(Model):
    """min weight |excess(c(x))|^2 / 2, which is 1 at `start`. It never calls the objective."""

    def __init__(self, model: Model, start: Evaluation) -> None:
        self.model, self.space, self.eps = model, model.space, model.eps
        self.bounds, self.rows = model.bounds, Limits(np.zeros(0), np.zeros(0), model.space)
        self.weight = 2 / max(norm(model.rows.excess(start.c)), 1e-100) ** 2
        self.equal = model.space.exact(model.rows.equal)
        self.start = Infeasibility(self, start)

    def at(self, x: Array) -> "Infeasibility":
        return Infeasibility(self, self.model.at(x))


class Infeasibility(Evaluation):
    def __init__(self, problem: Feasibility, inner: Evaluation) -> None:
        self.problem, self.inner, self.x = problem, inner, inner.x
        self.c = problem.space.zeros(0)
        self.J: Matrix = Dense(problem.space.zeros(0, inner.x.shape[0]), problem.space)

    @lazy
    def excess(self) -> Array:
        return self.problem.model.rows.excess(self.inner.c)

    @lazy
    def f(self) -> float:
        return 0.5 * self.problem.weight * dot(self.excess, self.excess)

    @lazy
    def g(self) -> Array:
        return self.problem.weight * self.inner.J.tdot(self.excess)

    @lazy
    def allowed(self) -> bool:
        return self.inner.allowed

    def hessian(self, multipliers: Array) -> Hessian:
        J, H = self.inner.J, self.inner.constraint_hessian(self.excess)
        space = self.problem.space
        broken = space.xp.astype(self.problem.equal | (self.excess != 0), space.dtype)
        weight = self.problem.weight
        return Hessian(lambda p: weight * (J.tdot(broken * J.dot(p)) + H.product(p)), True)
