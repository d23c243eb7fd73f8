"""A projector from a sparse factorisation of JJ', with refinement."""

import numpy as np

from ..arrays import Array, Map, lazy, norm
from ..margins import ABOVE_ERROR, DOUBLE_EPS, TIGHT
from ..matrices import Matrix, Sparse
from .base import Projector, row_lengths
from .gram import gram_factor

_REFINEMENTS = 4  # each cuts the error by the ratio of the shift to an eigenvalue of JJ'


class SparseProjector(Projector):
    """The factor is shifted to survive redundant rows; refinement removes the shift."""

    name = "sparse"

    def __init__(self, J: Matrix, cutoff: float) -> None:
        super().__init__(J if J.is_sparse else Sparse(J.to_sparse(), J.space))
        self._floor = ABOVE_ERROR * max(cutoff * cutoff, DOUBLE_EPS)
        self._noisy = cutoff * cutoff > DOUBLE_EPS  # it shows in JJ'
        self._orthogonal = np.bincount(self.J.to_sparse().indices, minlength=1).max() <= 1

    @lazy
    def _undamped(self) -> Map:
        return self._factorise(0.0)

    def _factorise(self, damping: float) -> Map:
        """The inverse of JJ' + damping, from rows of unit length."""
        lengths = np.sqrt(row_lengths(self.J) ** 2 + damping)
        shift = np.maximum(damping / lengths**2, self._floor)
        # A zero row would otherwise get a multiplier of 1 / floor.
        shift[self.J.row_norms < 0.5 * row_lengths(self.J)] = 1.0
        if self._orthogonal:
            diagonal = self.J.row_norms**2 + shift * lengths**2
            return lambda b: b / diagonal
        solve = gram_factor(self.J.scaled(1 / lengths, None).to_sparse(), shift)
        return lambda b: (solve(b.astype(float) / lengths) / lengths).astype(b.dtype, copy=False)

    def _dual(self, b: Array, damping: float, accuracy: float) -> Array:
        """(JJ' + damping)^-1 b."""
        M = self._factorise(damping) if damping else self._undamped
        accuracy = max(accuracy, ABOVE_ERROR * self.J.space.eps)
        J, y = self.J, M(b)
        # A Krylov method would also resolve the directions in which J' is only rounding or noise.
        for _ in range(0 if self._orthogonal or self._noisy else _REFINEMENTS):
            r = b - J.dot(J.tdot(y)) - damping * y
            if not norm(r) > accuracy * norm(b):
                break
            y = y + M(r)
        return y

    def solve(self, b: Array, damping: float = 0.0, accuracy: float = TIGHT) -> Array:
        return self.J.tdot(self._dual(b, damping, accuracy))

    def multipliers(self, g: Array, accuracy: float = TIGHT) -> Array:
        return -self._dual(self.J.dot(g), 0.0, accuracy)
