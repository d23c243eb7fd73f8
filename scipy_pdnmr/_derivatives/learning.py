"""Hessians learnt from the change in the gradients between one iterate and the next."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from .._linalg.arrays import Array, Map, at_least, dot, largest, namespace, norm, to_host
from .._linalg.margins import ABOVE_ERROR, BEYOND_DOUBT, NEAR_ZERO
from .._linalg.matrices import Dense
from .._linalg.quasi_newton import Bfgs, LimitedBfgs, LimitedSr1
from .._model.shape import Shape
from .._run.plan import Budget
from .elements import Diagonals, Elements
from .functions import Function, Term
from .given import Part
from .measured import measure_hessians
from .samples import Sample

_FIRST_CURVATURE = 0.1  # of the first slope, so that the first step is long but not wild
_BIAS = 0.25  # of step times curvature: what is left of a difference's bias once it is corrected
# Iterations after which updates alone have had their chance, and the Hessians are measured once.
# That costs up to one iteration for each unknown, so with more unknowns the wait is longer.
_PATIENCE = 90


class Learner(ABC):
    """Called with each iterate. Its model is in variables of size `unit`."""

    measures = False  # take the Hessians by differences instead, if this learner can

    def __init__(self, unit: Array) -> None:
        self.unit = unit
        self.last: Sample | None = None
        self.per_unit = namespace(unit).where(unit > 0, 1 / at_least(unit, NEAR_ZERO), 0.0)

    @abstractmethod
    def __call__(self, here: Sample, terms: list[Term]) -> Part: ...

    def pair(self, here: Sample, terms: list[Term]) -> tuple[Array, Array] | None:
        """The step to here and the change in the gradient of the terms, in the user's units."""
        last, self.last = self.last, here
        if last is None:
            return None
        s, sources = here.x - last.x, here.sources
        shortest = ABOVE_ERROR * sources.eps ** (0.5 if sources.differences else 1.0)
        if not largest(s * self.per_unit) > shortest * min(largest(here.x * self.per_unit), 1.0):
            return None
        return s, here.pull(terms) - last.pull(terms)


class SumLearner(Learner):
    """One model for the weighted sum: BFGS, or SR1 for rows that are not the `whole` of it."""

    def __init__(self, unit: Array, whole: bool, dense: bool) -> None:
        super().__init__(unit)
        self._whole, self._dense = whole, dense
        self._model: Bfgs | LimitedBfgs | LimitedSr1 | None = None

    def __call__(self, here: Sample, terms: list[Term]) -> Part:
        unit, per_unit, n = self.unit, self.per_unit, self.unit.shape[0]
        if self._model is None:
            space, objective = here.sources.space, not terms[0][0].name
            slope = (objective and norm(unit * here.g)) or norm(unit * here.pull(terms)) or 1.0
            scale = _FIRST_CURVATURE * slope / max(1.0, min(norm(per_unit * here.x), n**0.5))
            convex = (Bfgs if self._dense else LimitedBfgs) if objective or self._whole else None
            self._model = convex(n, scale, space) if convex else LimitedSr1(n, space)
        model = self._model
        if pair := self.pair(here, terms):
            model.update(per_unit * pair[0], unit * pair[1])
        return Part(lambda p: per_unit * model.product(per_unit * p), cheap=True)


class StrategyLearner(Learner):
    """A copy of the user's `HessianUpdateStrategy`. Only the `pairs` can bring its model back."""

    def __init__(self, unit: Array, function: Function, pairs: Sequence[Array] = ()) -> None:
        super().__init__(unit)
        self.function, self.pairs = function, list(pairs)
        self._strategy = copy.deepcopy(function.hess)
        self._strategy.initialize(unit.shape[0], "hess")
        for pair in pairs:
            function.calls(self._strategy.update, *pair.copy())
        self._bends: bool | None = None  # a linear function would keep the first guess for ever

    def __call__(self, here: Sample, terms: list[Term]) -> Part:
        pair = self.pair(here, terms)
        if pair and largest(pair[1]) > 0:
            self.pairs.append(np.array([to_host(vector) for vector in pair], dtype=float))
            here.sources.calls(self._strategy.update, *self.pairs[-1].copy())
        self._bends = bool(self.pairs) if pair else self._bends
        matrix = here.sources.space.array(self._strategy.get_matrix() * (self._bends is not False))
        return Part(matrix.__matmul__, Dense(matrix, here.sources.space), cheap=True)


class RowLearner(Learner):
    """A model for each row, which also sets the steps of the differences."""

    def __init__(
        self, unit: Array, sizes: Map, first: np.ndarray | None, shape: Shape | None, dense: bool
    ) -> None:
        """`first` holds the diagonals that probes have found."""
        super().__init__(unit)
        self._sizes, self._diagonals, self._shape, self._dense = sizes, first, shape, dense
        self._quadratic = shape is not None and shape.quadratic  # and not yet measured
        self._model: Elements | Diagonals | None = None
        self._measured_at: Sample | None = None
        self._age = 0  # iterations since the Hessians were measured
        self._J: Array = None  # at the last point, with the error in each entry
        self._error: Array = None

    def __call__(self, here: Sample, terms: list[Term]) -> Part:
        functions = [function for function, _ in terms]
        weights = np.concatenate([w for _, w in terms])
        if here is not self.last:
            self._learn(here, functions, weights)
            self._age += 1
        model = self._model
        assert model is not None
        if isinstance(model, Elements):
            self._measure_if_due(model, here, functions, weights)
        if here.steps:
            self._fit_differences(here, functions, abs(weights), model.diagonals)
        H = model.combined(weights, here.sources.space).scaled(self.per_unit, self.per_unit)
        return Part(H.dot, H, cheap=True)

    def _measure_if_due(
        self, model: Elements, here: Sample, functions: list[Function], weights: np.ndarray
    ) -> None:
        # To learn a quadratic takes as many gradients as to measure it. From values alone that
        # costs n / 2 iterations, so it waits until it would at most double or treble the run.
        unit = self.unit
        ripe = functions[0].has_jacobian or self._age > max(_PATIENCE, unit.size / 4)
        if self._quadratic and ripe and not functions[0].name:
            self._quadratic = False
            B = measure_hessians(here, functions[:1], self._sizes(here.x), np.eye(1), True)
            model.whole.adopt(B * unit * unit[:, None])
        due = self._age > max(_PATIENCE, unit.size) and (not here.steps or Budget(unit.size).pairs)
        if (self.measures or due) and here is not self._measured_at:
            self._age = 0
            B = measure_hessians(here, functions, self._sizes(here.x), model.mixer(weights))
            model.adopt(B * unit * unit[:, None], weights)
            self._measured_at = here

    def _fit_differences(
        self, here: Sample, functions: list[Function], weights: np.ndarray, diagonals: np.ndarray
    ) -> None:
        """The curvature sets the best steps, and tells most of a forward difference's bias."""
        curvature, noise = weights @ abs(diagonals), dot(weights, self._noise)
        variation = largest(weights @ abs(self._J) + curvature)
        for differences in here.steps if noise > 0 and variation > 0 else ():
            differences.steps.fit(noise, curvature * self.per_unit**2, variation)
        ends = np.cumsum([function.size or 0 for function in functions])
        for function, rows in zip(functions, np.split(diagonals, ends[:-1]), strict=True):
            function.bends = rows * self.per_unit**2

    def _learn(self, here: Sample, functions: list[Function], weights: np.ndarray) -> None:
        J = np.concatenate([here.jacobian(f).to_dense() for f in functions]) * self.unit
        self._noise = np.concatenate([here.noise(f) for f in functions])
        if self._model is None:
            self._model = self._first_model(here, functions, J)
        error, steps = self._noise[:, None], 0.0
        if here.steps:
            steps = np.maximum.reduce(list(here.steps.values())) * self.per_unit
            exact = np.concatenate([np.full(f.size or 0, f.has_jacobian) for f in functions])
            # The quotient is rounded too, which is all the error where the row's value is zero.
            blur = error / np.where(steps > 0, steps, np.inf) + here.sources.space.eps * abs(J)
            error = np.where(
                exact[:, None], error, blur + _BIAS * steps * abs(self._model.diagonals)
            )
        if self.last is not None:
            s = (here.x - self.last.x) * self.per_unit
            rounding = BEYOND_DOUBT * here.sources.eps * largest(here.x * self.per_unit * (s != 0))
            if largest(s) > max(np.max(steps), rounding):
                self._model.update(s, J, J - self._J, 2 * (error + self._error), weights)
        self.last, self._J, self._error = here, J, error

    def _first_model(
        self, here: Sample, functions: list[Function], J: np.ndarray
    ) -> Elements | Diagonals:
        rows = np.r_[tuple(here.sources.places[f] for f in functions)]
        diagonals, shape = np.zeros(J.shape), self._shape
        if not functions[0].name:
            diagonals[0] = _FIRST_CURVATURE * largest(J[0])
        if self._diagonals is not None:
            probed = self._diagonals[rows] * self.unit**2
            diagonals = np.where(np.isfinite(probed), probed, diagonals)
        if not self._dense:
            return Diagonals(diagonals)
        if shape is None:
            return Elements(diagonals, J, *np.zeros((2, len(J)), dtype=bool))
        return Elements(diagonals, J, shape.straight[rows], shape.separable[rows])
