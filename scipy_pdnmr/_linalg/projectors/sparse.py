"""A projector from a sparse factorisation of JJ', with refinement."""

import numpy as np

from ..arrays import Array, highest
from ..margins import ABOVE_ERROR, DOUBLE_EPS, TIGHT
from ..matrices import Matrix, Sparse
from .base import Projector, gram_solve, row_lengths
from .gram import Factor, gram_factor

_SLOW_RATE = 0.1  # an older factor that cuts the error by less than this is replaced
_REFINEMENTS = 12  # steps, which reach that accuracy even near the slow rate
_SPREAD = 1e3  # of the unit stride: a longer one follows a direction that only the shift holds


class SparseProjector(Projector):
    """The factor is shifted to survive redundant rows; conjugate gradients remove the shift."""

    name = "sparse"

    def __init__(self, J: Matrix, cutoff: float, previous: Projector | None = None) -> None:
        super().__init__(J if J.is_sparse else Sparse(J.to_sparse(), J.space))
        self._floor = max(ABOVE_ERROR * cutoff * cutoff, ABOVE_ERROR * DOUBLE_EPS)
        self._noisy = cutoff > DOUBLE_EPS**0.5
        self._on_trial = False  # the factor is an older one that has yet to show its rate
        self._rate = 1.0
        self._damped: tuple[float, Factor] | None = None
        if previous and previous.factor and previous.factor.dear and not self._noisy:
            self.factor, self._on_trial = previous.factor, True

    def _factorise(self, damping: float) -> Factor:
        """A factor of JJ' + damping, made from rows of unit length."""
        lengths = np.sqrt(row_lengths(self.J) ** 2 + damping)
        shift = np.maximum(damping / lengths**2, self._floor)
        # A zero row would otherwise get a multiplier of 1 / floor.
        shift[self.J.row_norms < 0.5 * row_lengths(self.J)] = 1.0
        if np.bincount(self.J.to_sparse().indices, minlength=1).max() <= 1:  # orthogonal rows
            diagonal = self.J.row_norms**2 + shift * lengths**2
            return Factor(lambda b: b / diagonal, exact=True)
        factor = gram_factor(self.J.scaled(1 / lengths, None).to_sparse(), shift)
        return factor._replace(
            solve=lambda b: (factor.solve(b / lengths) / lengths).astype(b.dtype, copy=False)
        )

    def _dual(self, b: Array, accuracy: float) -> Array:
        """(JJ')^-1 b."""
        accuracy = max(accuracy, ABOVE_ERROR * self.J.space.eps)
        if self._on_trial and self.factor and highest(abs(b)) > 0:
            self._on_trial = False
            _, self._rate = gram_solve(self.J, b, 0.0, self.factor.solve, 0.0, 1)
            if not self._rate < _SLOW_RATE:
                self.factor = None  # free it before the next one is made
        if self.factor is None:
            self.factor, self._rate = self._factorise(0.0), 1.0
        if self.factor.exact or self._noisy:  # refinement would resolve the noise in J
            return self.factor.solve(b)
        y, self._rate = gram_solve(
            self.J,
            b,
            0.0,
            self.factor.solve,
            accuracy,
            _REFINEMENTS,
            self._rate,
            spread=_SPREAD,
            stride=1.0,
        )
        return y

    def solve(self, b: Array, damping: float = 0.0, accuracy: float = TIGHT) -> Array:
        if not damping:
            return self.J.tdot(self._dual(b, accuracy))
        if self._damped is None or self._damped[0] != damping:
            self._damped = damping, self._factorise(damping)
        return self.J.tdot(gram_solve(self.J, b, damping, self._damped[1].solve, accuracy, 4)[0])

    def multipliers(self, g: Array, accuracy: float = TIGHT) -> Array:
        return -self._dual(self.J.dot(g), accuracy)
