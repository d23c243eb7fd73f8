"""Calls the methods of a cyipopt problem object, in the order that Ipopt would."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._derivatives.samples import UNDEFINED
from ._keywords import Functions, Limits, LinearRows
from ._pattern import Pattern

_MATRICES = "jacobian", "hessian"
_BEFORE = {"gradient": "objective", "jacobian": "constraints"}


class CyIpoptEvaluationError(ArithmeticError):
    """Raise it from a problem's method where the model has no value. The step is then shortened."""


class Callbacks:
    """The methods and their patterns. Without a structure, a matrix is dense."""

    def __init__(self, problem: Any, n: int, m: int) -> None:
        needed = ["objective", "gradient", *["constraints", "jacobian"] * (m > 0)]
        self.methods = {name: getattr(problem, name, None) for name in [*needed, "hessian"]}
        for name in needed:
            if not callable(self.methods[name]):
                raise ValueError(f"the problem has no method {name}")
        self.n, self.m, self.intermediate = n, m, getattr(problem, "intermediate", None)
        self.sizes = {"objective": 1, "gradient": n, "constraints": m}
        self.sizes |= {"jacobian": m * n, "hessian": n * (n + 1) // 2}
        self._structures = {name: getattr(problem, f"{name}structure", None) for name in _MATRICES}
        self._shapers: dict[str, Callable[[np.ndarray], Any]] = {}

    def prepare(self, name: str) -> None:
        """Work out the pattern of a matrix, once. That of an unused Hessian may be anything."""
        shape = self.m if name == "jacobian" else self.n, self.n
        if name in self._shapers:
            return
        if structure := self._structures[name]:
            self._shapers[name] = pattern = _pattern(structure(), shape, name)
            self.sizes[name] = pattern.size
        elif name == "jacobian":
            self._shapers[name] = lambda values: values.reshape(shape)
        else:
            self._shapers[name] = self._from_triangle

    def _from_triangle(self, values: np.ndarray) -> np.ndarray:
        H, lower = np.empty((self.n, self.n)), np.tri(self.n, dtype=bool)
        H[lower] = H.T[lower] = values
        return H

    def __call__(self, name: str, x: np.ndarray, *more: Any) -> Any:
        method, size = self.methods[name], self.sizes[name]
        assert method is not None
        try:
            returned = method(x.copy(), *more)
        except CyIpoptEvaluationError:
            returned = np.full(size, np.nan)
        try:
            if returned is None or np.iscomplexobj(returned):
                raise TypeError
            values = np.array(returned, dtype=float).ravel()
        except (TypeError, ValueError):
            raise ValueError(f"{name} returned {returned!r:.60}; expected real numbers") from None
        if values.size != size:
            raise ValueError(f"{name} returned {values.size} numbers; expected {size}")
        return self._shapers[name](values) if name in _MATRICES else values


def _pattern(structure: Any, shape: tuple[int, int], name: str) -> Pattern:
    fault = f"{name}structure must return the rows and the columns, as two lists of one length"
    try:
        rows, columns = (np.ravel(each).astype(np.int64) for each in structure)
    except (TypeError, ValueError):
        raise ValueError(fault) from None
    if rows.size != columns.size:
        raise ValueError(fault)
    outside = (np.minimum(rows, columns) < 0) | (rows >= shape[0]) | (columns >= shape[1])
    above = (columns > rows) & (name == "hessian")
    for wrong, where in ((outside, f"outside the shape {shape}"), (above, "above the diagonal")):
        if wrong.any():
            k = wrong.argmax()
            raise ValueError(f"{name}structure has the entry ({rows[k]}, {columns[k]}), {where}")
    return Pattern(rows, columns, shape, symmetric=name == "hessian")


class Evaluations:
    """The calls of one solve. Each method is called once at a point, and values come first.

    Problem objects such as CVXPY's keep what the values' pass has found, and never look at x again.
    """

    def __init__(self, callbacks: Callbacks, options: Mapping[str, Any], sign: float) -> None:
        self._callbacks, self._options, self._sign = callbacks, options, sign
        self._x, self._found = np.zeros(0), dict[str, Any]()
        given = [name for name in _BEFORE if name in callbacks.methods]
        self._exact = [k for k in given if options.get(f"{k}_approximation", "exact") == "exact"]
        self._weights = np.zeros(0)  # of the Hessian that was found last
        is_exact = options.get("hessian_approximation", "exact") == "exact"
        self._has_hessian = is_exact and callbacks.methods["hessian"] is not None
        if "jacobian" in self._exact:
            callbacks.prepare("jacobian")
        if self._has_hessian:
            callbacks.prepare("hessian")
        self.met_invalid = False  # a call has given a number that is not finite
        self.failure: Exception | None = None  # the last that a call has raised

    def get(self, name: str, x: np.ndarray) -> Any:
        if not np.array_equal(x, self._x):
            self._x, self._found = np.array(x), {}
        if name not in self._found:
            if name in _BEFORE:
                self.get(_BEFORE[name], x)
            self._call(name)
        return self._found[name]

    def _call(self, name: str, *more: Any) -> None:
        try:
            self._found[name] = value = self._callbacks(name, self._x, *more)
        except Exception as error:
            self.failure = error
            raise
        self.met_invalid |= not math.isfinite(value.sum())

    def _hessian(self, x: np.ndarray, factor: float, multipliers: np.ndarray) -> Any:
        for name in ["objective", *["constraints"] * (self._callbacks.m > 0), *self._exact]:
            self.get(name, x)
        weights = np.append(multipliers, [factor])
        if "hessian" not in self._found or not np.array_equal(weights, self._weights):
            self._call("hessian", multipliers, factor)
            self._weights = weights
        return self._found["hessian"]

    def functions(self, linear: np.ndarray) -> Functions:
        """For the rows that the mask `linear` leaves."""
        curved, sign = np.flatnonzero(~linear), self._sign

        def jacobian(x: np.ndarray) -> Any:
            J = self.get("jacobian", x)
            return J[curved] if curved.size < linear.size else J

        def lagrangian(x: np.ndarray, factor: float, weights: np.ndarray) -> Any:
            multipliers = np.zeros(linear.size)
            multipliers[curved] = weights
            return self._hessian(x, sign * factor, multipliers)

        return Functions(
            lambda x: sign * self.get("objective", x).item(),
            (lambda x: sign * self.get("gradient", x)) if "gradient" in self._exact else None,
            lambda x: self.get("constraints", x)[curved],
            jacobian if "jacobian" in self._exact else None,
            lagrangian if self._has_hessian else None,
        )

    def linear_rows(self, x0: np.ndarray, box: Limits, limits: Limits) -> LinearRows:
        """Those that the options jac_c_constant and jac_d_constant declare."""
        equalities, others = (self._options.get(f"jac_{k}_constant") == "yes" for k in "cd")
        mask = np.where(limits[0] == limits[1], equalities, others) & ("jacobian" in self._exact)
        # Nearest to zero the offsets suffer the least rounding, and are the same for any x0.
        for x in (np.clip(0 * x0, *box), np.clip(x0, *box)) if mask.any() else ():
            try:
                with np.errstate(all="ignore"):
                    A = self.get("jacobian", x)[np.flatnonzero(mask)]
                    offset = self.get("constraints", x)[mask] - A @ x
            except UNDEFINED:
                continue
            if np.isfinite(offset).all():
                return LinearRows(mask, A, offset)
        return LinearRows(np.zeros_like(mask), None, 0.0)
