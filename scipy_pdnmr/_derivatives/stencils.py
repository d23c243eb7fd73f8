"""Where a difference evaluates, within the bounds, and with which weights."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_TRIES, _SHORTER = 12, 0.1  # for a step that keeps to the keep_feasible rows
_EXTRAPOLATED = 14  # halvings of the longest step


class Region:
    """The points at which functions may be called."""

    def __init__(self, lower: np.ndarray, upper: np.ndarray) -> None:
        self.lower, self.upper = lower, upper
        self.allows: Callable[[np.ndarray], bool] | None = None
        self.backward = np.zeros(lower.size, dtype=bool)  # a step up has met a cliff

    def moved(self, x: np.ndarray, columns: Any, offsets: Any) -> np.ndarray:
        moved = x.astype(np.result_type(x, 1j) if np.iscomplexobj(offsets) else x.dtype)
        moved[columns] += offsets
        moved.real = np.minimum(np.maximum(moved.real, self.lower), self.upper)
        return moved

    def each_moved(self, x: np.ndarray, columns: np.ndarray, offsets: np.ndarray) -> Iterator[Any]:
        """One point for each column."""
        ends = self.moved(x, slice(None), offsets)
        for j in columns.tolist():
            point = x.astype(ends.dtype)
            point[j] = ends[j]
            yield point

    def room(self, x: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each variable may rise and fall, up to `wanted`."""
        rooms = np.minimum(self.upper - x, wanted), np.minimum(x - self.lower, wanted)
        if self.allows is None:
            return rooms
        for j in range(x.size):
            for _ in range(_TRIES):
                fits = [
                    room[j] > 0 and self.allows(self.moved(x, j, sign * room[j]))
                    for sign, room in zip((1, -1), rooms, strict=True)
                ]
                for fit, room in zip(fits, rooms, strict=True):
                    room[j] *= 1.0 if fit else 0.0 if any(fits) else _SHORTER
                if any(fits):
                    break
            else:
                rooms[0][j] = rooms[1][j] = 0.0
        return rooms

    def stencil(self, x: np.ndarray, h: np.ndarray, scheme: str) -> tuple[list[Any], list[Any]]:
        """For each variable, the offsets to evaluate at, and the weights of the changes there."""
        if scheme == "cs":
            return [1j * h], [1 / np.where(h > 0, h, np.inf)]
        up, down = self.room(x, 2 * h)
        needed = h if scheme == "2-point" else 2 * h
        forward = ((up >= needed) | (up >= down)) & ~(self.backward & (down >= needed))
        sign, room = np.where(forward, 1.0, -1.0), np.where(forward, up, down)

        def exact(offset: np.ndarray) -> np.ndarray:
            return np.minimum(np.maximum((x + offset).astype(x.dtype), self.lower), self.upper) - x

        if scheme == "2-point":
            a = exact(sign * np.minimum(h, room))
            return [a], [1 / np.where(a != 0, a, np.inf)]
        central = (np.minimum(up, down) >= h) & ~self.backward
        a = exact(np.where(central, h, sign * np.minimum(h, room / 2)))
        b = exact(np.where(central, -h, 2 * a))
        usable = (a != 0) & (b != 0) & (a != b)
        p, q = np.where(usable, a, 1.0), np.where(usable, b, 2.0)
        weights = [usable * q / (p * (q - p)), usable * p / (q * (p - q))]
        return [a * usable, b * usable], weights


def extrapolate(
    along: Callable[[float], np.ndarray], longest: float, method: str = "central"
) -> tuple[np.ndarray, np.ndarray]:
    """The derivative of `along` at 0 and its error, from steps no longer than `longest`."""
    import numdifftools  # slow to import, and seldom needed

    steps = numdifftools.MaxStepGenerator(
        longest, step_ratio=2, num_steps=_EXTRAPOLATED, step_nom=1
    )
    derivative = numdifftools.Derivative(
        lambda t: along(float(t)), step=steps, method=method, full_output=True
    )
    found = derivative(0.0)
    info = found if hasattr(found, "error_estimate") else found[1]  # older versions give a pair
    return np.ravel(found[0]), np.ravel(info.error_estimate)
