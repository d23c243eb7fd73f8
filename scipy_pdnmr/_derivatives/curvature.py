"""The Hessian of the Lagrangian: the parts that the user gave, and the rest from other sources."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy.optimize import HessianUpdateStrategy

from .._linalg.arrays import Array, Map, at_least, largest
from .._linalg.entries import Entries
from .._linalg.margins import ABOVE_ERROR
from .._linalg.matrices import Sparse
from .._model.shape import Shape, find_shape
from .._run.plan import Budget
from .._solver.point import Hessian
from .functions import Function, Term
from .given import Part, given_hessians
from .learning import Learner, RowLearner, StrategyLearner, SumLearner
from .products import by_differences
from .samples import Sample, Sources
from .sparsity.recovery import Recovery


class Curvature:
    def __init__(self, sources: Sources) -> None:
        self.sources, self.n = sources, sources.bounds.size
        self.first_diagonals: np.ndarray | None = None
        self.shape: Shape | None = None
        self.by_rows = False  # keep a dense model of each row, and not one of their sum
        self.is_small = self._tables = Budget(self.n).tables  # until a plan says otherwise
        self.curved = [f for f in sources.functions if f.constant is None and f.size]
        self._improved = False
        self._recoveries: dict[bool, Recovery] = {}
        self.set_sizes(np.ones(self.n), np.zeros(self.n))

    def set_sizes(self, unit: np.ndarray, origin: np.ndarray) -> None:
        """`unit` holds the variables' typical sizes, and zero for a fixed one."""
        space = self.sources.space
        self.unit, self._origin = map(space.shared, map(space.compact, (unit, origin)))
        self.forget()

    def sizes(self, x: Array) -> Array:
        sizes = at_least(abs(x - self._origin), self.unit)
        return self.sources.space.xp.where(self.unit > 0, sizes, 0.0)

    @property
    def _is_dense(self) -> bool:
        return self.by_rows or self._tables

    def _sort(self, whole: bool = True) -> tuple[list[Function], list[Function], list[Function]]:
        """The functions whose Hessians are given, come from differences, and are learnt."""
        given, differenced, learnt = [], [], []
        learns = self.by_rows or self.is_small
        for f in (f for f in self.curved if whole or f.name):
            if f.has_hessian:
                given.append(f)
            elif isinstance(f.hess, str) or (f.has_cheap_jacobian and not learns):
                differenced.append(f)
            else:
                learnt.append(f)
        # One model of the constraints alone would spoil the objective's Hessian.
        spoils = bool(learnt) and learnt[0].name != "" and not any(map(_has_strategy, learnt))
        if (self._improved or spoils) and not self.by_rows and _can_difference(learnt):
            return given, differenced + learnt, []
        return given, differenced, learnt

    @property
    def learns(self) -> bool:
        return bool(self._sort()[2]) and not (self.by_rows and self._improved)

    def improve(self) -> bool:
        """Measure the Hessians that were learnt, wherever the first derivatives can bear that."""
        learnt = self._sort()[2]
        if self._improved or not learnt or not (self.by_rows or _can_difference(learnt)):
            return False
        self._improved = True
        return True

    def use_rows(self, by_rows: bool) -> None:
        self.by_rows, self._improved = by_rows, False
        self.forget()

    def forget(self) -> None:
        self._learners: dict[tuple[Function | None, ...], Learner] = {}
        for function in self.curved:
            function.bends = None

    def forget_point(self) -> None:
        """Form no pair across a change of the difference scheme."""
        for learner in self._learners.values():
            learner.last = None

    def __call__(self, here: Sample, multipliers: Array, whole: bool) -> Hessian:
        """Unless `whole`, that of the rows alone."""
        weights = self.sources.split(multipliers)

        def terms(functions: Sequence[Function]) -> list[Term]:
            return [(function, weights[function]) for function in functions]

        parts = given_hessians(terms(self._sort(whole)[0]), here)
        given, differenced, learnt = self._sort(whole)  # a given one may just have failed
        parts += self._differenced(here, terms(differenced))
        own = [(f,) for f in learnt if _has_strategy(f) and self._is_dense]
        rest = tuple(f for f in learnt if (f,) not in own)
        guesses = [self._learner(each, whole)(here, terms(each)) for each in (*own, rest) if each]

        def entries() -> Entries | None:
            if self.by_rows:
                return self._entries(here, parts + guesses, whole)
            if _can_difference(learnt):
                found = self._entries(here, parts + self._differenced(here, terms(learnt)), whole)
                self._improved |= whole and found is not None
                return found
            if not (whole and self._is_separable(here)):
                return None
            learner = self._learners.setdefault((), self._row_learner())
            return self._entries(here, [*parts, learner(here, terms(learnt))], whole)

        return self._hessian(parts + guesses)._replace(entries=entries)

    def _differenced(self, here: Sample, terms: list[Term]) -> list[Part]:
        terms = [term for term in terms if largest(term[1]) > 0]
        return [Part(by_differences(here, terms, self.sizes(here.x)))] if terms else []

    def _learner(self, functions: tuple[Function, ...], whole: bool) -> Learner:
        """Without the objective the rows have other weights, so a model of their sum is another."""
        is_users = _has_strategy(functions[0]) and len(functions) == 1 and self._is_dense
        key = functions if whole or (self.by_rows and not is_users) else (None, *functions)
        if key not in self._learners:
            if is_users:
                self._learners[key] = StrategyLearner(self.unit, functions[0])
            elif self.by_rows:
                self._learners[key] = self._row_learner()
            else:
                is_all = not whole or len(functions) == len(self.curved)
                self._learners[key] = SumLearner(self.unit, is_all, self._is_dense)
        self._learners[key].measures = self._improved
        return self._learners[key]

    def _is_separable(self, here: Any) -> bool:
        """Still, since a hinge may join unknowns on the way. It costs little beside a gradient."""
        return self.shape is not None and bool(find_shape(here.model, here).separable.all())

    def _row_learner(self) -> Learner:
        return RowLearner(self.unit, self.sizes, self.first_diagonals, self.shape, self.by_rows)

    def _hessian(self, parts: list[Part]) -> Hessian:
        def dense() -> Array:
            H = np.zeros((self.n, self.n))
            for product, matrix, _ in parts:
                if matrix is None:
                    columns = np.array([product(unit) for unit in np.eye(self.n)])
                    H += (columns + columns.T) / 2
                else:
                    H += matrix.to_dense()
            return H

        cheap = all(part.cheap for part in parts)
        return Hessian(_sum([part.product for part in parts]), cheap, matrix=dense)

    def _entries(self, here: Sample, parts: list[Part], whole: bool) -> Entries | None:
        """The sparse parts as they are, and the sum of the operators as far as it is sparse."""
        found = [H.to_entries().lower() for _, H, _ in parts if isinstance(H, Sparse)]
        products = [part.product for part in parts if part.matrix is None]
        if self.by_rows and len(found) < len(parts):
            return Entries.below(self._hessian(parts).matrix())
        if len(found) + len(products) < len(parts):
            return None
        if products:
            sources, product = self.sources, _sum(products)
            if whole not in self._recoveries:
                error = sources.eps
                if not all(f.has_hessian for f in self.curved):
                    error = ABOVE_ERROR * error ** (1 / 4 if sources.differences else 1 / 2)
                self._recoveries[whole] = Recovery((self.n, self.n), error, symmetric=True)
            # In variables of unit size, the entries of a row can be told from its noise.
            unit, J = self.unit, here.J.entries if isinstance(here.J, Sparse) else None
            matrix = self._recoveries[whole](lambda p: unit * product(unit * p), jacobian=J)
            if matrix is None:
                return None
            rows, columns, values = Entries.of(matrix).lower()
            unit = np.where(unit > 0, unit, 1.0)
            found.append(Entries(rows, columns, values / (unit[rows] * unit[columns])))
        return Entries.joined(found)


def _has_strategy(function: Function) -> bool:
    return isinstance(function.hess, HessianUpdateStrategy)


def _can_difference(functions: Sequence[Function]) -> bool:
    return all(function.has_cheap_jacobian for function in functions)


def _sum(products: list[Map]) -> Map:
    if len(products) == 1:
        return products[0]
    return lambda p: reduce(add, [product(p) for product in products] or [0 * p])
