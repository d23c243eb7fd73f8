"""Rows such as x >= 0, taken as bounds once the objective has failed beyond one.

Steps and differences may break a row, but never a bound.
"""

import numpy as np

from .._linalg.arrays import Array
from .._model.model import BlackBox, Evaluation, Limits

_STRAIGHT = 1e-6  # the share by which a secant may miss the slope of a row that counts as linear


class Fences:
    def __init__(self, model: BlackBox) -> None:
        self.model = model
        # The row and its slope, by the side of the bound (0 is the lower one) and the unknown.
        self._rows: dict[tuple[int, int], tuple[int, float]] = {}

    def put_up(self, here: Evaluation) -> bool:
        """Narrow the model's bounds, if it has just failed on or beyond such a row.

        Each row qualifies that holds `here`, has one unknown, and is straight up to the failure.
        """
        model, there = self.model, self.model.failed_at
        model.failed_at = None
        if there is None or not model.space.on_host or (J := here.J.to_entries()) is None:
            return False
        rows, J = model.unfenced or model.rows, J.where(J.values != 0)
        i, j, a = J.where((np.bincount(J.rows)[J.rows] == 1) & ~rows.equal[J.rows])
        slopes = (there.c - here.c)[i] / (there.x - here.x)[j]
        limits = np.array([rows.lower, rows.upper])
        levels = np.sort(here.x[j] + (limits[:, i] - here.c[i]) / slopes, axis=0)
        box, sign = np.array([model.bounds.lower, model.bounds.upper]), np.array([[-1], [1]])
        new = (sign * here.x[j] <= sign * levels) & (sign * levels < sign * box[:, j])
        new &= abs(slopes - a) <= _STRAIGHT * abs(a)
        if not (new & (sign * there.x[j] >= sign * levels)).any():
            return False
        for side, k in np.argwhere(new).tolist():
            room = sign[side, 0] * (levels[side, k] - box[:, j[k]])
            if room[side] < 0 < room[1 - side]:  # the tightest row so far, and it leaves a range
                box[side, j[k]], self._rows[side, j[k]] = levels[side, k], (i[k], slopes[k])
                end = side if slopes[k] > 0 else 1 - side
                limits[end, i[k]] = sign[end, 0] * np.inf
        changed = bool((box != [model.bounds.lower, model.bounds.upper]).any())
        model.bounds.narrow(box[0], box[1])
        model.unfenced = Limits(limits[0], limits[1], model.space)
        return changed

    def as_given(self, x: Array, rows: Array, bounds: Array) -> tuple[Array, Array]:
        """Multipliers or marks of the rows and the bounds, with each fence's moved to its row."""
        if self._rows:
            box, rows, bounds = self.model.bounds, rows.copy(), bounds.copy()
            for (side, j), (i, slope) in self._rows.items():
                if bounds[j] and side == (box.upper[j] - x[j] < x[j] - box.lower[j]):
                    rows[i], bounds[j] = bounds[j] / slope, 0
        return rows, bounds
