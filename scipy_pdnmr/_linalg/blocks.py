"""Dense operations of middling size, in blocks that BLAS runs on the calling thread.

OpenBLAS hands a larger job to its threads, which then spin for a while and take the cores from the
user's JAX or PyTorch code. Where cores are scarce, waking them costs far more than the job. Jobs
that are large enough to gain from threads, and those on a device, are passed on whole.
"""

import numpy as np

from .arrays import Array, namespace

_PRODUCTS = 2**18  # multiplications in a block
_ORDER = 64  # of a block that LAPACK factorises
_MOST_BLOCKS = 256  # a product that needs more gains from threads
_SIDE = 64  # of a cube of _PRODUCTS multiplications, the block that reuses its entries best
_LEAST_ROWS = 32  # in a block of a basis; rows too long for that are worth the threads


def matmul(A: Array, B: Array) -> Array:
    """A @ B, block by block if it is of middling size."""
    (m, k), n = A.shape, B.shape[1]
    if not (isinstance(A, np.ndarray) and _PRODUCTS < m * k * n <= _MOST_BLOCKS * _PRODUCTS):
        return A @ B
    height = min(m, _SIDE)
    depth = min(k, _PRODUCTS // (height * min(n, _SIDE)))
    width = _PRODUCTS // (height * depth)
    C = np.zeros((m, n), A.dtype)
    for i in range(0, m, height):
        for j in range(0, n, width):
            block = C[i : i + height, j : j + width]
            for p in range(0, k, depth):
                block += A[i : i + height, p : p + depth] @ B[p : p + depth, j : j + width]
    return C


def remove_rows(Q: Array, u: Array) -> Array:
    """The part of u that is orthogonal to the orthonormal rows of Q."""
    height = _PRODUCTS // max(u.shape[0], 1)
    if not (isinstance(Q, np.ndarray) and _LEAST_ROWS <= height < Q.shape[0]):
        return u - (Q @ u) @ Q
    for i in range(0, Q.shape[0], height):
        u = u - (Q[i : i + height] @ u) @ Q[i : i + height]
    return u


def inverse_cholesky(G: Array) -> Array:
    """The inverse of the lower triangular L with LL' = G."""
    m = G.shape[0]
    if not (isinstance(G, np.ndarray) and _ORDER < m <= 4 * _ORDER):
        linalg = namespace(G).linalg
        return linalg.inv(linalg.cholesky(G))
    h, W = m // 2, np.zeros_like(G)
    W[:h, :h] = inverse_cholesky(G[:h, :h])
    below = matmul(G[h:, :h], W[:h, :h].T)
    W[h:, h:] = inverse_cholesky(G[h:, h:] - matmul(below, below.T))
    W[h:, :h] = -matmul(W[h:, h:], matmul(below, W[:h, :h]))
    return W
