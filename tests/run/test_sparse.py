"""Large sparse problems, with matrices as users hand them over."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    rosen,
    rosen_der,
)
from scipy.sparse.linalg import aslinearoperator

from scipy_pdnmr import Status
from scipy_pdnmr._linalg.kkt import KktSystem, fill
from tests.support import assert_solved, recorded, solve


@pytest.fixture
def factors(monkeypatch):
    """Gains an entry for each KKT matrix that is factorised."""
    seen, factorise = [], KktSystem.factorise
    monkeypatch.setattr(KktSystem, "factorise", lambda *args: seen.append(factorise(*args)))
    return seen


def chain(n):
    return sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def planted(n=300, form=sparse.csr_array, A=None, H=None):
    """Convex, with rows A(x + x^2 / 10) <= b and a fifth of the bounds active at the answer."""
    rng = np.random.default_rng(0)
    H = chain(n) if H is None else H
    A = abs(chain(n))[1::3] if A is None else A
    x = np.where(np.arange(n) % 5, rng.uniform(0.5, 2, n), 0)
    v = (np.arange(A.shape[0]) % 2 == 0) * 1.0
    g = (x == 0) - H @ x - (1 + x / 5) * (A.T @ v)
    rows = NonlinearConstraint(
        lambda x: A @ (x + x**2 / 10),
        -np.inf,
        A @ (x + x**2 / 10) + 1 - v,
        jac=lambda x: form(sparse.csr_array(A @ sparse.diags_array(1 + x / 5))),
        hess=lambda x, v: form(sparse.diags_array(A.T @ v / 5, format="csr")),
    )
    return {
        "fun": lambda x: x @ (H @ x) / 2 + g @ x,
        "x0": np.full(n, 3.0),
        "jac": lambda x: H @ x + g,
        "hess": lambda x: form(H),
        "constraints": rows,
        "bounds": Bounds(0, np.inf),
    }, x


def doubled_coo(A):
    A = A.tocoo()
    return sparse.coo_array((np.tile(A.data / 2, 2), np.tile([A.row, A.col], 2)), A.shape)


def unsorted_csr(A):
    order = np.lexsort((-A.indices, A.tocoo().row)).repeat(2)
    return sparse.csr_array((A.data[order] / 2, A.indices[order], 2 * A.indptr), A.shape)


def read_only(A):
    A = unsorted_csr(A)
    for part in (A.data, A.indices, A.indptr):
        part.flags.writeable = False
    return A


FORMS = [getattr(sparse, f"{k}_array") for k in ("csr", "csc", "coo", "bsr", "dia", "lil", "dok")]


@pytest.mark.filterwarnings("ignore::scipy.sparse.SparseEfficiencyWarning")
@pytest.mark.parametrize("form", [*FORMS, sparse.coo_matrix, doubled_coo, unsorted_csr, read_only])
def test_every_format(form, factors):
    keywords, x = planted(form=form)
    result = solve(**keywords)
    assert_solved(result, x, 1e-5)
    assert result.nit <= 30
    assert factors


def test_zeros_dropped_at_the_start(factors):
    n = 300
    target = np.repeat(np.linspace(2, 3, n // 2), 2) * np.tile([0.6, 0.8], n // 2)
    pairs = sparse.kron(sparse.eye_array(n // 2), np.ones((1, 2))).toarray()
    circles = NonlinearConstraint(
        lambda x: pairs @ x**2,
        1,
        1,
        jac=lambda x: sparse.csr_array(2 * pairs * x),
        hess=lambda x, v: sparse.csr_array(np.diag(2 * v @ pairs)),
    )
    result = solve(
        lambda x: -target @ x,
        np.tile([1.0, 0], n // 2),
        jac=lambda x: -target,
        hess=lambda x: sparse.csr_array((n, n)),
        constraints=circles,
    )
    assert_solved(result, np.tile([0.6, 0.8], n // 2))
    assert factors


@pytest.mark.parametrize("shape", ["plain", "dense row", "dense column", "arrow", "gradient"])
def test_no_dense_square_array(shape):
    n = 3000
    A, H = abs(chain(n))[1::3], chain(n)
    spoke = sparse.csr_array((np.full(n, 1 / n), (np.arange(n), np.ones(n, int))), (n, n))
    if shape == "dense row":
        A = sparse.vstack([np.ones((1, n)), A], format="csr")
    A = A + n * spoke[1::3] if shape == "dense column" else A
    keywords, x = planted(n, A=A, H=H + spoke + spoke.T if shape == "arrow" else H)
    if shape == "gradient":
        keywords["hess"] = keywords["constraints"].hess = None
    tracemalloc.start()
    try:
        result = solve(**keywords)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert_solved(result, x, 1e-4)
    assert peak < 8 * n * n / 4


def test_dependent_equalities():
    keywords, x = planted()
    B = chain(300)[::7]
    B = sparse.vstack([B, 3 * B[:5], B[:5] + B[5:10], 0 * B[:1]])
    keywords["constraints"] = [keywords["constraints"], LinearConstraint(B, B @ x, B @ x)]
    assert_solved(solve(**keywords), x, 1e-5)


def test_sparse_objective_hessian_beside_an_operator():
    keywords, x = planted()
    hess = keywords["constraints"].hess
    keywords["constraints"].hess = lambda x, v: aslinearoperator(hess(x, v))
    assert_solved(solve(**keywords), x, 1e-5)


def test_bounds_alone(factors):
    keywords, x = planted(A=sparse.csr_array((1, 300)))
    assert_solved(solve(**keywords | {"constraints": ()}), x, 1e-5)
    assert factors


def test_start_from_which_line_searches_jam():
    """Copies of the example of Waechter and Biegler (2000)."""
    k = 100
    eye, zero = sparse.eye_array(k), np.zeros(k)
    rows = NonlinearConstraint(
        lambda x: np.r_[x[:k] ** 2 - x[k:-k] - 1, x[:k] - x[-k:] - 0.5],
        0,
        0,
        jac=lambda x: sparse.block_array(
            [[sparse.diags_array(2 * x[:k]), -eye, None], [eye, None, -eye]]
        ),
        hess=lambda x, v: sparse.diags_array(np.r_[2 * v[:k], zero, zero]),
    )
    result = solve(
        lambda x: x[:k].sum(),
        np.repeat([-2.0, 1, 1], k),
        jac=lambda x: np.repeat([1.0, 0, 0], k),
        hess=lambda x: sparse.csr_array((3 * k, 3 * k)),
        bounds=Bounds(np.repeat([-np.inf, 0, 0], k), np.inf),
        constraints=rows,
    )
    assert_solved(result, np.repeat([1, 0, 0.5], k), 1e-5)


@pytest.mark.parametrize("levels", [[1e4], [-1], [1, 2]])
def test_infeasible(levels):
    keywords, _ = planted()
    A = sparse.csr_array(np.tile(np.arange(300) < 10, (len(levels), 1)), dtype=float)
    keywords["constraints"] = [keywords["constraints"], LinearConstraint(A, levels, levels)]
    result = solve(**keywords)
    assert result.status == Status.INFEASIBLE, result.message
    assert result.nit <= 200


@pytest.mark.parametrize("warm", [True, False])
def test_restart_from_the_answer(warm):
    keywords, x = planted()
    cold = solve(**keywords)
    again = solve(**keywords | {"x0": cold.x}, options={"warm_start": cold if warm else None})
    assert_solved(again, x, 1e-5)
    assert again.nit <= 0.5 * cold.nit


def test_warm_start_after_a_change():
    keywords, _ = planted()
    first = solve(**keywords)
    keywords["constraints"].ub = 1.002 * keywords["constraints"].ub
    cold, warm = (
        solve(**keywords),
        solve(**keywords | {"x0": first.x}, options={"warm_start": first}),
    )
    assert_solved(warm, cold.x, 1e-5)
    assert warm.nit < cold.nit


@pytest.mark.parametrize("half", [sparse.tril, sparse.triu])
def test_hessian_given_as_one_triangle(half):
    keywords, x = planted()
    with pytest.warns(OptimizeWarning, match="triangle"):
        result = solve(**keywords | {"hess": lambda x: half(chain(300))})
    assert "triangle" in result.message and result.nit == solve(**keywords).nit
    assert_solved(result, x, 1e-5)


@pytest.mark.parametrize("good_calls", [1, 3])
@pytest.mark.parametrize("owner", ["objective", "constraint"])
def test_hessian_that_turns_nan(owner, good_calls):
    (keywords, x), seen = planted(), []
    holder = keywords if owner == "objective" else vars(keywords["constraints"])
    hess = recorded(holder["hess"], seen)
    holder["hess"] = lambda *at: hess(*at) * (np.nan if len(seen) > good_calls else 1)
    with pytest.warns(OptimizeWarning, match="NaN|finite"):
        result = solve(**keywords)
    assert "NaN" in result.message or "finite" in result.message
    assert_solved(result, x, 1e-5)


def test_products_take_over_when_the_factor_does_not_fit(monkeypatch, factors):
    monkeypatch.setattr(fill, "available_memory", lambda: 100.0)
    keywords, x = planted()
    assert_solved(solve(**keywords), x, 1e-5)
    assert not factors


def test_chained_rosenbrock_with_bounds():
    def hess(x):
        diagonal = np.r_[1200 * x[:-1] ** 2 - 400 * x[1:] + 2, 0] + np.r_[0, 200 + 0 * x[1:]]
        return sparse.diags_array([-400 * x[:-1], diagonal, -400 * x[:-1]], offsets=[-1, 0, 1])

    result = solve(rosen, np.tile([-1.2, 1], 500), jac=rosen_der, hess=hess, bounds=Bounds(-2, 2))
    assert result.success, result.message
    assert_allclose(abs(result.x), 1, atol=1e-2)


@pytest.mark.parametrize("products", [True, False])
def test_hessian_is_recovered(products, factors):
    keywords, x = planted(1000)
    keywords["hess"] = keywords["constraints"].hess = None
    result = solve(**keywords, hessp=(lambda x, p: chain(1000) @ p) if products else None)
    assert_solved(result, x, 1e-5)
    assert factors


def test_black_box_constraint_with_many_rows():
    (keywords, x), seen = planted(600), []
    rows = keywords["constraints"]
    keywords["constraints"] = NonlinearConstraint(recorded(rows.fun, seen), rows.lb, rows.ub)
    result = solve(**keywords)
    assert_solved(result, x, 1e-4)
    assert len(seen) < 600 * result.nit / 2


def test_black_box_entries_that_appear_late():
    """Each row depends on its second unknown only where that is above 1."""
    k = 150
    result = solve(
        lambda x: np.sum((x[:k] - 1) ** 2 + (x[k:] - 4) ** 2),
        np.zeros(2 * k),
        jac=lambda x: 2 * (x - np.repeat([1, 4], k)),
        constraints={"type": "eq", "fun": lambda x: x[:k] + np.maximum(x[k:] - 1, 0) ** 2 - 1},
    )
    assert_solved(result, np.repeat([0, 2], k), 1e-4)


def test_the_time_limit_holds_inside_lsmr():
    n = 30_000
    bends = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    result = solve(
        lambda x: x @ x,
        np.cos(np.arange(n) / 1000),
        {"projector": "lsmr", "maxtime": 0.2},
        jac=lambda x: 2 * x,
        constraints=LinearConstraint(bends, 1, 1),
    )
    assert result.status == Status.TIME_LIMIT


def test_a_start_at_the_solution_hands_over_where_landing_finds_no_factor():
    """The Hessian is dense, which only the step onto the active bounds finds out."""
    n = 3000
    a, u = np.linspace(-3, 3, n) + 0.01, np.random.default_rng(0).normal(size=n) / n**0.5
    keywords = {
        "fun": lambda x: (x - a) @ (x - a) / 2 + (u @ x) ** 2 / 2,
        "jac": lambda x: x - a + u * (u @ x),
        "hessp": lambda x, p: p + u * (u @ p),
        "bounds": Bounds(0, np.inf),
    }
    cold = solve(x0=np.ones(n), **keywords)
    warm = solve(x0=cold.x, options={"warm_start": cold, "second_order": False}, **keywords)
    assert_solved(warm, np.maximum(a - u * (u @ warm.x), 0), 1e-3)
