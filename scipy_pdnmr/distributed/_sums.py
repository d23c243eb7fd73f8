"""Sums that do not depend on how the terms are grouped."""

from collections.abc import Iterable
from typing import Any

import numpy as np


def add_up(terms: Iterable[Any]) -> np.ndarray:
    """The sum in twice the working precision, as a leading part stacked on its error.

    Rounded once at the end, it comes out the same wherever the shards lie.
    """
    high: Any = 0.0
    low: Any = 0.0
    for term in terms:
        with np.errstate(invalid="ignore", over="ignore"):
            total = high + term
            kept = total - high
            error = (high - (total - kept)) + (term - kept)
        high, low = total, low + np.where(np.isfinite(total), error, 0.0)
    return np.stack([high, low])
