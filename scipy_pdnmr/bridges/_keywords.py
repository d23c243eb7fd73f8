"""Dresses a modelling tool's functions as the arguments of `minimize`."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._derivatives.traits import Share, Traits

Limits = tuple[np.ndarray, np.ndarray]


class Functions(NamedTuple):
    """Of the objective and the nonlinear rows. They may be called in any order."""

    fun: Callable[[Any], Any]
    jac: Callable[[Any], Any] | None
    rows: Callable[[Any], Any]
    jacobian: Callable[[Any], Any] | None
    lagrangian: Callable[[Any, Any, Any], Any] | None  # its Hessian: of x, f's weight and the rows'


class LinearRows(NamedTuple):
    """Their values are A x + offset."""

    mask: np.ndarray  # over all rows
    A: Any
    offset: np.ndarray | float


class Names(NamedTuple):
    unknowns: Sequence[str]
    rows: Sequence[str]

    @classmethod
    def numbered(cls, m: int) -> "Names":
        """For a tool that calls its rows g, and has no names."""
        return cls((), [f"g[{i}]" for i in range(m)])


class Keywords(dict[str, Any]):
    def __init__(
        self,
        functions: Functions,
        linear: LinearRows,
        x0: np.ndarray,
        box: Limits | None,
        limits: Limits,
        names: Names,
    ) -> None:
        self._curved, self._straight = np.flatnonzero(~linear.mask), np.flatnonzero(linear.mask)
        self._offset = linear.offset
        lagrangian = partial(_hessian, functions.lagrangian, np.zeros(self._curved.size))
        hess = [functions.lagrangian and Share(lagrangian, term) for term in (0, 1)]
        constraints = []
        if (i := self._curved).size:
            rows, (lower, upper) = _with_traits(partial(functions.rows)), limits
            each = NonlinearConstraint(rows, lower[i], upper[i], functions.jacobian, hess[1])
            constraints.append(_with_traits(each, [*compress(names.rows, ~linear.mask)]))
        if (i := self._straight).size:
            each = LinearConstraint(linear.A, *(limit[i] - linear.offset for limit in limits))
            constraints.append(_with_traits(each, [*compress(names.rows, linear.mask)]))
        fun = _with_traits(partial(functions.fun), names.unknowns)
        super().__init__(fun=fun, x0=x0, jac=functions.jac, hess=hess[0], constraints=constraints)
        if box is not None:  # without the key, the caller is free to give `minimize` bounds
            self["bounds"] = Bounds(*box)

    def rows(self, parts: Sequence[Any]) -> np.ndarray:
        """A list such as ``result.v`` as one array, with the rows in the model's own order."""
        places = self._places
        if [len(part) for part in parts[: len(places)]] != [each.size for each in places]:
            raise ValueError("parts must be a list such as result.v, from a run of this model")
        joined = np.concatenate(parts[: len(places)]) if places else np.zeros(0)
        return joined[np.argsort(np.r_[self._curved, self._straight])]

    @property
    def _places(self) -> list[np.ndarray]:
        return [each for each in (self._curved, self._straight) if each.size]

    def _row_values(self, result: Any) -> np.ndarray:
        values = self.rows(result.constr)
        values[self._straight] += self._offset
        return values

    def _warm_start(self, x: np.ndarray, multipliers: np.ndarray) -> dict[str, Any]:
        """The option of that name, from multipliers in the model's order."""
        return {"x": x, "v": [multipliers[each] for each in self._places]}


def _hessian(lagrangian: Any, zeros: np.ndarray, x: Any, weights: dict[int, Any]) -> Any:
    return lagrangian(x, float(weights[0][0]) if 0 in weights else 0.0, weights.get(1, zeros))


def _with_traits(owner: Any, names: Sequence[str] = ()) -> Any:
    owner._pdnmr_traits, owner._pdnmr_names = Traits(pure=True), names
    return owner
