"""The products with one matrix, and the vectors that they are taken with."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Product = Callable[[np.ndarray], np.ndarray]

_LIGHTEST = 0.25  # a smaller weight would push its column's entries towards the noise


class TooDense(Exception):
    """The matrix needs more products than its sparsity would save."""


class NotFinite(Exception):
    """A product holds NaN or infinity, so it says nothing about the pattern."""


class Probes(NamedTuple):
    """Every vector has its entries in [0, 1], so a difference along it respects the bounds."""

    shape: tuple[int, int]
    product: Product
    transposed: Product | None
    rng: np.random.Generator

    def weights(self, size: int) -> np.ndarray:
        """Random, so that the entries of a row do not cancel."""
        return self.rng.uniform(_LIGHTEST, 1.0, size)

    def columns(self, which: np.ndarray | slice, weights: np.ndarray | float = 1.0) -> np.ndarray:
        """A weighted sum of columns."""
        p = np.zeros(self.shape[1])
        p[which] = weights
        y = np.array(self.product(p), dtype=float)  # the product may reuse a buffer
        if not np.isfinite(y).all():
            raise NotFinite
        return y

    def row(self, i: np.integer) -> np.ndarray:
        assert self.transposed is not None
        return self._replace(shape=self.shape[::-1], product=self.transposed).columns(
            slice(i, i + 1)
        )
