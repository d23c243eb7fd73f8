"""Gathers entries into one symmetric matrix whose pattern only ever grows."""

import numpy as np
from scipy import sparse

from ..entries import Entries, union


class Assembly:
    """`upper` is the upper triangle by columns. It is one object until the pattern grows, and
    `lower` is its transpose, with the same values.

    Users' matrices drop and regain entries between calls, so every place once seen is kept.
    """

    def __init__(self, size: int) -> None:
        self.size = size
        self._keys = np.arange(size) * (size + 1)  # row * size + column, sorted
        self._places = np.zeros(0, dtype=int)

    def fill(self, *parts: Entries) -> bool:
        """Take new values for the lower triangle, and tell whether the pattern has grown."""
        keys = np.concatenate([p.rows.astype(np.int64) * self.size + p.columns for p in parts])
        size = self._keys.size
        if not np.array_equal(keys, self._keys.take(self._places)):
            self._keys = union(keys, self._keys)
            self._places = np.searchsorted(self._keys, keys)
        del keys  # a run takes the most memory in the next lines
        if (grown := self._keys.size > size) or not hasattr(self, "upper"):
            self._build()
        values = np.concatenate([part.values for part in parts])
        self.upper.data[:] = np.bincount(self._places, values, self._keys.size)
        return grown

    def _build(self) -> None:
        size, keys = self.size, self._keys
        index = np.int32 if keys.size <= np.iinfo(np.int32).max else np.int64
        starts = np.searchsorted(keys, size * np.arange(size + 1))
        self.diagonal_places = starts[1:] - 1
        pattern = (keys % size).astype(index), starts.astype(index)
        self.upper = sparse.csc_array((np.zeros(keys.size), *pattern), (size, size))
        self.lower = self.upper.T
        self.lower.data = self.upper.data

    @property
    def diagonal(self) -> np.ndarray:
        return self.upper.data[self.diagonal_places]

    def set_diagonal(self, values: np.ndarray) -> None:
        self.upper.data[self.diagonal_places] = values
