"""A projector that needs only products with J and its transpose."""

from ..arrays import Array, Map, lazy, norm
from ..cr import Stop, conjugate_residual
from ..lsmr import lsmr
from ..margins import BEYOND_DOUBT, DELAY, TIGHT
from ..matrices import Matrix
from .base import Projector, row_lengths

# LSMR's tolerance on |A'r|, relative to the accuracy that the caller asks for.
_SOLVE_ATOL = 1e-4  # far lower, so that it ends only a solve whose residual cannot vanish
_MULTIPLIER_ATOL = 1e-2  # lower, since LSMR measures it against |A| |r|


class LsmrProjector(Projector):
    """Every operation is one LSMR solve; with a preconditioner, conjugate residual on JJ'."""

    name = "lsmr"

    def __init__(
        self, J: Matrix, cutoff: float, preconditioner: Map | None, deadline: float
    ) -> None:
        super().__init__(J)
        self._cutoff, self._preconditioner, self._deadline = cutoff, preconditioner, deadline

    @lazy
    def _balanced(self) -> tuple[Array | None, Matrix]:
        """Row weights and the weighted J. Estimated lengths would spoil rows that are equal."""
        if not self.J.is_explicit:
            return None, self.J
        weights = 1 / row_lengths(self.J)
        return weights, self.J.scaled(weights, None)

    def _dual(self, b: Array, M: Map, accuracy: float) -> Array:
        """(JJ')^-1 b, by conjugate residual preconditioned by M."""
        J, accuracy = self.J, max(accuracy, BEYOND_DOUBT * self.J.space.eps)
        stop = Stop(DELAY * (J.shape[0] + 2), residual=accuracy * norm(b))
        return conjugate_residual(lambda y: J.dot(J.tdot(y)), lambda y: y, -b, stop, M).d

    def project(self, u: Array, accuracy: float = TIGHT) -> Array:
        # Through the multipliers: then |JPu| is what LSMR makes small, whatever the rank.
        return u + self.J.tdot(self.multipliers(u, accuracy))

    def solve(self, b: Array, damping: float = 0.0, accuracy: float = TIGHT) -> Array:
        if self._preconditioner is not None and not damping:
            return self.J.tdot(self._dual(b, self._preconditioner, accuracy))
        atol = max(self._cutoff, _SOLVE_ATOL * accuracy)
        return lsmr(self.J, b, btol=accuracy, atol=atol, damping=damping, deadline=self._deadline)

    def multipliers(self, g: Array, accuracy: float = TIGHT) -> Array:
        if self._preconditioner is not None:
            return -self._dual(self.J.dot(g), self._preconditioner, accuracy)
        weights, A = self._balanced
        y = lsmr(
            A.transposed(),
            -g,
            btol=0.0,
            atol=max(self._cutoff, _MULTIPLIER_ATOL * accuracy),
            deadline=self._deadline,
        )
        return y if weights is None else weights * y
