"""Groups the columns of a sparse Jacobian that one evaluation can difference together."""

from typing import Any

import numpy as np
from scipy import sparse


class Pattern:
    """A sparsity pattern whose columns are coloured so that no two of a colour share a row."""

    def __init__(self, sparsity: Any, shape: tuple[int, int], name: str) -> None:
        matrix = sparse.csc_array(
            sparsity if sparse.issparse(sparsity) else np.atleast_2d(sparsity)
        )
        if matrix.shape != shape:
            raise ValueError(f"{name} has shape {matrix.shape}; expected {shape}")
        matrix = sparse.csc_array(matrix != 0)
        self.shape = shape
        self.rows, self.columns = matrix.tocoo().coords
        self.colours = _colour(matrix)
        count = int(self.colours.max(initial=-1)) + 1
        self.groups = _split(self.colours, count)  # the columns of each colour
        self.entries = _split(self.colours[self.columns], count)  # and its entries


def _colour(matrix: sparse.csc_array) -> np.ndarray:
    """Give each column the first colour that none of its rows has seen."""
    seen = [0] * matrix.shape[0]  # a bit for each colour
    indices, ends = matrix.indices.tolist(), matrix.indptr.tolist()
    colours = []
    for start, end in zip(ends, ends[1:], strict=False):
        rows, taken = indices[start:end], 0
        for row in rows:
            taken |= seen[row]
        bit = ~taken & (taken + 1)
        for row in rows:
            seen[row] |= bit
        colours.append(bit.bit_length() - 1)
    return np.array(colours, dtype=int)


def _split(labels: np.ndarray, count: int) -> list[np.ndarray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])
