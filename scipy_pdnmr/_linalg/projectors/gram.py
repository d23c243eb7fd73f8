"""Sparse factorisations of JJ' + diag(shift)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Map


class Factor(NamedTuple):
    solve: Map
    dear: bool = False  # making it cost as much as dozens of solves
    exact: bool = False  # it needs no refinement


class GramFactoriser:
    """Factorises one matrix after another, and keeps the ordering while the pattern stays."""

    def __init__(self) -> None:
        self._pattern: tuple[np.ndarray, np.ndarray] | None = None
        self._analysis: Any = None

    def __call__(self, J: sparse.csr_array, shift: np.ndarray) -> Factor:
        """`J` has rows of about unit length."""
        J = J.astype(float, copy=False)
        m, n = J.shape
        heights = np.bincount(J.indices, minlength=n)
        if heights.max(initial=0) <= 1:  # the rows are orthogonal
            diagonal = J.multiply(J) @ np.ones(n) + shift
            return Factor(lambda b: b / diagonal, exact=True)
        dense = heights > max(40, 3 * np.sqrt(m))
        while True:
            try:
                if m > 200 and dense.any():
                    return _augmented(J[:, ~dense], J[:, dense], shift)
                return self._normal(_gram(J, shift))
            except RuntimeError:  # singular to working precision
                if not shift.min() < 1:
                    raise
                shift = 100 * shift

    def _normal(self, N: sparse.csc_array) -> Factor:
        if self._pattern is None or not all(
            map(np.array_equal, self._pattern, (N.indptr, N.indices))
        ):
            self._pattern, self._analysis = (N.indptr, N.indices), None
        cholmod = _cholmod() if N.shape[0] > 500 else None
        solve = _superlu(N) if cholmod is None else self._cholesky(cholmod, N)
        return Factor(solve, dear=N.shape[0] > 2000 and N.nnz > 4 * N.shape[0])

    def _cholesky(self, cholmod: Any, N: sparse.csc_array) -> Map:
        N = sparse.csc_matrix(N)
        if self._analysis is None:
            mode = "auto" if N.shape[0] > 20_000 else "simplicial"  # threads do not pay below
            self._analysis = cholmod.analyze(N, mode=mode, ordering_method="amd")
        try:
            factor = self._analysis.cholesky(N)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise RuntimeError(error) from error
        if not factor.D().min() > 0:
            raise RuntimeError("the matrix is not positive definite")
        return factor.solve_A


def _superlu(N: sparse.csc_array) -> Map:
    # Minimum degree takes quadratic time on a dense row, which COLAMD sets aside.
    arrow = np.diff(N.indptr).max() > max(500, 10 * np.sqrt(N.shape[0]))
    ordering = "COLAMD" if arrow else "MMD_AT_PLUS_A"
    return splu(N, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve


def _gram(J: sparse.csr_array, shift: np.ndarray) -> sparse.csc_array:
    N = sparse.csr_array(J @ J.T + sparse.diags_array(shift))
    N.sort_indices()
    # N is symmetric, so its rows serve as its columns. Both solvers want 32-bit indices.
    return sparse.csc_array((N.data, N.indices.astype(np.intc), N.indptr.astype(np.intc)), N.shape)


def _augmented(A: sparse.csr_array, B: sparse.csr_array, shift: np.ndarray) -> Factor:
    """Keep the dense columns B in a border, since BB' would fill the whole matrix."""
    m, k = B.shape
    K = sparse.block_array([[_gram(A, shift), B], [B.T, -sparse.eye_array(k)]], format="csc")
    K.indices, K.indptr = K.indices.astype(np.intc), K.indptr.astype(np.intc)
    lu = splu(K, permc_spec="COLAMD", diag_pivot_thresh=1e-6, options={"SymmetricMode": True})
    border = np.zeros(k)
    return Factor(lambda b: lu.solve(np.concatenate((b, border)))[:m])


def _cholmod() -> Any:
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod if hasattr(cholmod, "analyze") else None
