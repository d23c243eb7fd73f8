"""Sparse products on a device from gathers alone, since the array API has no sparse type."""

from functools import cache

import numpy as np
from scipy import sparse

from .arrays import Array, Map, Space
from .matrices import Matrix


def sparse_on_device(A: sparse.csr_array, space: Space) -> Matrix:
    transposed = cache(lambda: _gathered(sparse.csr_array(A.T), space))  # a Hessian needs none
    return Matrix(A.shape, _gathered(A, space), lambda u: transposed()(u), space)


def _gathered(A: sparse.csr_array, space: Space) -> Map:
    if 0 in A.shape:
        return lambda p: space.zeros(A.shape[0])
    # Rows of like length share one padded block, which at most doubles the storage.
    counts, xp = np.diff(A.indptr), space.xp
    widths = 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(int)
    data, indices = np.append(A.data, [0.0]), np.append(A.indices, [0]).astype(int)
    blocks = []
    for width in np.unique(widths):
        rows, slots = np.flatnonzero(widths == width)[:, None], np.arange(width)
        places = np.where(slots < counts[rows], A.indptr[rows] + slots, -1)
        blocks.append((space.array(data[places]), space.exact(indices[places].ravel())))
    order = space.exact(np.argsort(np.argsort(widths, kind="stable")))

    def apply(p: Array) -> Array:
        parts = [xp.sum(w * xp.reshape(xp.take(p, j), w.shape), axis=1) for w, j in blocks]
        return xp.take(xp.concat(parts), order)

    return apply
