"""The user's functions and their first derivatives at one point, in SLSQP's order of calls."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import Array, Subset, join, largest, lazy
from .._linalg.matrices import Dense, Matrix, stack
from .._model.lengths import SHORT
from .._model.model import Limits
from .._run.plan import Budget
from .differences import MOST_ENTRIES, ColouredDifferences, Differences
from .functions import Function, Term
from .steps import Steps

# What a function raises on a bound where it is undefined, such as math.log(0) or 1 / 0.0.
UNDEFINED = (ArithmeticError, ValueError, AssertionError, RuntimeWarning)


class Aids(NamedTuple):
    """The options that bear on derivatives."""

    scheme: str | None = None
    absolute_step: Any = None
    mapper: Callable[..., Iterable[Any]] | None = None
    jac_preconditioner: Callable[[Array], Any] | None = None
    hess_preconditioner: Callable[[Array], Any] | None = None


class Sources(ABC):
    """The functions of a problem, and where each one's first derivatives come from."""

    def __init__(
        self,
        objective: Function,
        constraints: list[Function],
        bounds: Limits,
        rows: Limits,
        kept: np.ndarray,
        aids: Aids,
    ) -> None:
        """The constraints know their sizes. `kept` marks the keep_feasible rows."""
        self.objective, self.constraints, self.calls = objective, constraints, objective.calls
        self.functions = [objective, *constraints]
        self.space, self.bounds, self.rows, self.aids = objective.space, bounds, rows, aids
        ends = accumulate((f.size or 0 for f in constraints), initial=0)
        self.slices = {f: slice(*pair) for f, pair in zip(constraints, pairwise(ends), strict=True)}
        shifted = {f: slice(r.start + 1, r.stop + 1) for f, r in self.slices.items()}
        self.places = {objective: slice(0, 1)} | shifted  # in a table of f and then the rows
        self.kept = kept
        self.guards = {
            f: Subset(kept[r], self.space) for f, r in self.slices.items() if kept[r].any()
        }
        # Code with a Hessian was not written for SLSQP, and its objective is often the dear part.
        for function in constraints:
            function.leader = None if function.is_pure or objective.has_hessian else objective
        self.touches_bounds = False  # points may lie on a bound, and not only near it
        self.failed_at: Any = None  # the last sample at which f was not finite
        self.differences = self._differences()
        self.differences_of = {f: d for d in self.differences for f in d.functions}
        self._one = self.space.full(1, 1.0)
        blocks = [f.constant for f in constraints if f.constant is not None]
        self.is_linear = len(blocks) == len(constraints)
        self.constant_J = stack(blocks, bounds.size, self.space) if self.is_linear else None

    def _differences(self) -> list[Differences]:
        """Functions that ask for the same steps share their points."""
        aids, n = self.aids, self.bounds.size
        found: list[Differences] = []
        groups: dict[Any, list[Function]] = {}

        def steps(f: Function) -> Steps:
            return Steps(self.bounds, aids.absolute_step, f.relative_step, self.space.eps)

        for f in self.functions:
            if f.has_jacobian:
                continue
            # "2-point" is NonlinearConstraint's default, so it is no choice of the user's.
            scheme = f.jac if f.jac in ("3-point", "cs") else aids.scheme or "2-point"
            promising = Budget(n).searches(f.size or 0) and "point" in scheme
            # The objective's own differences would make a search for a huge pattern pointless.
            promising &= self.objective.has_jacobian or n * (f.size or 0) <= MOST_ENTRIES
            if f.sparsity is not None or promising:
                found.append(ColouredDifferences(f, scheme, steps(f)))
            else:
                alone = f is self.objective and bool(aids.mapper or self.guards)
                groups.setdefault((scheme, id(f.relative_step), alone), []).append(f)
        for (scheme, _, alone), functions in groups.items():
            mapper = aids.mapper if alone else None
            found.append(Differences(functions, scheme, steps(functions[0]), mapper))
            if alone and self.guards:
                found[-1].region.allows = lambda x: self.at(self.space.array(x.real)).allowed
        return found

    @property
    def eps(self) -> float:
        return max(self.space.eps, *(max(f.eps, f.blur) for f in self.functions))

    @abstractmethod
    def at(self, x: Array) -> "Sample": ...

    def split(self, multipliers: Array) -> dict[Function, Array]:
        """The weights of each function in the Lagrangian."""
        return {self.objective: self._one} | {f: multipliers[r] for f, r in self.slices.items()}


class Sample:
    """Each quantity is computed when it is first read."""

    def __init__(self, sources: Sources, x: Array) -> None:
        self.sources, self.x = sources, x
        self.values: dict[Function, Array] = {}
        self.jacobians: dict[Function, Matrix] = {}
        self.noises: dict[Function, Array] = {}
        self.steps: dict[Differences, np.ndarray] = {}  # those that were taken here

    @lazy
    def on_bounds(self) -> np.ndarray | None:
        """Which unknowns lie exactly on one, or None if none does."""
        bounds = self.sources.bounds
        if not (self.sources.touches_bounds and bounds.any_finite):
            return None
        held = ((self.x == bounds.lower) | (self.x == bounds.upper)) & ~bounds.equal
        return held if held.any() else None

    def or_undefined(self, compute: Callable[[Array], Any]) -> Any:
        """None where the point is on a bound and the function fails there."""
        calls = self.sources.calls
        if self.on_bounds is None:
            return compute(self.x)
        before, calls.silent = calls.silent, True
        try:
            return compute(self.x)
        except UNDEFINED:
            return None
        except Exception as error:
            if self._refuses_bound(compute):
                return None
            calls.failure = error
            raise
        finally:
            calls.silent = before

    def _refuses_bound(self, compute: Callable[[Array], Any]) -> bool:
        """Whether it fails here again but not just inside. Any other error is for the user."""
        bounds, x = self.sources.bounds, self.x
        push = SHORT * np.minimum(bounds.upper - bounds.lower, np.maximum(abs(x), 1.0))
        outcomes = []
        for y in (x + 0, np.clip(x, bounds.lower + push, bounds.upper - push)):
            try:
                compute(y)
                outcomes.append(True)
            except Exception:
                outcomes.append(False)
        return outcomes == [False, True]

    def value(self, function: Function) -> Array:
        if function not in self.values:
            leader, guards = function.leader, self.sources.guards
            if leader is not None and function not in guards and (not guards or self.allowed):
                self.value(leader)
                self.or_undefined(leader.visit)
            value = self.or_undefined(function.value)
            if value is None:
                value = function.space.full(function.size or 0, np.nan)
            self.values[function] = value
        return self.values[function]

    def jacobian(self, function: Function) -> Matrix:
        if function in self.jacobians:
            return self.jacobians[function]
        if function.has_jacobian:
            if not function.is_pure:
                self.value(function)
            self.jacobians[function] = self.or_undefined(function.jacobian) or Dense(
                np.full((function.size or 0, self.x.size), np.nan), function.space
            )
        else:
            if not self.jacobians:  # differences lead away from x, so ask for all else before
                for other in self.sources.functions:
                    self.jacobian(other) if other.has_jacobian else self.value(other)
            differences = self.sources.differences_of[function]
            matrices = differences(self.x, [self.value(f) for f in differences.functions])
            self.steps[differences] = differences.taken
            self.jacobians.update(zip(differences.functions, matrices, strict=True))
        return self.jacobians[function]

    @property
    def differenced(self) -> dict[Function, Matrix]:
        """The Jacobians that differences have given, which are dear to take again."""
        return {f: J for f, J in self.jacobians.items() if not f.has_jacobian and J.is_explicit}

    def noise(self, function: Function) -> Array:
        """How far each value may be off: by the rounding of its terms, and as was measured."""
        if function not in self.noises:
            self.noises[function] = self.rounding(function) + function.noise
        return self.noises[function]

    def rounding(self, function: Function) -> Array:
        terms = abs(self.value(function)) + self.jacobian(function).reach(self.x)
        return 2 * max(function.eps, function.space.eps) * terms

    def pull(self, terms: list[Term]) -> Array:
        """The gradient of a weighted sum of functions."""
        return sum(self.jacobian(function).tdot(weights) for function, weights in terms)

    @lazy
    def f(self) -> float:
        if not math.isfinite(f := float(self.value(self.sources.objective)[0])):
            self.sources.failed_at = self
        return f

    @lazy
    def c(self) -> Array:
        parts = [self.value(function) for function in self.sources.constraints]
        return parts[0] if len(parts) == 1 else join(self.sources.space.zeros(0), *parts)

    @lazy
    def g(self) -> Array:
        return self.jacobian(self.sources.objective).to_dense()[0, :]

    @lazy
    def J(self) -> Matrix:
        sources = self.sources
        blocks = (self.jacobian(function) for function in sources.constraints)
        return sources.constant_J or stack(list(blocks), sources.bounds.size, sources.space)

    @lazy
    def allowed(self) -> bool:
        rows, slices = self.sources.rows, self.sources.slices
        for function, kept in self.sources.guards.items():
            value, part = self.value(function), slices[function]
            inside = (value >= rows.lower[part]) & (value <= rows.upper[part])
            if not (largest(value) < np.inf and bool(function.space.xp.all(kept.pick(inside)))):
                return False
        return True
