"""The Hessian of the Lagrangian: the parts that the user gave, and a model of the rest."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from scipy.optimize import HessianUpdateStrategy

from .._linalg.arrays import Array, Map, at_least, largest, norm, to_host
from .._linalg.quasi_newton import Bfgs, LimitedBfgs, LimitedSr1, Sr1
from .._solver.point import Hessian
from .functions import Function, Term, given_hessians
from .products import by_differences

if TYPE_CHECKING:
    from .model import UserEvaluation, UserModel

DENSE_LIMIT = 400  # the most unknowns for which a model may be an n by n array


class Curvature:
    def __init__(self, model: "UserModel", unit: Array) -> None:
        """`unit` holds the variables' typical sizes, and zero for a fixed one."""
        self.model, self.unit, self.n = model, unit, unit.shape[0]
        self._per_unit = model.space.xp.where(unit > 0, 1 / at_least(unit, 1e-30), 0.0)
        self.given: list[Function] = []
        self.differenced: list[Function] = []
        self.modelled: list[Function] = []
        self.strategies: list[tuple[Function, Any]] = []
        small = self.n <= DENSE_LIMIT
        for function in model.functions:
            if function.constant is not None or function.size == 0:
                continue
            if function.has_hessian:
                self.given.append(function)
            elif isinstance(function.hess, HessianUpdateStrategy) and small:
                strategy = copy.deepcopy(function.hess)
                strategy.initialize(self.n, "hess")
                self.strategies.append((function, strategy))
            elif isinstance(function.hess, str) or (_has_cheap_jacobian(function) and not small):
                self.differenced.append(function)
            else:
                self.modelled.append(function)
        if self.modelled and self.modelled[0].name and all(map(_has_cheap_jacobian, self.modelled)):
            self.improve()  # a model of the constraints alone would spoil the objective's Hessian
        self._quasi_newton: Bfgs | Sr1 | LimitedBfgs | LimitedSr1 | None = None
        self._last: UserEvaluation | None = None

    def improve(self) -> bool:
        """Replace the models by differences wherever the first derivatives can bear that."""
        candidates = self.modelled + [function for function, _ in self.strategies]
        if not candidates or not all(map(_has_cheap_jacobian, candidates)):
            return False
        self.differenced += candidates
        self.modelled, self.strategies = [], []
        return True

    def forget(self) -> None:
        self._quasi_newton = self._last = None

    def forget_point(self) -> None:
        """Form no pair across a change of the difference scheme."""
        self._last = None

    def lagrangian(self, here: "UserEvaluation", multipliers: Array) -> Hessian:
        weights = self.model.split(multipliers)

        def terms(functions: Sequence[Function]) -> list[Term]:
            return [(function, weights[id(function)]) for function in functions]

        products, cheap = given_hessians(terms(self.given), here.x)
        if self.differenced:
            products += by_differences(here, terms(self.differenced), self.unit)
        if self.modelled:
            products.append(self._learn(here, terms(self.modelled)))
        for function, strategy in self.strategies:
            products.append(self._teach(strategy, here, terms([function])))
        self._last = here
        return Hessian(_sum(products), cheap and not self.differenced)

    def constraints(self, here: "UserEvaluation", multipliers: Array) -> Hessian:
        weights = self.model.split(multipliers)
        terms = [(f, weights[id(f)]) for f in self.model.constraints if f.constant is None]
        products, _ = given_hessians([term for term in terms if term[0].has_hessian], here.x)
        # Without a Jacobian this part is left out, which gives the Gauss-Newton model.
        rest = [
            (f, w)
            for f, w in terms
            if not f.has_hessian and (_has_cheap_jacobian(f) or self.n <= 30)
        ]
        return Hessian(_sum(products + by_differences(here, rest, self.unit)), False)

    def _pair(self, here: "UserEvaluation", terms: list[Term]) -> tuple[Array, Array] | None:
        last = self._last
        if last is None:
            return None
        s = here.x - last.x
        # A step as short as the differences' own gives a change that is mostly their error.
        shortest = 10 * self.model.eps ** (0.5 if self.model.differenced else 1.0)
        if not largest(s * self._per_unit) > shortest * largest(here.x * self._per_unit):
            return None
        return s, here.pull(terms) - last.pull(terms)

    def _learn(self, here: "UserEvaluation", terms: list[Term]) -> Map:
        unit, per_unit, space = self.unit, self._per_unit, self.model.space
        if self._quasi_newton is None:
            whole = not (self.given or self.differenced or self.strategies)
            slope = norm(unit * here.g) or norm(unit * here.pull(terms)) or 1.0
            scale = 0.1 * slope / max(1.0, norm(per_unit * here.x))
            if self.n > DENSE_LIMIT and terms[0][0].name:  # the objective is not among the terms
                self._quasi_newton = LimitedSr1(self.n, space)
            elif self.n > DENSE_LIMIT:
                self._quasi_newton = LimitedBfgs(self.n, scale, space)
            elif whole:
                self._quasi_newton = Bfgs(self.n, scale, space)
            else:
                self._quasi_newton = Sr1(self.n, 0.0 if terms[0][0].name else scale, space)
        model = self._quasi_newton
        if pair := self._pair(here, terms):
            model.update(per_unit * pair[0], unit * pair[1])
        return lambda p: per_unit * model.product(per_unit * p)

    def _teach(self, strategy: Any, here: "UserEvaluation", terms: list[Term]) -> Map:
        pair = self._pair(here, terms)
        if pair and largest(pair[1]) > 0:
            strategy.update(to_host(pair[0]).astype(float), to_host(pair[1]).astype(float))
        return self.model.space.array(strategy.get_matrix()).__matmul__


def _has_cheap_jacobian(function: Function) -> bool:
    return function.has_jacobian or function.sparsity is not None


def _sum(products: list[Map]) -> Map:
    if not products:
        return lambda p: 0 * p
    first, *others = products

    def product(p: Array) -> Array:
        result = first(p)
        for other in others:
            result = result + other(p)
        return result

    return product if others else first
