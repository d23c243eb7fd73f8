"""A sparse factorisation of JJ' + diag(shift)."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Map
from ..kkt.fill import NoFactor, choose, is_dense_line

_SHIFT_GROWTH = 100  # a singular matrix needs a shift of another order, and each try is dear
_PIVOT_THRESHOLD = 1e-6  # the border is indefinite, but pivoting more often would spoil the order


def gram_factor(J: sparse.csr_array, shift: np.ndarray) -> Map:
    """`J` has rows of about unit length. Its dense columns B stay in a border: BB' is full."""
    J, m = J.astype(float, copy=False), J.shape[0]
    dense = is_dense_line(np.bincount(J.indices, minlength=J.shape[1]), m)
    A, B, border = J[:, ~dense], J[:, dense], np.zeros(np.count_nonzero(dense))
    K = sparse.csc_array(A @ A.T + sparse.diags_array(shift))
    if border.size:
        K = sparse.block_array([[K, B], [B.T, -sparse.eye_array(border.size)]], format="csc")
    else:
        with suppress(NoFactor):
            ldl = choose(upper := sparse.triu(K, format="csc"), m, wanted=True)
            if ldl.factorise(upper) == 0:
                return ldl.solve
    K.indices, K.indptr = K.indices.astype(np.intc), K.indptr.astype(np.intc)
    try:
        lu = splu(K, "COLAMD", _PIVOT_THRESHOLD, options={"SymmetricMode": True})
    except RuntimeError:  # singular to working precision
        if not shift.min() < 1:
            raise
        return gram_factor(J, _SHIFT_GROWTH * shift)
    return lambda b: lu.solve(np.concatenate((b, border)))[:m]
