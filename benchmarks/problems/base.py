"""What every benchmark problem holds."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator


class Triplets(NamedTuple):
    """Derivatives as compiled solvers take them: fixed rows and columns, and the values there."""

    J_at: tuple[np.ndarray, ...]
    jacobian: Callable[[np.ndarray], np.ndarray]
    H_at: tuple[np.ndarray, ...]  # in the lower triangle
    hessian: Callable[[np.ndarray, np.ndarray, float], np.ndarray]  # of weight * f + v'c


@dataclass
class Problem:
    """min fun(x) within the limits of `constraint`, and within `bounds` if there are any."""

    name: str
    fun: Callable[[np.ndarray], float]
    jac: Callable[[np.ndarray], np.ndarray]
    hess: Callable[[np.ndarray], Any]
    constraint: NonlinearConstraint
    x0: np.ndarray
    bounds: Bounds | None = None
    errors: Callable[[np.ndarray], dict[str, Any]] = field(default=lambda x: {})
    jac_products: Callable[[np.ndarray], LinearOperator] | None = None
    best: float = np.nan  # the lowest objective known
    tolerance: float = 1e-5  # ends a race; the paper's, on c and the projected gradient
    given: str = "exact"  # what a solver gets: or "products", "gradient", "none"
    triplets: Triplets | None = None
    casadi: tuple[dict[str, Any], dict[str, Any]] | None = None  # a model and its derivatives
    is_linear: bool = False  # the rows are J x, and a solver gets them as a LinearConstraint

    @property
    def box(self) -> np.ndarray:
        """The lower and the upper bound of every unknown."""
        return _sides(self.bounds or Bounds(), self.x0.size)

    @property
    def limits(self) -> np.ndarray:
        """The lower and the upper limit of every row."""
        return _sides(self.constraint, np.size(self.constraint.fun(self.x0)))

    @property
    def keywords(self) -> dict[str, Any]:
        rows, keywords = self.constraint, {"fun": self.fun, "x0": self.x0, "bounds": self.bounds}
        if self.is_linear:
            rows = LinearConstraint(rows.jac(self.x0), rows.lb, rows.ub)
        elif self.given != "exact":
            rows = NonlinearConstraint(rows.fun, rows.lb, rows.ub, **self._offer(rows))
        return keywords | self._offer(self) | {"constraints": rows if np.size(rows.lb) else ()}

    def _offer(self, owner: Any) -> dict[str, Any]:
        return {
            "exact": {"jac": owner.jac, "hess": owner.hess},
            "products": {"jac": owner.jac, "hess": lambda *at: aslinearoperator(owner.hess(*at))},
            "gradient": {"jac": owner.jac},
            "none": {},
        }[self.given]

    def pull(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        """J'v, without forming J if that is dear."""
        if self.jac_products is None:
            return self.constraint.jac(x).T @ v
        return self.jac_products(x).rmatvec(v)

    def lagrangian(self, x: np.ndarray, v: np.ndarray) -> LinearOperator:
        return aslinearoperator(self.hess(x)) + aslinearoperator(self.constraint.hess(x, v))


def _sides(limited: Bounds | NonlinearConstraint, size: int) -> np.ndarray:
    return np.array([np.broadcast_to(side, size) for side in (limited.lb, limited.ub)], dtype=float)


def symmetric(n: int, product: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
    return LinearOperator((n, n), lambda p: product(np.ravel(p)), dtype=float)


def linear(A: Any, b: Any) -> NonlinearConstraint:
    zero = sparse.csr_array((A.shape[1], A.shape[1]))
    return NonlinearConstraint(lambda x: A @ x - b, 0, 0, jac=lambda x: A, hess=lambda x, v: zero)
