"""A projector from a sparse factorisation of JJ', with refinement."""

import numpy as np

from ..arrays import Array, highest
from ..matrices import Matrix, Sparse
from .base import TIGHT, Projector, gram_solve, row_lengths
from .gram import Factor, GramFactoriser

_SLOW_RATE = 0.1  # an older factor that cuts the error by less than this is replaced


class SparseProjector(Projector):
    """The factor is shifted to survive redundant rows; conjugate gradients remove the shift."""

    name = "sparse"

    def __init__(self, J: Matrix, cutoff: float, previous: Projector | None = None) -> None:
        super().__init__(J if isinstance(J, Sparse) else Sparse(J.to_sparse(), J.space))
        self._floor = max(10 * cutoff * cutoff, 2e-15)
        self._noisy = cutoff > 1e-8
        self._factoriser: GramFactoriser = GramFactoriser()
        self._factor: Factor | None = None
        self._on_trial = False  # the factor is an older one that has yet to show its rate
        self._rate = 1.0
        self._damped: tuple[float, Factor] | None = None
        if isinstance(previous, SparseProjector):
            self._factoriser = previous._factoriser
            if previous._factor and previous._factor.dear and not self._noisy:
                self._factor, self._on_trial = previous._factor, True

    def _factorise(self, damping: float) -> Factor:
        lengths = np.sqrt(row_lengths(self.J) ** 2 + damping)
        shift = np.maximum(damping / lengths**2, self._floor)
        # A zero row would otherwise get a multiplier of 1 / floor.
        shift[self.J.row_norms < 0.5 * row_lengths(self.J)] = 1.0
        factor = self._factoriser(self.J.scaled(1 / lengths, None).to_sparse(), shift)
        return factor._replace(
            solve=lambda b: (factor.solve(b / lengths) / lengths).astype(b.dtype, copy=False)
        )

    def _dual(self, b: Array, accuracy: float) -> Array:
        """(JJ')^-1 b."""
        accuracy = max(accuracy, 10 * self.J.space.eps)
        if self._on_trial and self._factor and highest(abs(b)) > 0:
            self._on_trial = False
            _, self._rate = gram_solve(self.J, b, 0.0, self._factor.solve, 0.0, 1)
            if not self._rate < _SLOW_RATE:
                self._factor = None  # free it before the next one is made
        if self._factor is None:
            self._factor, self._rate = self._factorise(0.0), 1.0
        if self._factor.exact or self._noisy:  # refinement would resolve the noise in J
            return self._factor.solve(b)
        y, self._rate = gram_solve(
            self.J, b, 0.0, self._factor.solve, accuracy, 12, self._rate, spread=1e3, stride=1.0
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
