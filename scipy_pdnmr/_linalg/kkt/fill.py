"""Predicts the work and memory of a factorisation from the pattern, and picks the library."""

import os
import sys
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from . import libraries
from .dense import Blocked
from .ldl import Ldl, Multifrontal, Simplicial, as_feral

# Work is counted as the sum of the squared column counts of L.
_HARMLESS_WORK = 3e9  # about a second; an envelope, which bounds the work, is far above it
_BLOCKED_HEIGHT = 150  # work for each entry of L, above which dense blocks beat qdldl
_LEAST_HEIGHT, _FULL = 10, 0.2  # entries for each column, and of the blocks, that repay LAPACK
_MOST_PRODUCTS = 5e5  # work for each entry of K, above which whole solves by products are quicker
_WIDE_FRONT = 0.125  # of the order: a graph without small separators; power grids have 0.05
_DENSE_ROW = 10  # times the root of the order, as in AMD, which orders such rows last
_BYTES_AN_ENTRY = 40  # of L, with its index, a copy and the frontal matrices
_ASSUMED_MEMORY = 8e9  # where the system does not tell


class NoFactor(Exception):
    """The matrix is not sparse, or its factor would not fit in memory or not pay."""


def choose(upper: Any, n: int, wanted: bool) -> Ldl:
    """A factorisation for this pattern, in which G has order n.

    It is `wanted` where a run will need many. Otherwise a poor outlook is not even analysed.
    """
    dense = Blocked(upper, n) if upper.data.size > _LEAST_HEIGHT * upper.shape[0] else None
    if dense and upper.data.size > _FULL * dense.entries > 0:
        return dense
    size, memory = upper.shape[0], available_memory()
    fronts = _fronts(upper) if size**3 > 3 * _HARMLESS_WORK else np.arange(size, dtype=float)
    if fronts @ fronts <= _HARMLESS_WORK and _BYTES_AN_ENTRY * fronts.sum() <= memory:
        return suited(None, np.ones(1), wanted)  # until the first factor shows the true counts
    if not wanted and fronts.mean() > _WIDE_FRONT * size:
        raise NoFactor

    def fits(counts: np.ndarray) -> bool:
        most = _MOST_PRODUCTS * upper.data.size
        return _BYTES_AN_ENTRY * counts.sum() <= memory and counts @ counts <= most

    # The envelope bounds the true counts. If it fits, the first factor can show them.
    counts, feral = fronts, libraries.feral
    if feral and not fits(fronts):
        counts = np.asarray(feral.analyze(as_feral(upper)[0], ordering="amd").col_counts, float)
    if not fits(counts):
        raise NoFactor
    return suited(None, counts, wanted)


def suited(ldl: Ldl | None, counts: np.ndarray, wanted: bool) -> Ldl:
    """`ldl`, unless the column counts of L show that another library serves them better."""
    is_tall = counts @ counts > _BLOCKED_HEIGHT * counts.sum()
    if libraries.qdldl and not (is_tall and libraries.feral):
        return ldl if isinstance(ldl, Blocked | Simplicial) else Simplicial()
    if not (ldl or libraries.feral):
        raise NoFactor
    return ldl if isinstance(ldl, Blocked | Multifrontal) else Multifrontal(False, primed=wanted)


def is_dense_line(entries: np.ndarray, order: int) -> np.ndarray:
    """Which rows or columns have so many entries that they would fill a factor."""
    return entries > _DENSE_ROW * order**0.5


def _fronts(upper: Any) -> np.ndarray:
    """The column counts of the envelope in a banded order, at a thirtieth of an analysis's cost."""
    ones = np.ones(upper.data.size, dtype=np.int8)
    graph = sparse.csr_array((ones, upper.indices, upper.indptr), upper.shape)
    graph = graph + graph.T
    light = ~is_dense_line(np.diff(graph.indptr), graph.shape[0])
    border = np.count_nonzero(~light)
    if border == light.size:
        return np.arange(border, dtype=float)
    graph = graph[light][:, light] if border else graph
    place = np.empty(graph.shape[0], dtype=graph.indices.dtype)
    place[reverse_cuthill_mckee(graph, symmetric_mode=True)] = np.arange(place.size)
    first = np.minimum.reduceat(place[graph.indices], graph.indptr[:-1])
    fronts = np.cumsum(np.bincount(first, minlength=place.size) - 1.0) + border
    return np.append(fronts, np.arange(border))


def available_memory() -> float:
    """Bytes that a factor may take: half of what the machine, or a limit on the process, allows."""
    if sys.platform == "win32":
        return _ASSUMED_MEMORY / 2
    import resource

    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return (memory if limit == resource.RLIM_INFINITY else min(memory, limit)) / 2
