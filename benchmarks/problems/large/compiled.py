"""Turns a CasADi model into a SciPy problem with sparse derivatives."""

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from ..base import Problem, Triplets
from .model import Model


class Entries:
    """An expression's nonzeros, by way of buffers: CasADi's own conversions would dominate."""

    def __init__(self, inputs: list[ca.SX], output: ca.SX) -> None:
        self._function, self._size = ca.Function("f", inputs, [output]), output.nnz()
        self._buffer, self._evaluate = self._function.buffer()

    def __call__(self, *inputs: Any) -> np.ndarray:
        arrays, out = [np.ascontiguousarray(a, dtype=float) for a in inputs], np.empty(self._size)
        for i, array in enumerate(arrays):
            self._buffer.set_arg(i, memoryview(array))
        self._buffer.set_res(0, memoryview(out))
        self._evaluate()
        return out


class Matrix:
    """An expression as a function that returns a CSR array."""

    def __init__(self, inputs: list[ca.SX], output: ca.SX) -> None:
        by_rows = output.T  # CasADi stores by columns
        self.entries, self._shape = Entries(inputs, by_rows), output.shape
        self._index = np.int32(by_rows.row()), np.int32(by_rows.colind())
        self.places = tuple(np.array(i, dtype=int) for i in by_rows.sparsity().get_triplet()[::-1])

    def __call__(self, *inputs: Any) -> sparse.csr_array:
        return sparse.csr_array((self.entries(*inputs), *self._index), shape=self._shape)


def compile_model(name: str, model: Model) -> Problem:
    x, f, c = ca.vertcat(*model.x), model.f, ca.vertcat(ca.SX(0, 1), *model.c)
    v, weight, unused = ca.SX.sym("v", c.numel()), ca.SX.sym("weight"), ca.SX.sym("p", 0)
    (x0, *box), limits = np.hstack(model.x_data), np.hstack([np.empty((2, 0)), *model.c_data])
    (Hf, g), J, Hc = ca.hessian(f, x), ca.jacobian(c, x), ca.hessian(ca.dot(v, c), x)[0]
    H = weight * Hf + Hc
    fun, gradient, rows = (Entries([x], ca.densify(e)) for e in (f, g, c))
    jacobian, lagrangian = Matrix([x], J), Matrix([x, v, weight], ca.tril(H))
    derivatives = {
        "grad_f": ca.Function("nlp_grad_f", [x, unused], [f, ca.densify(g)]),
        "jac_g": ca.Function("nlp_jac_g", [x, unused], [c, J]),
        "hess_lag": ca.Function("nlp_hess_l", [x, unused, weight, v], [ca.triu(H)]),
    }
    return Problem(
        name,
        lambda x: fun(x).item(),
        gradient,
        Matrix([x], Hf),
        NonlinearConstraint(rows, *limits, jac=jacobian, hess=Matrix([x, v], Hc)),
        x0,
        Bounds(*box) if np.isfinite(box).any() else None,
        triplets=Triplets(jacobian.places, jacobian.entries, lagrangian.places, lagrangian.entries),
        casadi=({"x": x, "f": f, "g": c}, derivatives),
    )
