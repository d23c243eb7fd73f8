"""Which products give the entries of a matrix whose pattern is known."""

import numpy as np
from scipy import sparse

from ..._linalg.matrices import Pattern
from .colouring import by_columns, first_fit, long_rows, split
from .probes import Probes


class Plan:
    """One product for each colour of columns, and a transposed one for each long row.

    The pattern is given by sorted keys: row times the number of columns, plus column.
    """

    def __init__(
        self, keys: np.ndarray, shape: tuple[int, int], symmetric: bool, has_rows: bool
    ) -> None:
        self.keys, self.shape, self.symmetric, self.has_rows = keys, shape, symmetric, has_rows
        rows, columns = np.divmod(keys, max(shape[1], 1))
        counts = np.bincount(rows, minlength=shape[0])
        starts = np.append(0, np.cumsum(counts))
        self.pattern = Pattern(sparse.csr_array((np.arange(keys.size), columns, starts), shape))
        alone = long_rows(counts, 1.0) & has_rows & (not symmetric)
        if symmetric:
            read, colours = _symmetric_colours(rows, columns, counts)
            mirror = self.pattern.array(np.arange(keys.size)).tocsc().data
        else:
            read, mirror = np.flatnonzero(~alone[rows]), np.arange(keys.size)
            matrix = by_columns(rows[read], columns[read], shape)
            colours = first_fit(matrix, matrix)
        used, count = np.flatnonzero(np.bincount(columns[read])), int(colours.max(initial=0)) + 1
        groups = zip(split(colours[used], count), split(colours[columns[read]], count), strict=True)
        self._groups = [
            (used[j], rows[read[k]], read[k], mirror[read[k]]) for j, k in groups if k.size
        ]
        self._rows = [(i, slice(*starts[i : i + 2])) for i in np.flatnonzero(alone)]
        self.cost = len(self._groups) + len(self._rows)

    def matrix(self, probes: Probes) -> sparse.csr_array:
        """Every matrix made here has the very same index arrays."""
        A = self.pattern.array(np.zeros(self.keys.size))
        for columns, rows, places, mirrored in self._groups:
            A.data[places] = A.data[mirrored] = probes.columns(columns)[rows]
        for i, span in self._rows:
            A.data[span] = probes.row(i)[A.indices[span]]
        return A


def _symmetric_colours(
    rows: np.ndarray, columns: np.ndarray, counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The entries to read, each pair in the shorter of its two rows; and the columns' colours.

    Entries that are not read may share a colour, so a dense row costs one product.
    """
    n, rank = counts.size, np.argsort(np.argsort(-counts, kind="stable"))
    is_read = rank[columns] <= rank[rows]
    # Row i holds the colours of all its entries, and row n + i those of the ones that are read.
    # A column with nothing off the diagonal meets no other, and can skip the slow loop.
    size = int(rank[columns[rows != columns]].max(initial=-1)) + 1
    coupled = rank[columns] < size
    i, j, both = rows[coupled], rank[columns[coupled]], is_read[coupled]
    looks = by_columns(i + n * ~both, j, (2 * n, size))
    marks = by_columns(np.append(i, n + i[both]), np.append(j, j[both]), (2 * n, size))
    colours = np.append(first_fit(looks, marks), np.zeros(n - size, dtype=int))
    return np.flatnonzero(is_read), colours[rank]
