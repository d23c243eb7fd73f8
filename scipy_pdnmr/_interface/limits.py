"""Reads bounds and the limits of constraint rows."""

from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._linalg.arrays import to_host

INFINITE = 1e20  # a limit of this size or more stands for none


def read_bounds(bounds: Any, n: int) -> tuple[np.ndarray, np.ndarray]:
    """The lower and upper bounds, from a `Bounds`, a sequence of pairs or None."""
    if isinstance(bounds, Bounds):
        return read_limits(bounds.lb, bounds.ub, n, "bounds")
    if isinstance(bounds, np.ndarray) and bounds.dtype.kind in "fiu" and bounds.shape[1:] == (2,):
        return read_limits(bounds[:, 0], bounds[:, 1], n, "bounds")
    try:
        pairs = [] if bounds is None else [(_end(a, -np.inf), _end(b, np.inf)) for a, b in bounds]
    except (TypeError, ValueError) as error:
        raise ValueError(
            "bounds must be a Bounds object or a sequence of (low, high) pairs of numbers or None"
        ) from error
    lower, upper = np.array(pairs or [(-np.inf, np.inf)]).T
    return read_limits(lower, upper, n, "bounds")


def _end(value: Any, missing: float) -> float:
    return missing if value is None else float(np.asarray(value).item())


def read_limits(lb: Any, ub: Any, size: int, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Both limits as `size` floats each, checked; errors call them `name`."""
    lower, upper = _side(lb, size, -np.inf, f"{name}.lb"), _side(ub, size, np.inf, f"{name}.ub")
    faults = {
        "a limit is NaN": np.isnan(lower) | np.isnan(upper),
        "the lower limit is above the upper one": lower > upper,
        "no finite value meets the limits": (lower == np.inf) | (upper == -np.inf),
    }
    for fault, where in faults.items():
        if where.any():
            i = int(where.argmax())
            raise ValueError(f"{name}[{i}]: {fault} (lb={lower[i]}, ub={upper[i]})")
    return lower, upper


def _side(values: Any, size: int, missing: float, name: str) -> np.ndarray:
    """One limit as `size` floats, with `missing` for None."""
    array = to_host(values).ravel()
    if array.dtype == object:
        array = np.array([_end(value, missing) for value in array])
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers; got {array.dtype}")
    if array.size not in (1, size):
        raise ValueError(f"{name} has shape {array.shape}; expected a number or shape ({size},)")
    array = np.full(size, array, dtype=float)
    return np.where(abs(array) >= INFINITE, np.copysign(np.inf, array), array)
