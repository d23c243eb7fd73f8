"""Matrices recovered from their products, against the matrices that made the products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from scipy_pdnmr._derivatives.sparsity.recovery import Recovery

EXACT, DIFFERENCED = 1e-15, 1e-7


def for_hessians(n, accuracy):
    return Recovery((n, n), accuracy, symmetric=True)


class Counted:
    """A product that reuses its buffer and spoils its argument, as a user's may."""

    def __init__(self, function):
        self.function, self.calls, self.buffer = function, 0, None

    def __call__(self, p):
        assert p.min() >= 0 and p.max() <= 1
        self.calls += 1
        value = self.function(p)
        self.buffer = np.empty_like(value) if self.buffer is None else self.buffer
        self.buffer[:], p[:] = value, np.nan
        return self.buffer


def scattered(m, n, per_row, seed=0):
    rng = np.random.default_rng(seed)
    places = np.repeat(np.arange(m), per_row), rng.integers(n, size=m * per_row)
    return sparse.csr_array((rng.normal(size=m * per_row), places), (m, n))


def symmetric(kind, n=900):
    if kind == "mesh":
        line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(30, 30))
        return sparse.csr_array(sparse.kronsum(line, line))
    A = sparse.lil_array(scattered(n, n, 2) if kind == "scattered" else sparse.eye_array(n))
    if kind == "arrow":
        A[[3, 500], :] = np.random.default_rng(0).normal(size=(2, n))
    return sparse.csr_array(A + A.T)


def assert_same(found, A, atol=1e-12):
    assert_allclose(found.toarray(), A.toarray(), atol=atol, rtol=0)
    assert (np.diff(found.indices + found.tocoo().row * A.shape[1]) > 0).all()


@pytest.mark.parametrize(
    "kind, colours", [("diagonal", 1), ("arrow", 3), ("mesh", 7), ("scattered", 25)]
)
def test_hessians_and_their_later_cost(kind, colours):
    H, recover = symmetric(kind), for_hessians(900, EXACT)
    first = recover(Counted(H.dot))
    second = recover(product := Counted((2 * H).dot))
    assert_same(first, H)
    assert_same(second, 2 * H)
    assert product.calls <= colours + 1 and second.nnz == H.count_nonzero()
    assert second.indices is first.indices and second.indptr is first.indptr


def test_a_hint_saves_products_and_a_wrong_one_does_no_harm():
    J, calls = scattered(400, 900, 2), []
    H = sparse.csr_array(J.T @ J)
    for hint in (J, None, scattered(400, 900, 3, seed=1)):
        assert_same(for_hessians(900, EXACT)(product := Counted(H.dot), jacobian=hint), H)
        calls.append(product.calls)
    assert 2 * calls[0] < calls[1]


def test_a_pattern_grows_from_nothing_and_never_shrinks():
    for recover in (for_hessians(900, EXACT), Recovery((900, 900), EXACT)):
        one = sparse.csr_array(([1.0, 1.0], ([5, 700], [700, 5])), (900, 900))
        mesh = symmetric("mesh")
        for H in (0 * mesh, symmetric("diagonal"), mesh, mesh + one, one):
            assert_same(recover(H.dot), H)
        assert recover(one.dot).nnz == mesh.count_nonzero() + 2


@pytest.mark.parametrize("offset", [0, 1e3])
def test_a_hessian_from_differences_of_a_gradient(offset):
    A, h = scattered(600, 600, 2), 1.5e-8
    recover, rng = for_hessians(600, DIFFERENCED), np.random.default_rng(0)

    def gradient(x):
        return A.T @ np.exp(A @ x) + offset

    for _ in range(5):
        x = rng.uniform(-0.3, 0.3, 600)
        product = Counted(lambda p, x=x: (gradient(x + h * p) - gradient(x)) / h)
        H = recover(product, jacobian=A)
        assert_same(H, A.T @ sparse.diags_array(np.exp(A @ x)) @ A, 1e-3)
        assert (H != H.T).nnz == 0
    assert product.calls < 20


@pytest.mark.parametrize("n", [12, 40, 1000])
def test_a_dense_matrix_costs_a_few_products_once(n):
    B = np.random.default_rng(0).normal(size=(n, 3))
    B[::7] = 0  # these may cost a Jacobian a sample; a Hessian's zero rows give them away
    for recover in (for_hessians(n, EXACT), Recovery((n, n), EXACT)):
        product = Counted(lambda p: B @ (p @ B))
        assert recover(product) is None and recover(product) is None
        assert product.calls <= (3 if recover.plan.symmetric else 5)
        assert recover.gave_up


def test_a_hessian_that_turns_dense():
    recover = for_hessians(500, EXACT)
    assert recover(lambda p: p).nnz == 500
    assert recover(product := Counted(lambda p: p + p.sum())) is None and product.calls <= 6


def test_a_product_that_is_not_finite_spoils_only_its_own_call():
    recover, H = for_hessians(900, EXACT), symmetric("mesh")
    assert recover(lambda p: np.nan * p) is None and not recover.gave_up
    assert_same(recover(H.dot), H)


@pytest.mark.parametrize("shape", [(300, 1000), (1000, 300), (40, 65), (20, 17)])
def test_jacobians_with_rows_of_any_scale(shape):
    scales = np.logspace(-20, 20, shape[0])
    J = sparse.csr_array(sparse.diags_array(scales) @ scattered(*shape, 2))
    found = Recovery(shape, EXACT)(Counted(J.dot))
    assert_array_equal(found.toarray(), J.toarray())


def test_a_dense_row_needs_the_transpose():
    J = sparse.csr_array(sparse.vstack([sparse.eye_array(999, 1000), np.ones((1, 1000))]))
    recover = Recovery(J.shape, EXACT)
    assert_same(recover(J.dot, J.T.dot), J)
    assert_same(recover(forward := Counted(J.dot), backward := Counted(J.T.dot)), J)
    assert (forward.calls, backward.calls) == (2, 1)
    assert Recovery(J.shape, EXACT)(J.dot) is None


def test_a_black_box_that_starts_where_entries_vanish():
    n, h = 400, 1.5e-8
    recover = Recovery((n - 2, n), DIFFERENCED)

    def c(x):
        return x[:-2] * x[2:] + np.sin(x[1:-1]) + 5

    for x in np.outer([0, 0.01, 0.5, 1], np.linspace(1, 2, n)):
        product = Counted(lambda p, x=x: c(x + h * p) - c(x))
        bands = x[2:], np.cos(x[1:-1]), x[:-2]
        J = sparse.diags_array(bands, offsets=[0, 1, 2], shape=(n - 2, n))
        assert_same(recover(product) / h, J, 1e-6)
    assert product.calls <= 6
