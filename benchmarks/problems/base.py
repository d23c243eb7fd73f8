"""What every benchmark problem holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator


@dataclass
class Problem:
    """min fun(x) with constraint.fun(x) = 0, and within `bounds` if there are any."""

    name: str
    fun: Callable[[np.ndarray], float]
    jac: Callable[[np.ndarray], np.ndarray]
    hess: Callable[[np.ndarray], Any]
    constraint: NonlinearConstraint
    x0: np.ndarray
    bounds: Bounds | None = None
    errors: Callable[[np.ndarray], dict[str, Any]] = field(default=lambda x: {})
    jac_products: Callable[[np.ndarray], LinearOperator] | None = None

    @property
    def keywords(self) -> dict[str, Any]:
        names = ("fun", "x0", "jac", "hess", "bounds")
        return {name: getattr(self, name) for name in names} | {"constraints": self.constraint}

    def pull(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        """J'v, without forming J if that is dear."""
        if self.jac_products is None:
            return self.constraint.jac(x).T @ v
        return self.jac_products(x).rmatvec(v)

    def lagrangian(self, x: np.ndarray, v: np.ndarray) -> LinearOperator:
        return aslinearoperator(self.hess(x)) + aslinearoperator(self.constraint.hess(x, v))


def symmetric(n: int, product: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
    return LinearOperator((n, n), lambda p: product(np.ravel(p)), dtype=float)


def linear(A: Any, b: Any) -> NonlinearConstraint:
    zero = sparse.csr_array((A.shape[1], A.shape[1]))
    return NonlinearConstraint(lambda x: A @ x - b, 0, 0, jac=lambda x: A, hess=lambda x, v: zero)
