"""A projector that needs only products with J and its transpose."""

from ..arrays import Array, Map, lazy
from ..lsmr import lsmr
from ..matrices import Dense, Matrix, Sparse
from .base import TIGHT, Projector, gram_solve, row_lengths


class LsmrProjector(Projector):
    """Every operation is one LSMR solve; with a preconditioner, conjugate gradients on JJ'."""

    name = "lsmr"

    def __init__(self, J: Matrix, cutoff: float, preconditioner: Map | None = None) -> None:
        super().__init__(J)
        self._cutoff, self._preconditioner = cutoff, preconditioner

    @lazy
    def _balanced(self) -> tuple[Array | None, Matrix]:
        """Row weights and the weighted J. Estimated lengths would spoil rows that are equal."""
        if not isinstance(self.J, Dense | Sparse):
            return None, self.J
        weights = 1 / row_lengths(self.J)
        return weights, self.J.scaled(weights, None)

    def _dual(self, b: Array, M: Map, accuracy: float) -> Array:
        accuracy = max(accuracy, 100 * self.J.space.eps)
        return gram_solve(self.J, b, 0.0, M, accuracy, 10 * self.J.shape[0] + 20, spread=1e12)[0]

    def project(self, u: Array, accuracy: float = TIGHT) -> Array:
        # Through the multipliers: then |JPu| is what LSMR makes small, whatever the rank.
        return u + self.J.tdot(self.multipliers(u, accuracy))

    def solve(self, b: Array, damping: float = 0.0, accuracy: float = TIGHT) -> Array:
        if self._preconditioner is not None and not damping:
            return self.J.tdot(self._dual(b, self._preconditioner, accuracy))
        atol = max(self._cutoff, 1e-4 * accuracy)
        return lsmr(self.J, b, btol=accuracy, atol=atol, damping=damping)

    def multipliers(self, g: Array, accuracy: float = TIGHT) -> Array:
        if self._preconditioner is not None:
            return -self._dual(self.J.dot(g), self._preconditioner, accuracy)
        weights, A = self._balanced
        transposed = Matrix((A.shape[1], A.shape[0]), A.tdot, A.dot, A.space)
        y = lsmr(transposed, -g, btol=0.0, atol=max(self._cutoff, 1e-2 * accuracy))
        return y if weights is None else weights * y
