"""One suite for every projector, against the pseudoinverse."""

import numpy as np
import pytest
from numpy.linalg import norm, pinv
from numpy.testing import assert_allclose
from scipy import sparse

from scipy_pdnmr._linalg.arrays import Space, Subset
from scipy_pdnmr._linalg.kkt import NoFactor, fill
from scipy_pdnmr._linalg.matrices import Dense, Matrix, Sparse
from scipy_pdnmr._linalg.projectors import KINDS, ProjectorFactory, RangeProjector, gram
from tests.support import with_spectrum

SPACE = Space(np.zeros(1))
rng = np.random.default_rng(0)
WIDE = rng.normal(size=(5, 12))
JACOBIANS = {
    "wide": WIDE,
    "no rows": WIDE[:0],
    "one row": WIDE[:1],
    "repeated row": WIDE[[0, 1, 2, 1]],
    "zero row": np.vstack([WIDE, np.zeros(12)]),
    "zero": 0 * WIDE,
    "tall": WIDE.T,
    "tall and deficient": WIDE.T[:, :2] @ WIDE[:2, :5],
    "graded rows": WIDE * np.logspace(-2, 2, 5)[:, None],
    "ill-conditioned": with_spectrum(rng, np.logspace(-4, 0, 5)) @ WIDE,
}
FORMS = {
    "dense": lambda A: Dense(A, SPACE),
    "sparse": lambda A: Sparse(sparse.csr_array(A), SPACE),
    "operator": lambda A: Matrix(A.shape, A.dot, A.T.dot, SPACE),
}


@pytest.fixture(params=JACOBIANS)
def A(request):
    return JACOBIANS[request.param]


@pytest.fixture(params=[(kind, form) for kind in KINDS[1:] for form in FORMS], ids="-".join)
def P(request, A):
    return ProjectorFactory(request.param[0])(FORMS[request.param[1]](A))


def test_projection(P, A):
    u = np.cos(np.arange(A.shape[1]))
    if isinstance(P, RangeProjector):
        P.grow(u, lambda rest: False)
    assert_allclose(P.project(u), u - pinv(A, 1e-12) @ A @ u, atol=1e-7)


def test_minimum_norm_step(P, A):
    b = A @ np.sin(np.arange(A.shape[1]))
    assert_allclose(P.solve(b), pinv(A, 1e-12) @ b, atol=1e-6)


def test_damped_step_with_an_inconsistent_right_hand_side(P, A):
    b = np.cos(np.arange(A.shape[0]))
    expected = np.linalg.solve(A.T @ A + 0.3 * np.eye(A.shape[1]), A.T @ b)
    assert_allclose(P.solve(b, 0.3), expected, atol=1e-8)


def test_step_within_a_radius_reduces_the_residual(P, A):
    b = np.cos(np.arange(A.shape[0]))
    v, _ = P.solve_within(b, 0.01)
    assert norm(v) <= 0.013
    assert norm(A @ v - b) < norm(b) or not A.any()


def test_multipliers(P, A):
    g = np.cos(np.arange(A.shape[1]))
    assert_allclose(A.T @ P.multipliers(g), -pinv(A, 1e-12) @ A @ g, atol=1e-7)


@pytest.fixture(params=["ldl", "superlu"])
def factory(request, monkeypatch):
    def refuse(*args, **keywords):
        raise NoFactor

    if request.param == "superlu":
        monkeypatch.setattr(gram, "choose", refuse)
    return ProjectorFactory("sparse")


def band(m, offsets=(0, 1, 5)):
    rng = np.random.default_rng(m)
    entries = [rng.uniform(0.5, 1, m) * (3 if k == 0 else 1) for k in offsets]
    return sparse.csr_array(sparse.diags_array(entries, offsets=offsets, shape=(m, 2 * m)))


def assert_projects(factory, J):
    """A vector made of a known part in the rows of J and a known part orthogonal to them."""
    P = factory(Sparse(sparse.csr_array(J), SPACE))
    inside = J.T @ np.cos(np.arange(J.shape[0]))
    assert norm(P.project(inside)) <= 1e-7 * norm(inside)
    w = P.project(np.sin(np.arange(J.shape[1])))
    assert norm(J @ w) <= 1e-7 * norm(w)


@pytest.mark.parametrize("extra", ["redundant rows", "dense row", "dense column", "both"])
def test_sparse_structures_that_break_normal_equations(factory, extra):
    J = band(20_000)
    if extra == "redundant rows":
        J = sparse.vstack([J, J[:50] + J[50:100]])
    if extra in ("dense column", "both"):
        J = sparse.hstack([J, np.ones((J.shape[0], 1))])
    if extra in ("dense row", "both"):
        J = sparse.vstack([J, np.ones((1, J.shape[1]))])
    assert_projects(factory, J)


def test_single_precision_is_factorised_in_double(monkeypatch):
    monkeypatch.setattr(fill.libraries, "qdldl", None)  # the other library takes doubles only
    J = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(998, 1000), dtype=np.float32)
    b = J @ np.cos(np.arange(1000, dtype=np.float32))
    v = ProjectorFactory("sparse")(Sparse(sparse.csr_array(J), Space(b))).solve(b)
    assert v.dtype == np.float32 and norm(J @ v - b) < 2e-3 * norm(b)


def test_many_orthogonal_rows(factory):
    """So many that NumPy would write a product into an operand which it takes for a temporary."""
    assert_projects(factory, band(50_000, (0,)))


def test_refinement_removes_the_shift_of_a_sparse_factor(factory):
    J = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(1998, 2000), format="csr")
    inside = J.T @ np.sin(np.linspace(0, np.pi, 1998)) ** 2
    P = factory(Sparse(J, SPACE))
    assert norm(P.project(inside)) <= 1e-7 * norm(inside)


def test_many_slacks_do_not_fill_a_square_array():
    A = np.cos(np.arange(6000.0)).reshape(3000, 2)
    J = Dense(A, SPACE).widened(Subset(np.ones(3000, dtype=bool), SPACE), np.full(3000, -2.0))
    p = np.sin(np.arange(3002.0))
    assert J.is_sparse
    assert_allclose(J.dot(p), A @ p[:2] - 2 * p[2:], atol=1e-12)


def test_a_changing_pattern(factory):
    for J in (band(3000), 1.001 * band(3000), band(3000, (0, 2, 7, 9)), band(3000)):
        assert_projects(factory, J)


def test_a_constant_jacobian_is_factorised_once():
    factory, J = ProjectorFactory(), FORMS["sparse"](WIDE)
    assert factory(J) is factory(J)


def test_single_precision_keeps_its_digits_on_nearly_parallel_rows():
    rng = np.random.default_rng(1)
    A = (rng.normal(size=400) + 0.15 * rng.normal(size=(100, 400))).astype(np.float32)
    P = ProjectorFactory("dense")(Dense(A, Space(A[0])))
    assert max(norm(P.project(row)) / norm(row) for row in A) < 2e-6
