"""Groups the columns of a sparse Jacobian that one evaluation can difference together."""

from itertools import pairwise

import numpy as np
from scipy import sparse


def first_fit(looks: sparse.csc_array, marks: sparse.csc_array) -> np.ndarray:
    """Give each column the first colour that is on none of its rows in `looks`.

    The column then leaves that colour on its rows in `marks`.
    """
    seen = [0] * looks.shape[0]  # a bit for each colour
    looked = looks.indices.tolist()
    marked = looked if marks is looks else marks.indices.tolist()
    colours = []
    spans = zip(pairwise(looks.indptr.tolist()), pairwise(marks.indptr.tolist()), strict=True)
    for (start, end), (first, last) in spans:
        taken = 0
        for row in looked[start:end]:
            taken |= seen[row]
        bit = ~taken & (taken + 1)
        for row in marked[first:last]:
            seen[row] |= bit
        colours.append(bit.bit_length())
    return np.array(colours, dtype=int) - 1


def split(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """The places that hold each label."""
    # NumPy sorts short integers in linear time.
    order = np.argsort(labels.astype(np.min_scalar_type(count)), kind="stable")
    return np.split(order, np.cumsum(np.bincount(labels, minlength=count))[:-1])


def long_rows(counts: np.ndarray, price: float) -> np.ndarray:
    """Mark the rows that are cheaper taken one by one.

    The others cost `price` products for each entry in the longest of them.
    """
    above = counts.size - np.cumsum(np.bincount(counts, minlength=1))
    return counts > np.argmin(above + price * np.arange(above.size))


def by_columns(rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> sparse.csc_array:
    return sparse.csc_array((np.ones(rows.size, dtype=bool), (rows, columns)), shape)
