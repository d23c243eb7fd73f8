"""A sparse matrix as a list of entries, which layers can extend without building a matrix."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse


class Entries(NamedTuple):
    """Entries may come in any order, and those in the same place add up."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @staticmethod
    def of(A: sparse.csr_array) -> "Entries":
        rows = np.arange(A.shape[0]).repeat(A.indptr[1:] - A.indptr[:-1])
        return Entries(rows, A.indices, A.data)

    @staticmethod
    def below(A: np.ndarray) -> "Entries":
        """Those of a dense matrix that are not zero, on its diagonal and below."""
        kept = (A != 0) & np.tri(len(A), dtype=bool)
        places = np.flatnonzero(kept)
        rows = np.repeat(np.arange(len(A)), np.count_nonzero(kept, axis=1))
        return Entries(rows, places - rows * len(A), A.take(places))

    @staticmethod
    def diagonal(values: np.ndarray) -> "Entries":
        places = np.arange(values.size)
        return Entries(places, places, values)

    @staticmethod
    def joined(parts: Sequence["Entries"]) -> "Entries":
        if len(filled := [part for part in parts if part.values.size]) < 2:
            return filled[0] if filled else Entries.diagonal(np.zeros(0))
        return Entries(*map(np.concatenate, zip(*filled, strict=True)))

    def where(self, mask: np.ndarray) -> "Entries":
        kept = mask.nonzero()[0]  # three times as quick as three uses of the mask
        return self if kept.size == mask.size else Entries(*(part.take(kept) for part in self))

    def lower(self) -> "Entries":
        return self.where(self.rows >= self.columns)


def union(*parts: np.ndarray) -> np.ndarray:
    """The distinct integers in order; several times faster than `np.unique`."""
    keys = np.concatenate([np.zeros(0, dtype=np.int64), *parts])
    keys.sort(kind="stable")  # quick, since they come in a few sorted runs
    return keys[np.append(True, keys[1:] != keys[:-1])[: keys.size]]
