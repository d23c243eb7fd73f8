import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space, orth

from scipy_pdnmr._linalg.blocks import inverse_cholesky, matmul, remove_rows


@pytest.mark.parametrize(
    ("m", "k", "n"),
    [(0, 5, 5), (3, 4, 5), (130, 2001, 130), (130, 130, 2001), (1, 600, 700), (9, 40_000, 9)],
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_matmul_is_the_product(m, k, n, dtype):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(m, k)).astype(dtype), rng.normal(size=(n, k)).astype(dtype).T
    C = matmul(A, B)
    assert C.dtype == dtype
    assert_allclose(C, A @ B, atol=10 * k * np.finfo(dtype).eps)


@pytest.mark.parametrize("m", [1, 64, 65, 201, 300])
def test_inverse_cholesky_matches_lapack(m):
    A = np.random.default_rng(0).normal(size=(m, 2 * m))
    assert_allclose(inverse_cholesky(A @ A.T) @ np.linalg.cholesky(A @ A.T), np.eye(m), atol=1e-12)


def test_inverse_cholesky_refuses_a_matrix_whose_last_block_is_indefinite():
    with pytest.raises(np.linalg.LinAlgError):
        inverse_cholesky(np.diag([1.0] * 150 + [-1.0]))


def test_removing_rows_in_blocks_projects():
    rng = np.random.default_rng(0)
    Q, u = orth(rng.normal(size=(700, 450))).T, rng.normal(size=700)
    N = null_space(Q)
    assert_allclose(remove_rows(Q, u), N @ (N.T @ u), atol=1e-12)
