"""Rows such as x >= 0, taken as bounds too once a function has failed beyond one.

Steps and differences may break a row, but never a bound.
"""

import numpy as np

from .._linalg.arrays import Array
from .._model.model import BlackBox, Evaluation, Limits

_STRAIGHT = 1e-6  # the share by which a secant may miss the slope of a row that counts as linear


class Fences:
    """For each unknown's lower and upper bound, the row that it stands for and that row's slope."""

    def __init__(self, model: BlackBox) -> None:
        self.model = model
        self._rows = self._slopes = np.zeros((2, 0))

    def put_up(self, here: Evaluation) -> bool:
        """Narrow the model's bounds, if it has just failed on or beyond such a row."""
        model, there = self.model, self.model.failed_at
        model.failed_at = None
        if there is None or not model.space.on_host or (J := here.J.to_entries()) is None:
            return False
        limits, n = model.rows, here.x.size
        J = J.where(J.values != 0)
        i, j, a = J.where(np.bincount(J.rows, minlength=limits.size)[J.rows] == 1)
        secants = (there.c - here.c)[i] / (there.x - here.x)[j]
        sides = np.array([limits.lower[i], limits.upper[i]])
        sides = np.sort(here.x[j] + (sides - here.c[i]) / secants, axis=0) * [[-1], [1]]
        old, x = np.array([-model.bounds.lower, model.bounds.upper]), [[-1], [1]] * here.x[j]
        new = (abs(secants - a) <= _STRAIGHT * abs(a)) & (x <= sides) & (sides < old[:, j])
        if not self._rows.size:
            self._rows, self._slopes = np.zeros((2, n), dtype=int), np.full((2, n), np.inf)
        new &= np.isinf(self._slopes[:, j]) & ~(limits.equal[i] | model.bounds.equal[j])
        if not (new & ([[-1], [1]] * there.x[j] >= sides)).any():
            return False
        for side, k in sorted(np.argwhere(new).tolist(), key=lambda at: -sides[at[0], at[1]]):
            old[side, j[k]], self._rows[side, j[k]] = sides[side, k], i[k]
            self._slopes[side, j[k]] = secants[k]
        model.bounds.narrow(-old[0], old[1])
        left = np.array([limits.lower, limits.upper])
        side, j = np.nonzero(np.isfinite(self._slopes))
        side = side ^ (self._slopes[side, j] < 0), self._rows[side, j]
        left[side] = np.where(side[0], np.inf, -np.inf)
        model.unfenced = Limits(left[0], left[1], model.space)
        return True

    def as_given(self, x: Array, rows: Array, bounds: Array) -> tuple[Array, Array]:
        """Multipliers or marks of the rows and the bounds, with each fence's moved to its row."""
        if not self._rows.size:
            return rows, bounds
        box = self.model.bounds
        nearer = 1 * (box.upper - x < x - box.lower), np.arange(x.size)
        slopes = self._slopes[nearer]
        moved = rows + np.bincount(self._rows[nearer], bounds / slopes, rows.size)
        return moved.astype(rows.dtype), bounds * np.isinf(slopes)
