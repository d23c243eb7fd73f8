"""A projector from an orthonormal basis of the rows of a dense Jacobian."""

import math

import numpy as np

from ..arrays import Array, at_least, highest, largest, lazy, total
from ..margins import ABOVE_ERROR, BEYOND_DOUBT, TIGHT
from ..matrices import Matrix
from .base import Projector, row_lengths

_PAPER_CUTOFF = 1e-10  # of max(1, largest singular value): where the paper's SVD is truncated

_LEAST_NOISE = 1e4  # roundings: the noise assumed in an exact J
_RANK_MARGIN = 0.03  # the noise times the largest entry of W, from which the rank is in doubt
_LAST_PASS = 0.05  # of eps^(-1/4): an inverse factor below this calls for no further pass
_FALSE_FACTOR = 0.1  # an entry of WGW' - I that shows a failed factorisation on a device


class DenseProjector(Projector):
    """Holds J = BQ, where Q has orthonormal rows and B has full column rank, and W = pinv(B).

    With `cutoff` (the relative noise of J) the rank is judged on rows of unit length. Without it
    the paper's rule applies: an SVD of J, truncated at 1e-10 max(1, largest singular value).
    """

    name, is_direct, is_dense, damps_cheaply = "dense", True, True, True

    def __init__(self, J: Matrix, cutoff: float | None) -> None:
        super().__init__(J)
        A, eps = J.to_dense(), J.space.eps
        self._A, self._xp = A, J.space.xp
        if cutoff is None:
            U, s, Vt = self._xp.linalg.svd(A, full_matrices=False)
            rank = self._rank(s, max(_PAPER_CUTOFF, ABOVE_ERROR * eps) * max(highest(s), 1.0))
            self._Q, self._W = Vt[:rank, :], (U[:, :rank] / s[:rank]).T
            return
        lengths = row_lengths(J)
        A = A / lengths[:, None]
        if factors := self._cholesky_qr(A, cutoff):
            self._Q, self._W = factors[0], factors[1] / lengths
            return
        V, s, Ut = self._xp.linalg.svd(A.T, full_matrices=False)
        rank = self._rank(s, max(cutoff, ABOVE_ERROR * eps * math.sqrt(max(A.shape))) * highest(s))
        self._Q = V[:, :rank].T
        if rank in (0, A.shape[0]):
            self._W = Ut[:rank, :] / s[:rank][:, None] / lengths
        else:  # least squares must weigh the rows as J does
            U, s, Zt = self._svd
            self._W = Zt.T @ (U / at_least(s, eps * eps * highest(s))).T

    def _rank(self, s: Array, threshold: float) -> int:
        return round(total(self._xp.astype(s > threshold, s.dtype)))

    def _cholesky_qr(self, A: Array, cutoff: float) -> tuple[Array, Array] | None:
        """Q and W with WA = Q, unless A is too near a matrix of lower rank."""
        (m, n), space = A.shape, self.J.space
        Q, W, shift = A, None, 0.0
        for _ in range(4 if m <= n else 0):
            gram = Q @ Q.T
            inverse = self._inverse_cholesky(gram + shift * space.eye(m) if shift else gram)
            if inverse is None:
                if shift or W is not None:
                    break
                shift = BEYOND_DOUBT * m * space.eps
                continue
            Q, W = inverse @ Q, inverse if W is None else inverse @ W
            if not largest(W) < _RANK_MARGIN / max(cutoff, _LEAST_NOISE * space.eps):
                break
            # A pass leaves Q orthogonal to about eps times the square of the inverse factor.
            if largest(inverse) < _LAST_PASS * space.eps ** (-1 / 4) and not shift:
                return Q, W
            shift = 0.0
        return None

    def _inverse_cholesky(self, gram: Array) -> Array | None:
        """The inverse factor, or None if `gram` is not positive definite."""
        space = self.J.space
        try:
            W = space.xp.linalg.inv(space.xp.linalg.cholesky(gram))
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        # JAX returns NaN where NumPy and PyTorch raise, and CuPy may return anything.
        valid = space.on_host or largest(W @ gram @ W.T - space.eye(W.shape[0])) < _FALSE_FACTOR
        return W if valid else None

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
