"""A sparse pattern that is worked out once, and filled with values many times."""

from typing import Any

import numpy as np
from scipy import sparse


class Pattern:
    """Values at one place add up. A symmetric matrix is given by one of each pair of entries."""

    def __init__(
        self, rows: Any, columns: Any, shape: tuple[int, int], symmetric: bool = False
    ) -> None:
        i, j = np.asarray(rows, dtype=np.int64), np.asarray(columns, dtype=np.int64)
        self.size, sources = i.size, np.arange(i.size)
        if symmetric:
            off = i != j
            i, j, sources = np.r_[i, j[off]], np.r_[j, i[off]], np.r_[sources, sources[off]]
        keys, places = np.unique(i * shape[1] + j, return_inverse=True)
        self._sum = sparse.csr_array((np.ones(i.size), (places, sources)), (keys.size, self.size))
        self._ones = sparse.csr_array((np.ones(keys.size), np.divmod(keys, shape[1])), shape)

    def __call__(self, values: np.ndarray) -> sparse.csr_array:
        parts = self._sum @ values, self._ones.indices.copy(), self._ones.indptr.copy()
        return sparse.csr_array(parts, self._ones.shape)
