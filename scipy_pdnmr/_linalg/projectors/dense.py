"""A projector from an orthonormal basis of the rows of a dense Jacobian."""

import math

import numpy as np

from ..arrays import Array, at_least, highest, lazy, total
from ..matrices import Matrix
from .base import TIGHT, Projector, row_lengths


class DenseProjector(Projector):
    """Holds J = BQ, where Q has orthonormal rows and B has full column rank, and W = pinv(B).

    With `cutoff` (the relative noise of J) the rank is judged on rows of unit length. Without it
    the paper's rule applies: an SVD of J, truncated at 1e-10 max(1, largest singular value).
    """

    name = "dense"

    def __init__(self, J: Matrix, cutoff: float | None) -> None:
        super().__init__(J)
        A, eps = J.to_dense(), J.space.eps
        self._A, self._xp = A, J.space.xp
        if cutoff is None:
            U, s, Vt = self._xp.linalg.svd(A, full_matrices=False)
            rank = self._rank(s, max(1e-10, 10 * eps) * max(highest(s), 1.0))
            self._Q, self._W = Vt[:rank, :], (U[:, :rank] / s[:rank]).T
            return
        lengths = row_lengths(J)
        A = A / lengths[:, None]
        inverse = self._inverse_cholesky(A)
        if inverse is not None:
            self._Q, self._W = inverse @ A, inverse / lengths
            return
        V, s, Ut = self._xp.linalg.svd(A.T, full_matrices=False)
        rank = self._rank(s, max(cutoff, 10 * eps * math.sqrt(max(A.shape))) * highest(s))
        self._Q = V[:, :rank].T
        if rank in (0, A.shape[0]):
            self._W = Ut[:rank, :] / s[:rank][:, None] / lengths
        else:  # least squares must weigh the rows as J does
            U, s, Zt = self._svd
            self._W = Zt.T @ (U / at_least(s, eps * eps * highest(s))).T

    def _rank(self, s: Array, threshold: float) -> int:
        return round(total(self._xp.astype(s > threshold, s.dtype)))

    def _inverse_cholesky(self, A: Array) -> Array | None:
        """The inverse Cholesky factor of AA', unless A is too ill-conditioned for it."""
        if A.shape[0] > A.shape[1]:
            return None
        try:
            inverse = self._xp.linalg.inv(self._xp.linalg.cholesky(A @ A.T))
        except (np.linalg.LinAlgError, RuntimeError):  # PyTorch raises the second; JAX gives NaN
            return None
        # Q loses orthogonality as the square of the condition number.
        return inverse if highest(abs(inverse)) < 0.05 * self.J.space.eps**-0.25 else None

    @lazy
    def _svd(self) -> tuple[Array, Array, Array]:
        return self._xp.linalg.svd(self._A @ self._Q.T, full_matrices=False)

    def project(self, u: Array, accuracy: float = TIGHT) -> Array:
        return u - (self._Q @ u) @ self._Q

    def solve(self, b: Array, damping: float = 0.0, accuracy: float = TIGHT) -> Array:
        if not damping or not self._Q.shape[0]:
            return (self._W @ b) @ self._Q
        U, s, Zt = self._svd
        return ((b @ U) * s / (s * s + damping)) @ Zt @ self._Q

    def multipliers(self, g: Array, accuracy: float = TIGHT) -> Array:
        return -((self._Q @ g) @ self._W)
