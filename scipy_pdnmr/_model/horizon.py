"""Limits such as 1e12, which modellers write for none. A run ignores them unless it gets there."""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, largest, to_host
from .model import Limits

_FAR = 1e8  # times the size of a value, or 1


class HorizonReached(Exception):
    """A value is so large that it may break a limit which was left out."""


class Near(NamedTuple):
    """Limits without the far ones."""

    lower: np.ndarray
    upper: np.ndarray
    horizon: float  # the size of the nearest that was left out


def near_limits(limits: Limits, sizes: Array) -> Near:
    sides = np.array([-limits.host_lower, limits.host_upper])
    far = (sides > _FAR * np.maximum(abs(to_host(sizes)), 1.0)) & ~limits.equal
    lower, upper = np.where(far, np.inf, sides)
    return Near(-lower, upper, sides[far].min(initial=np.inf))


def check_horizon(values: Array, horizon: float) -> None:
    if horizon < np.inf and largest(values) > horizon:
        raise HorizonReached
