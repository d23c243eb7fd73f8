"""The Hessian of the Lagrangian: the parts that the user gave, and a model of the rest."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._linalg.arrays import Array, Map, at_least, dot, highest, largest, norm, to_host
from .._linalg.quasi_newton import Bfgs, LimitedBfgs, LimitedSr1, Sr1
from .._solver.point import Hessian
from .functions import Function, given_hessians

if TYPE_CHECKING:
    from .model import UserEvaluation, UserModel

DENSE_LIMIT = 400  # the most unknowns for which a model may be an n by n array

_TINY = 1e-30

Term = tuple[Function, Array]  # a function and the weights of its rows


class Curvature:
    def __init__(self, model: "UserModel", unit: Array) -> None:
        """`unit` holds the variables' typical sizes, and zero for a fixed one."""
        self.model, self.unit, self.n = model, unit, unit.shape[0]
        self._per_unit = model.space.xp.where(unit > 0, 1 / at_least(unit, _TINY), 0.0)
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
            products += self._by_differences(here, terms(self.differenced))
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
        return Hessian(_sum(products + self._by_differences(here, rest)), False)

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

    def _by_differences(self, here: "UserEvaluation", terms: list[Term]) -> list[Map]:
        products = [self._complex_step(here, term) for term in terms if _is_complex(term[0])]
        terms = [term for term in terms if not _is_complex(term[0]) and largest(term[1]) > 0]
        if not terms:
            return products
        bounds, xp = self.model.bounds, self.model.space.xp
        central = any(function.hess == "3-point" for function, _ in terms)
        error = self.model.eps ** (1 if all(f.has_jacobian for f, _ in terms) else 0.5)
        sizes = at_least(abs(here.x), self.unit)
        base = here.pull(terms)

        def change(p: Array, h: float) -> Array:
            """The derivative along p, from a step of h that stays where it is allowed."""
            for _ in range(8):
                there = self.model.at(bounds.nearest(here.x + h * p))
                if there.allowed:
                    quotient = (there.pull(terms) - base) / h
                    if largest(quotient) < np.inf:
                        return quotient
                h *= -0.3
                if bounds.any_finite and largest(bounds.excess(here.x + h * p)) > 0:
                    h = -h
            return 0 * p

        def product(p: Array) -> Array:
            if not (reach := highest(abs(p) / at_least(sizes, _TINY))) > 0:
                return 0 * p
            h = error ** (1 / 3 if central else 1 / 2) / reach
            if not bounds.any_finite:
                return (change(p, h) + change(p, -h)) / 2 if central else change(p, h)
            ahead, behind = (bounds.excess(here.x + step * p) == 0 for step in (h, -h))
            if bool(xp.all(ahead)):
                both = central and bool(xp.all(behind))
                return (change(p, h) + change(p, -h)) / 2 if both else change(p, h)
            # Each entry steps to its roomier side, at the cost of a second gradient.
            up, down = bounds.upper - here.x, here.x - bounds.lower
            h /= max(1.0, h * highest(abs(p) / at_least(at_least(up, down), _TINY)))
            forward = xp.where((p > 0) == (up >= down), p, 0.0)
            parts = ((forward, h), (p - forward, -h))
            return sum(change(part, step) for part, step in parts if dot(part, part) > 0)

        return [*products, product]

    def _complex_step(self, here: "UserEvaluation", term: Term) -> Map:
        function, weights = term

        def product(p: Array) -> Array:
            if not (size := largest(p)) > 0:
                return 0 * p
            h = 1e-20 / size
            function.njev += 1
            J = function.jac(here.x + 1j * h * p, *function.args)
            J = J if hasattr(J, "tocsr") else np.reshape(J, (function.size, self.n))
            return np.ravel(J.T @ weights).imag / h

        return product


def _has_cheap_jacobian(function: Function) -> bool:
    return function.has_jacobian or function.sparsity is not None


def _is_complex(function: Function) -> bool:
    return function.hess == "cs" and function.has_jacobian and function.space.on_host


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
