"""A sparsity pattern as sorted keys: row times the number of columns, plus column."""

import copy

import numpy as np
from scipy import sparse


class Structure:
    def __init__(self, keys: np.ndarray, shape: tuple[int, int]) -> None:
        self.keys, self.shape = keys, shape
        self.rows = keys // max(shape[1], 1)
        self.columns = keys - self.rows * shape[1]
        self.counts = np.bincount(self.rows, minlength=shape[0])
        index = np.int32 if max(keys.size, *shape) <= np.iinfo(np.int32).max else np.int64
        indptr = np.append(0, np.cumsum(self.counts)).astype(index)
        self.ones = sparse.csr_array(
            (np.ones(keys.size), self.columns.astype(index), indptr), shape
        )
        self.ones.has_canonical_format = True

    def matrix(self, data: np.ndarray) -> sparse.csr_array:
        """Every matrix made here has the very same index arrays."""
        matrix = copy.copy(self.ones)
        matrix.data = data
        return matrix


def by_columns(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csc_array:
    return sparse.csc_array((np.ones(rows.size, dtype=bool), (rows, columns)), shape)
