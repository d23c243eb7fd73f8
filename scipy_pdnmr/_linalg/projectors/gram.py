"""Sparse factorisations of JJ' + diag(shift)."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Map

_DENSE_COLUMN = 40  # a column with fewer entries never fills JJ' enough to matter
_BORDER_ROWS = 200  # up to this many rows even a full JJ' is cheap
_SHIFT_GROWTH = 100  # a singular matrix needs a shift of another order, and each try is dear
_CHOLMOD_ROWS = 500  # below, CHOLMOD's analysis costs more than it saves
_DEAR_ROWS = 2000  # above, a factor that is more than a thin band is worth reusing
_SUPERNODAL_ROWS = 20_000  # threads do not pay below
_ARROW_ENTRIES = 500  # minimum degree copes with any row that is shorter
_ARROW_FACTOR = 10  # times the root of the size: COLAMD's own mark of a dense row
_PIVOT_THRESHOLD = 1e-6  # the border is indefinite, but pivoting more often would spoil the order


class Factor(NamedTuple):
    """A factorisation, as its solve and what is known of its cost and accuracy."""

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
        dense = heights > max(_DENSE_COLUMN, 3 * np.sqrt(m))
        while True:
            try:
                if m > _BORDER_ROWS and dense.any():
                    return _augmented(J[:, ~dense], J[:, dense], shift)
                return self._normal(_gram(J, shift))
            except RuntimeError:  # singular to working precision
                if not shift.min() < 1:
                    raise
                shift = _SHIFT_GROWTH * shift

    def _normal(self, N: sparse.csc_array) -> Factor:
        """Factorise N itself: by CHOLMOD if that is installed and pays, or else by SuperLU."""
        if self._pattern is None or not all(
            map(np.array_equal, self._pattern, (N.indptr, N.indices))
        ):
            self._pattern, self._analysis = (N.indptr, N.indices), None
        cholmod = _cholmod() if N.shape[0] > _CHOLMOD_ROWS else None
        solve = _superlu(N) if cholmod is None else self._cholesky(cholmod, N)
        return Factor(solve, dear=N.shape[0] > _DEAR_ROWS and N.nnz > 4 * N.shape[0])

    def _cholesky(self, cholmod: Any, N: sparse.csc_array) -> Map:
        mode = "auto" if N.shape[0] > _SUPERNODAL_ROWS else "simplicial"
        factorise = self._by_analyze if hasattr(cholmod, "analyze") else self._by_factor_class
        try:
            return factorise(cholmod, N, mode)
        except cholmod.CholmodNotPositiveDefiniteError as error:
            raise RuntimeError(error) from error

    def _by_analyze(self, cholmod: Any, N: sparse.csc_array, mode: str) -> Map:
        """scikit-sparse before 0.5."""
        if self._analysis is None:
            self._analysis = cholmod.analyze(N, mode=mode, ordering_method="amd")
        factor = self._analysis.cholesky(N)
        if not factor.D().min() > 0:
            raise RuntimeError("the matrix is not positive definite")
        return factor.solve_A

    def _by_factor_class(self, cholmod: Any, N: sparse.csc_array, mode: str) -> Map:
        """scikit-sparse from 0.5, which factorises in place while older factors are in use."""
        if self._analysis is None:
            self._analysis = cholmod.CholeskyFactor(N, order="amd", supernodal_mode=mode)
        factor = self._analysis.copy()
        factor.factorize(N)
        # With redundant rows it would warn at every solve.
        return factor.solve if factor.rcond >= N.shape[0] * np.finfo(float).eps else _superlu(N)


def _superlu(N: sparse.csc_array) -> Map:
    # Minimum degree takes quadratic time on a dense row, which COLAMD sets aside.
    arrow = np.diff(N.indptr).max() > max(_ARROW_ENTRIES, _ARROW_FACTOR * np.sqrt(N.shape[0]))
    ordering = "COLAMD" if arrow else "MMD_AT_PLUS_A"
    return splu(N, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True}).solve


def _gram(J: sparse.csr_array, shift: np.ndarray) -> sparse.csc_array:
    """JJ' + diag(shift), in the form that both solvers take."""
    N = sparse.csr_array(J @ J.T + sparse.diags_array(shift))
    N.sort_indices()
    # N is symmetric, so its rows serve as its columns. Both solvers want 32-bit indices.
    return sparse.csc_array((N.data, N.indices.astype(np.intc), N.indptr.astype(np.intc)), N.shape)


def _augmented(A: sparse.csr_array, B: sparse.csr_array, shift: np.ndarray) -> Factor:
    """Keep the dense columns B in a border, since BB' would fill the whole matrix."""
    m, k = B.shape
    K = sparse.block_array([[_gram(A, shift), B], [B.T, -sparse.eye_array(k)]], format="csc")
    K.indices, K.indptr = K.indices.astype(np.intc), K.indptr.astype(np.intc)
    lu = splu(
        K, permc_spec="COLAMD", diag_pivot_thresh=_PIVOT_THRESHOLD, options={"SymmetricMode": True}
    )
    border = np.zeros(k)
    return Factor(lambda b: lu.solve(np.concatenate((b, border)))[:m])


def _cholmod() -> Any:
    """scikit-sparse's module, or None if it is not installed."""
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    return cholmod
