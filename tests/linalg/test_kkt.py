"""The factorisations and the KKT system, against dense algebra."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import null_space

from scipy_pdnmr._linalg.entries import Entries
from scipy_pdnmr._linalg.kkt import KktSystem, NoFactor, fill
from scipy_pdnmr._linalg.kkt.dense import Blocked
from scipy_pdnmr._linalg.kkt.ldl import Multifrontal, Simplicial
from tests.support import random_sparse

KINDS = {
    "simplicial": Simplicial,
    "multifrontal": partial(Multifrontal, pivots=False),
    "pivoting": partial(Multifrontal, pivots=True),
}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def blocks(seed=0, n=30, m=10):
    """A positive definite G and a J of full rank, both sparse."""
    rng = np.random.default_rng(seed)
    G, J = (rng.normal(size=(k, n)) * (rng.random((k, n)) < 0.1) for k in (n, m))
    G = G + G.T
    return G + np.diag(1 + abs(G).sum(axis=1)), J + 3 * np.eye(m, n)


def kkt(G, J, corner=0.0):
    return np.block([[G, J.T], [J, -corner * np.eye(len(J))]])


def upper(K, pattern=None):
    stored = np.triu((K if pattern is None else pattern) != 0) | np.eye(len(K), dtype=bool)
    matrix = sparse.csc_array(stored, dtype=float)
    matrix.data[:] = K.T[stored.T]
    return matrix


def assert_factorises(ldl, K, pattern=None):
    assert ldl.factorise(upper(K, pattern)) == np.sum(np.linalg.eigvalsh(K) < 0)
    b = np.cos(np.arange(len(K)))
    assert_allclose(ldl.solve(b), np.linalg.solve(K, b), atol=1e-8)
    assert_allclose(b, np.cos(np.arange(len(K))), rtol=0)


@every_kind
@pytest.mark.parametrize("shift", [0, 3.3, 100])
def test_solves_and_inertia(kind, shift):
    for seed in range(5):
        G, J = blocks(seed)
        assert_factorises(kind(), kkt(G - shift * np.eye(30), J, 0.1))


@pytest.mark.parametrize("coupled", [0, 7, 30])
@pytest.mark.parametrize("slacks", [0, 4, 45])
@pytest.mark.parametrize("shift", [0, 3.3])
@pytest.mark.parametrize("old_scipy", [False, True])
def test_dense_blocks(coupled, slacks, shift, old_scipy, monkeypatch):
    if old_scipy:
        monkeypatch.delattr("scipy.linalg.lapack.dsytrs", raising=False)
    rng, m = np.random.default_rng(0), slacks + 5
    G = np.diag(rng.uniform(1, 5, 30 + slacks) - shift)
    G[:coupled, :coupled] += np.cov(rng.normal(size=(coupled, 40))) if coupled else 0
    K = kkt(G, np.c_[rng.normal(size=(m, 30)), -np.eye(m, slacks)], 1e-3)
    assert_factorises(Blocked(upper(K), len(G)), K)


@every_kind
@pytest.mark.parametrize("K", [[[2.0]], [[-2.0]], [[1.0, 0], [0, -1]]])
def test_smallest_matrices(kind, K):
    assert_factorises(kind(), np.array(K))


@every_kind
@pytest.mark.parametrize("size", [1e-10, 1e30])
def test_inertia_does_not_depend_on_units(kind, size):
    assert kind().factorise(upper(size * kkt(*blocks(), 0.1))) == 10


@every_kind
def test_new_values_on_one_pattern(kind):
    ldl, (G, J) = kind(), blocks()
    for G_now, J_now in [(G, J), (-G, 2 * J), (np.diag(np.diag(G)), 0 * J), (G, J)]:
        assert_factorises(ldl, kkt(G_now, J_now, 0.1), kkt(G, J))


@every_kind
@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize("corner", [[[1, 1], [1, 1]], [[1, 0], [0, 0]], [[1, 0], [0, np.nan]]])
def test_singular_matrix_is_reported_and_survived(kind, first, corner):
    ldl, good = kind(), np.array([[2.0, 1, 0], [1, 3, 0], [0, 0, -1]])
    bad = good.copy()
    bad[:2, :2] = corner
    if not first:
        assert_factorises(ldl, good)
    assert ldl.factorise(upper(bad, good)) is None
    assert_factorises(ldl, good)


def test_pivoting_needs_no_diagonal():
    assert_factorises(Multifrontal(pivots=True), kkt(np.zeros((10, 10)), blocks()[1][:, :10]))


@every_kind
def test_column_counts_of_a_full_matrix(kind):
    ldl = kind()
    ldl.factorise(upper(1 + np.eye(6)))
    assert sorted(ldl.column_counts()) == [1, 2, 3, 4, 5, 6]


@every_kind
def test_instances_in_threads_are_independent(kind):
    def work(seed):
        ldl, K = kind(), kkt(*blocks(seed), 0.1)
        for factor in (1, -2, 3, -4):
            assert_factorises(ldl, factor * K)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(work, range(6)))


def updated(G, J, system=None):
    system = system or KktSystem(len(G), len(J), wanted=True)
    system.assemble([Entries.of(sparse.csr_array(G)).lower()], [Entries.of(sparse.csr_array(J))])
    system.update()
    return system


def assert_system_solves(system, G, J):
    K = kkt(G + system.delta * np.diag(system.M), J)
    b = K @ np.cos(np.arange(len(K)))
    u = system.solve(b, 1e-10)
    assert_allclose(K @ u, b, atol=1e-7 * abs(b).max())
    assert_allclose(u[: len(G)], np.cos(np.arange(len(G))), atol=1e-6)


def test_pattern_that_grows_and_shrinks():
    system = None
    for seed in (0, 1, 0, 2):
        G, J = blocks(seed)
        system = updated(G, J, system)
        assert system.delta == 0
        assert_system_solves(system, G, J)


def test_a_dear_factor_serves_a_like_matrix_and_no_other(monkeypatch):
    rng = np.random.default_rng(0)
    A, J = rng.normal(size=(150, 150)), rng.normal(size=(10, 150))
    G, made = A @ A.T / 150 + np.eye(150), []
    monkeypatch.setattr("scipy_pdnmr._linalg.kkt.system.choose", lambda *_: Simplicial())
    system, factorise = updated(G, J), KktSystem.factorise
    monkeypatch.setattr(KktSystem, "factorise", lambda self: made.append(factorise(self)))
    assert_system_solves(updated(1.001 * G, J, system), 1.001 * G, J)
    assert not made
    assert_system_solves(updated(10 * G, J, system), 10 * G, J)
    assert len(made) == 1


def test_duplicate_entries_add_up():
    G, J = blocks()
    halves = [Entries.of(sparse.csr_array(A / 2)) for A in (np.tril(G), J)]
    system = KktSystem(30, 10, wanted=True)
    system.assemble(*([half, Entries(*(part[::-1] for part in half))] for half in halves))
    system.update()
    assert_system_solves(system, G, J)


def test_no_shift_for_curvature_outside_the_null_space():
    G, J = blocks()
    G = G - 50 * J.T @ J
    system = updated(G, J)
    assert system.delta == 0
    assert system.negative_curvature() is None
    assert_system_solves(system, G, J)


@pytest.mark.parametrize("least", [3e-2, 3, 3e4])
def test_shift_mends_curvature_in_the_null_space(least):
    G, J = blocks()
    Z = null_space(J)
    bent = G - (np.linalg.eigvalsh(Z.T @ G @ Z)[0] + least) * np.eye(30)
    system = updated(bent, J)
    shift = system.delta * system.M
    assert np.linalg.eigvalsh(Z.T @ (bent + np.diag(shift)) @ Z)[0] > 0
    assert shift.min() <= 101 * least
    assert_system_solves(system, bent, J)
    assert updated(G, J, system).delta == 0


def test_direction_of_negative_curvature():
    G, J = blocks()
    G[-1, -1] = -30
    p = updated(G, J).negative_curvature()
    assert p @ G @ p < 0
    assert_allclose(J @ p, 0, atol=1e-6)


@pytest.mark.parametrize("rows", ["none", "repeated", "sum", "empty"])
def test_dependent_rows(rows):
    G, J = blocks()
    extra = {"repeated": J[:3], "sum": J.sum(axis=0), "empty": 0 * J[0]}
    J = np.vstack([J, extra[rows]]) if rows in extra else J[:0]
    system = updated(G, J)
    assert system.delta == 0
    assert_system_solves(system, G, J)


def test_no_factor_without_memory(monkeypatch):
    monkeypatch.setattr(fill, "available_memory", lambda: 100.0)
    with pytest.raises(NoFactor):
        updated(*blocks())


@pytest.mark.parametrize("value", [np.nan, -1e60])
def test_no_factor_where_no_shift_helps(value):
    G, J = blocks()
    G[-1, -2] = G[-2, -1] = value
    with np.errstate(all="ignore"), pytest.raises(NoFactor):
        updated(G, J)


@pytest.mark.parametrize("n", [1000, 2500])
def test_heavy_fill_gets_dense_blocks_and_no_more_fill_than_it_must(n):
    """The smaller one is too small to be analysed. The rows' tiny diagonal must not add fill."""
    J = random_sparse((n, n), 4 / n, np.random.default_rng(0))
    G, J = sparse.eye_array(2 * n), sparse.hstack([100 * J, -sparse.eye_array(n)])
    system, thin = updated(10 * G, J, updated(G, J, KktSystem(2 * n, n, wanted=True))), Simplicial()
    assert isinstance(system._ldl, Multifrontal) and not system._ldl.pivots and not system.delta
    thin.factorise(sparse.block_array([[G, J.T], [None, -sparse.eye_array(n)]], format="csc"))
    assert system._ldl.column_counts().sum() < 1.2 * thin.column_counts().sum()


def test_no_direction_of_negative_curvature_that_breaks_a_faint_row():
    system = updated(np.diag([1.0, -1e3]), np.array([[0, 1e-5]]))
    assert system.negative_curvature() is None and system.delta == 0
