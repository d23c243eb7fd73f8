"""The finite limits of a vector, as one list of one-sided bounds."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, Space, Subset, take, to_host
from .._linalg.margins import BEYOND_DOUBT
from .lengths import HAIR

_SHORTER_PUSHES = 1, 1e-2, 1e-5, 1e-10, 0  # for a start at which the functions fail


class Sides:
    """Lower limits first, then upper ones. Each has a gap, which is positive inside."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray, space: Space) -> None:
        has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
        self._lower, self._upper = Subset(has_lower, space), Subset(has_upper, space)
        where = np.concatenate((np.flatnonzero(has_lower), np.flatnonzero(has_upper)))
        sign = np.repeat([1.0, -1.0], [self._lower.size, self._upper.size])
        level = np.where(sign > 0, lower[where], upper[where])
        self.size, self._where = where.size, space.exact(where)
        self.sign, self.level = space.array(sign), space.array(level)
        self.lone = space.array(has_lower[where] != has_upper[where])  # no opposite limit
        self.widths = space.array((upper - lower)[where])

    def gather(self, values: Array) -> Array:
        return take(values, self._where)

    def gaps(self, values: Array) -> Array:
        return self.sign * (self.gather(values) - self.level)

    def scatter(self, weights: Array) -> Array:
        """For each entry of the vector, the sum of the weights of its sides."""
        if isinstance(weights, np.ndarray):
            sums = np.bincount(self._where, weights, self._lower.whole)
            return sums.astype(weights.dtype, copy=False)
        count = self._lower.size
        return self._lower.spread(weights[:count]) + self._upper.spread(weights[count:])


class Trend(NamedTuple):
    """The gaps of some limits and their multipliers, now and at an earlier iterate."""

    gaps: Array
    z: Array
    earlier: tuple[Array, Array] | None
    split: Callable[[Array], tuple[Array, Array]]  # sums values by unknown, and by row


def pushed_start(
    x0: Array, lower: np.ndarray, upper: np.ndarray, push: float, space: Space
) -> Iterator[Array]:
    """x0 with the entries that lie on a bound or beyond it moved inside, by less and less."""
    x = to_host(x0)
    # An entry that is inside already may be small for a reason.
    stays = x == np.clip(x, *margins(lower, upper, max(HAIR, BEYOND_DOUBT * space.eps)))
    for share in _SHORTER_PUSHES:
        yield space.array(np.where(stays, x, np.clip(x, *margins(lower, upper, share * push))))


def margins(lower: np.ndarray, upper: np.ndarray, by: float) -> tuple[np.ndarray, np.ndarray]:
    def margin(limit: np.ndarray) -> np.ndarray:
        size = np.maximum(1.0, np.abs(np.where(np.isfinite(limit), limit, 0.0)))
        return by * np.minimum(size, upper - lower)

    return lower + margin(lower), upper - margin(upper)
