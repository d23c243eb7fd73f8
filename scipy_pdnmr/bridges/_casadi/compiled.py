"""Differentiates CasADi's expressions once, and evaluates them on NumPy's arrays."""

import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from typing import Any

import casadi as ca
import numpy as np

from .._keywords import Functions
from .._pattern import Pattern
from .interrupts import interruptible


class Values:
    """An expression's nonzeros, by way of buffers: CasADi's own conversions would dominate."""

    def __init__(self, inputs: list[Any], output: Any) -> None:
        self._function: Any = ca.Function("model", inputs, [output])
        self._size, (self._buffer, self._evaluate) = output.nnz(), self._function.buffer()
        self._sizes, self._lock = [each.nnz() for each in inputs], threading.Lock()
        self._guard = interruptible if isinstance(output, ca.MX) else nullcontext

    def __call__(self, *inputs: Any) -> np.ndarray:
        arrays, out = [np.ascontiguousarray(a, dtype=float) for a in inputs], np.empty(self._size)
        if (sizes := [array.size for array in arrays]) != self._sizes:
            raise ValueError(f"the model takes vectors of sizes {self._sizes}; got {sizes}")
        with self._lock, self._guard():
            for i, array in enumerate(arrays):
                self._buffer.set_arg(i, array.data)
            self._buffer.set_res(0, out.data)
            try:
                self._evaluate()
            except RuntimeError:  # as from an integrator; Ipopt too takes that for no value
                return np.full(self._size, np.nan)
            return np.full(self._size, np.nan) if self._buffer.ret() else out


def matrix_function(inputs: list[Any], output: Any, symmetric: bool = False) -> Callable[..., Any]:
    """An expression, or the triangle of a symmetric one, as a function that gives a CSR array."""
    rows, columns = output.sparsity().get_triplet()
    pattern, values = Pattern(rows, columns, output.shape, symmetric), Values(inputs, output)
    return lambda *point: pattern(values(*point))


class Compiled:
    """An objective f and rows g, in the unknowns x and the parameters p."""

    def __init__(self, x: Any, p: Any, f: Any, g: Any, hessian: bool = True) -> None:
        f, g = ca.densify(f), ca.densify(g)
        weight, v = type(x).sym("weight"), type(x).sym("v", g.numel())
        self._fun, self._rows = Values([x, p], f), Values([x, p], g)
        self._jac = Values([x, p], ca.densify(ca.gradient(f, x)))
        self._jacobian, self._lagrangian = matrix_function([x, p], ca.jacobian(g, x)), None
        if hessian:
            with suppress(RuntimeError):  # a Callback may have first derivatives alone
                H = ca.triu(ca.hessian(weight * f + ca.dot(v, g), x)[0])
                self._lagrangian = matrix_function([x, p, weight, v], H, symmetric=True)

    def given(self, p: np.ndarray) -> Functions:
        hessian = self._lagrangian
        return Functions(
            lambda x: self._fun(x, p).item(),
            lambda x: self._jac(x, p),
            lambda x: self._rows(x, p),
            lambda x: self._jacobian(x, p),
            (lambda x, weight, v: hessian(x, p, weight, v)) if hessian else None,
        )
