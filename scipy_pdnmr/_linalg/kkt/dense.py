"""A factor of a KKT matrix with dense blocks, by LAPACK."""

from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .ldl import Ldl


class Blocked(Ldl):
    """Two diagonal blocks go first, and the Schur complement is a dense matrix.

    One holds the slacks, which each touch one row. The other holds those rows, or else the
    unknowns that G leaves uncoupled, whichever are more. The first n places of K are G's.
    """

    def __init__(self, upper: Any, n: int) -> None:
        size = upper.shape[0]
        i, j = upper.indices, np.repeat(np.arange(size), np.diff(upper.indptr))
        in_G, in_J = (i < j) & (j < n), (i < n) & (j >= n)
        lone = np.arange(size) < n
        lone[i[in_G]] = lone[j[in_G]] = False
        slack = lone & (np.bincount(i[in_J], minlength=size) == 1)
        self._links = np.flatnonzero(in_J & slack[i])
        self._slacks, self._owners = i[self._links], j[self._links]
        rows, lone = np.bincount(self._owners, minlength=size) > 0, lone & ~slack
        second = rows if rows.sum() > lone.sum() else lone
        self._second, self._core = np.flatnonzero(second), np.flatnonzero(~(second | slack))
        self._diagonal = upper.indptr[1:] - 1
        # The core's entries, and below them the second block's rows, as one table.
        k, place = self._core.size, np.full(size, size)
        place[self._core], place[self._second] = np.arange(k), k + np.arange(self._second.size)
        low, high = np.minimum(place[i], place[j]), np.maximum(place[i], place[j])
        self._shape = k + self._second.size, k
        self._places = np.where((low < k) & (high < size), high * k + low, self._shape[0] * k)
        self.entries = k * (k / 2 + self._second.size)

    def factorise(self, upper: Any) -> int | None:
        data, (height, k) = upper.data, self._shape
        d = data[self._diagonal]
        self._pivots = d[self._slacks]
        self._ratios = data[self._links] / self._pivots
        d -= np.bincount(self._owners, self._ratios * data[self._links], d.size)
        table = np.zeros(height * k + 1)
        table[self._places] = data
        core, self._B = np.split(table[:-1].reshape(height, k), [k])
        np.fill_diagonal(core, d[self._core])
        self._d = d[self._second]
        if self._d.size:
            core -= self._B.T @ (self._B / self._d[:, None])
        # An older SciPy cannot solve with the symmetric factor, which then gives only the inertia.
        lu = None if hasattr(lapack, "dsytrs") else lapack.dgetrf(_mirrored(core))[:2]
        room = int(lapack.dsytrf_lwork(k)[0])
        factor, order, info = lapack.dsytrf(core.T, lwork=room, overwrite_a=True)
        self._solve = partial(lapack.dgetrs, *lu) if lu else partial(lapack.dsytrs, factor, order)
        # Each pivot of order two has one eigenvalue of each sign.
        D = np.concatenate((self._pivots, self._d, factor.diagonal()[order > 0]))
        if info or not (D.all() and np.isfinite(D).all()):
            return None
        return int(np.count_nonzero(D < 0) + np.count_nonzero(order < 0) // 2)

    def solve(self, b: np.ndarray) -> np.ndarray:
        u = b - np.bincount(self._owners, self._ratios * b[self._slacks], b.size)
        second = u[self._second] / self._d
        core = self._solve(u[self._core] - second @ self._B)[0]
        u[self._core], u[self._second] = core, second - self._B @ core / self._d
        u[self._slacks] = b[self._slacks] / self._pivots - self._ratios * u[self._owners]
        return u


def _mirrored(lower: np.ndarray) -> np.ndarray:
    return np.tril(lower) + np.tril(lower, -1).T
