"""Likely places for a Hessian's entries. Trying them costs far fewer products than a search."""

import numpy as np
from scipy import sparse

from .probes import Probes
from .structure import union

_LONGEST_ROW = 48  # a longer row of J would fill J'J, and is most often a plain sum
_MOST_BANDS = 32  # a column with more entries is no sample of a stencil


def shared_rows(jacobian: sparse.csr_array, live: np.ndarray) -> np.ndarray:
    """The keys of J'J among the `live` unknowns: the pairs that share a constraint."""
    n, counts = jacobian.shape[1], np.diff(jacobian.indptr)
    kept = live[jacobian.indices] & np.repeat(counts <= _LONGEST_ROW, counts)
    ends = np.append(0, np.cumsum(kept))[jacobian.indptr]
    J = sparse.csr_array(
        (np.ones(ends[-1], dtype=bool), jacobian.indices[kept], ends), jacobian.shape
    )
    pairs = J.T.tocsr() @ J
    return np.repeat(np.arange(n) * n, np.diff(pairs.indptr)) + pairs.indices


def bands(probes: Probes, rows: np.ndarray, live: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """The keys, among the `live` unknowns, of the diagonals that a sample of `rows` shows."""
    n, samples = live.size, []
    for j in probes.rng.choice(rows, 2):
        seen = np.flatnonzero(abs(probes.columns(j)) > floor)
        samples.append(abs(seen - j) if seen.size <= _MOST_BANDS else seen[:0])
    # A distance that the samples do not share is a dense row or an irregular mesh.
    distances = np.intersect1d(samples[0], samples[1])
    rows = np.flatnonzero(live)
    columns = rows[:, None] + union(n + distances, n - distances) - n
    inside = (columns >= 0) & (columns < n)
    inside[inside] = live[columns[inside]]
    return (rows[:, None] * n + columns)[inside]
