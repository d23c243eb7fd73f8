"""Likely places for a Hessian's entries. Trying them costs far fewer products than a search."""

import numpy as np
from scipy import sparse

_LONGEST_ROW = 48  # a longer row of J would fill J'J, and is most often a plain sum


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
