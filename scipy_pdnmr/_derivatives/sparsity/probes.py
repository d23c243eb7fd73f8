"""The products with one matrix, and the vectors that they are taken with."""

from collections.abc import Callable

import numpy as np

Product = Callable[[np.ndarray], np.ndarray]

_LIGHTEST = 0.25  # a smaller weight would push its column's entries towards the noise


class TooDense(Exception):
    """The matrix needs more products than its sparsity would save."""


class NotFinite(Exception):
    """A product holds NaN or infinity, so it says nothing about the pattern."""


class Probes:
    """Every vector has its entries in [0, 1], so a difference along it respects the bounds."""

    def __init__(
        self,
        shape: tuple[int, int],
        product: Product,
        transposed: Product | None,
        rng: np.random.Generator,
    ) -> None:
        self.shape, self.rng = shape, rng
        self._product, self._transposed = product, transposed
        self.has_rows = transposed is not None

    def weights(self, size: int) -> np.ndarray:
        """Random, so that the entries of a row do not cancel."""
        return self.rng.uniform(_LIGHTEST, 1.0, size)

    def times(self, p: np.ndarray) -> np.ndarray:
        """A vector of its own, even if the product reuses a buffer or writes into its argument."""
        return _finite(np.array(self._product(p.copy()), dtype=float))

    def columns(self, which: np.ndarray, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """A weighted sum of columns, valid until the next product."""
        p = np.zeros(self.shape[1])
        p[which] = weights
        return _finite(self._product(p))

    def row(self, i: int | np.integer) -> np.ndarray:
        """One row, valid until the next product."""
        assert self._transposed is not None
        u = np.zeros(self.shape[0])
        u[i] = 1.0
        return _finite(self._transposed(u))


def _finite(y: np.ndarray) -> np.ndarray:
    if not np.isfinite(y).all():
        raise NotFinite
    return y
