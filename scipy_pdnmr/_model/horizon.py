"""Limits such as 1e12, which modellers write for none. A run ignores them unless it gets there."""

import numpy as np

from .._linalg.arrays import Array, largest, to_host
from .model import Limits

_FAR = 1e8  # times the size of a value, or 1


class HorizonReached(Exception):
    """A value is so large that it may break a limit which was left out."""


class Horizon:
    """`lower` and `upper` are the limits, without those that lie far beyond these `sizes`."""

    def __init__(self, limits: Limits, sizes: Array) -> None:
        sides = np.array([-limits.host_lower, limits.host_upper])
        far = (sides > _FAR * np.maximum(abs(to_host(sizes)), 1.0)) & ~limits.equal
        self.lower, self.upper = np.where(far, np.inf, sides) * [[-1], [1]]
        self._distance = sides[far].min(initial=np.inf)

    def check(self, values: Array) -> None:
        if self._distance < np.inf and largest(values) > self._distance:
            raise HorizonReached
