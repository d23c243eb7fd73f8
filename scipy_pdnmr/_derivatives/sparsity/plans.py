"""Which products give the entries of a matrix whose pattern is known."""

import numpy as np

from .colouring import first_fit, split
from .probes import Probes
from .structure import Structure, by_columns


class Plan:
    """One product for each colour of columns, and a transposed one for each row in `alone`."""

    def __init__(
        self,
        structure: Structure,
        colours: np.ndarray,
        read: np.ndarray,
        alone: np.ndarray | None = None,
        mirror: np.ndarray | None = None,
    ) -> None:
        """The entries `read` come from the colours, and are copied to their places in `mirror`."""
        self._structure, self._mirror = structure, mirror
        self._alone = [] if alone is None else alone.tolist()
        labels = colours[structure.columns[read]]
        count = int(labels.max(initial=-1)) + 1
        wanted = np.zeros(structure.shape[1], dtype=bool)
        wanted[structure.columns[read]] = True
        used = np.flatnonzero(wanted)
        groups = zip(split(colours[used], count), split(labels, count), strict=True)
        self._groups = [(used[j], read[k], structure.rows[read[k]]) for j, k in groups if k.size]
        self._read = read
        self.cost = len(self._groups) + len(self._alone)

    def entries(self, probes: Probes) -> np.ndarray:
        structure = self._structure
        data, ends = np.zeros(structure.keys.size), structure.ones.indptr
        for columns, places, rows in self._groups:
            data[places] = probes.columns(columns)[rows]
        for i in self._alone:
            span = slice(ends[i], ends[i + 1])
            data[span] = probes.row(i)[structure.columns[span]]
        if self._mirror is not None:
            data[self._mirror] = data[self._read]
        return data


def long_rows(counts: np.ndarray, price: float) -> np.ndarray:
    """Mark the rows that are cheaper taken one by one.

    The others cost `price` products for each entry in the longest of them.
    """
    above = counts.size - np.cumsum(np.bincount(counts, minlength=1))
    return counts > np.argmin(above + price * np.arange(above.size))


def general_plan(structure: Structure, has_rows: bool) -> Plan:
    alone = long_rows(structure.counts, 1.0) & has_rows
    read = np.flatnonzero(~alone[structure.rows])
    matrix = by_columns(structure.rows[read], structure.columns[read], structure.shape)
    return Plan(structure, first_fit(matrix, matrix), read, np.flatnonzero(alone))


def symmetric_plan(structure: Structure) -> Plan:
    """Read each pair of entries in the shorter of its two rows.

    Entries that are not read may share a colour, so a dense row costs one product.
    """
    rows, columns, n = structure.rows, structure.columns, structure.shape[0]
    rank = np.empty(n, dtype=int)
    rank[np.argsort(-structure.counts, kind="stable")] = np.arange(n)
    is_read = rank[columns] <= rank[rows]
    read = np.flatnonzero(is_read)
    # Row i holds the colours of all its entries, and row n + i those of the ones that are read.
    # A column with nothing off the diagonal meets no other, and can skip the slow loop.
    size = int(rank[columns[rows != columns]].max(initial=-1)) + 1
    coupled = rank[columns] < size
    i, j, both = rows[coupled], rank[columns[coupled]], is_read[coupled]
    looks = by_columns(i + n * ~both, j, (2 * n, size))
    marks = by_columns(np.append(i, n + i[both]), np.append(j, j[both]), (2 * n, size))
    colours = np.append(first_fit(looks, marks), np.zeros(n - size, dtype=int))[rank]
    mirror = structure.matrix(np.arange(rows.size)).tocsc().data
    return Plan(structure, colours, read, mirror=mirror[read])
