"""Sparse products on a device from gathers alone, since the array API has no sparse type."""

import numpy as np
from scipy import sparse

from .arrays import Array, Map, Space
from .matrices import Matrix


def sparse_on_device(A: sparse.csr_array, space: Space) -> Matrix:
    def product(B: sparse.csr_array) -> Map:
        # Rows of like length share one padded block, which at most doubles the storage.
        counts, xp = np.diff(B.indptr), space.xp
        widths = 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(int)
        data, indices = np.append(B.data, 0.0), np.append(B.indices, 0).astype(int)
        blocks = []
        for width in np.unique(widths):
            rows, slots = np.flatnonzero(widths == width)[:, None], np.arange(width)
            places = np.where(slots < counts[rows], B.indptr[rows] + slots, -1)
            blocks.append((space.array(data[places]), space.exact(indices[places].ravel())))
        order = space.exact(np.argsort(np.argsort(widths, kind="stable")))

        def apply(p: Array) -> Array:
            parts = [xp.sum(w * xp.reshape(xp.take(p, j), w.shape), axis=1) for w, j in blocks]
            return xp.take(xp.concat(parts), order)

        return apply

    return Matrix(A.shape, product(A), product(sparse.csr_array(A.T)), space)
