"""A projector from an orthonormal basis of the rows of a dense Jacobian."""

import math
from contextlib import suppress

import numpy as np

from ..arrays import Array, at_least, count, highest, largest, lazy
from ..margins import ABOVE_ERROR, TIGHT
from ..matrices import Matrix
from .base import Projector, row_lengths

_PAPER_CUTOFF = 1e-10  # of max(1, largest singular value): where the paper's SVD is truncated

_LEAST_NOISE = 1e4  # roundings: the noise assumed in an exact J
_WELL_CONDITIONED = 10  # the largest entry of W at which squaring J costs Q only a few digits
_RANK_MARGIN = 0.03  # the noise times the largest entry of W, from which the rank is in doubt


class DenseProjector(Projector):
    """Holds J = BQ, where Q has orthonormal rows and B has full column rank, and W = pinv(B).

    With `cutoff` (the relative noise of J) the rank is judged on rows of unit length. Without it
    the paper's rule applies: an SVD of J, truncated at 1e-10 max(1, largest singular value).
    """

    name, is_dense = "dense", True

    def __init__(self, J: Matrix, cutoff: float | None) -> None:
        super().__init__(J)
        A, eps = J.to_dense(), J.space.eps
        self._A, self._xp = A, J.space.xp
        if cutoff is None:
            U, s, Vt = self._xp.linalg.svd(A, full_matrices=False)
            rank = count(s > max(_PAPER_CUTOFF, ABOVE_ERROR * eps) * max(highest(s), 1.0))
            self._Q, self._W = Vt[:rank, :], (U[:, :rank] / s[:rank]).T
            return
        lengths = row_lengths(J)
        A = A / lengths[:, None]
        may_square = J.space.on_host and A.dtype == float  # single precision has no digits to spare
        if factors := (may_square and _cholesky_qr(A)) or self._qr(A, cutoff):
            self._Q, self._W = factors[0], factors[1] / lengths
            return
        V, s, Ut = self._xp.linalg.svd(A.T, full_matrices=False)
        rank = count(s > max(cutoff, ABOVE_ERROR * eps * math.sqrt(max(A.shape))) * highest(s))
        self._Q = V[:, :rank].T
        if rank in (0, A.shape[0]):
            self._W = Ut[:rank, :] / s[:rank][:, None] / lengths
        else:  # least squares must weigh the rows as J does
            U, s, Zt = self._svd
            self._W = Zt.T @ (U / at_least(s, eps * eps * highest(s))).T

    def _qr(self, A: Array, cutoff: float) -> tuple[Array, Array] | None:
        """Q and W with WA = Q, unless A is too near a matrix of lower rank."""
        linalg, most = self._xp.linalg, _RANK_MARGIN / max(cutoff, _LEAST_NOISE * self.J.space.eps)
        Q, R = linalg.qr(A.T)
        if A.shape[0] > A.shape[1] or not self._xp.all(most * abs(linalg.diagonal(R)) > 1):
            return None
        W = linalg.inv(R).T
        return (Q.T, W) if largest(W) < most else None

    @lazy
    def _svd(self) -> tuple[Array, Array, Array]:
        """The SVD of B, which makes a solve with any damping cheap."""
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


def _cholesky_qr(A: np.ndarray) -> tuple[Array, Array] | None:
    """Q and W from AA', which is quicker than QR, if the rows are far from dependent."""
    with suppress(np.linalg.LinAlgError):
        if largest(W := np.linalg.inv(np.linalg.cholesky(A @ A.T))) < _WELL_CONDITIONED:
            return W @ A, W
    return None
