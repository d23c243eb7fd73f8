"""Sparse and operator Jacobians, preconditioners, and memory."""

import tracemalloc

import numpy as np
import pytest
from numpy.linalg import norm
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from benchmarks.problems.structured import heating, magnet, moments
from scipy_pdnmr import Status
from tests.support import assert_solved, nearest, solve


def assert_kkt(problem, result):
    residual = (
        problem.jac(result.x) + aslinearoperator(problem.constraint.jac(result.x)).T @ result.v[0]
    )
    assert result.success, result.message
    assert norm(residual, np.inf) < 1e-7 and norm(problem.constraint.fun(result.x), np.inf) < 1e-8


@pytest.mark.parametrize(
    "problem, name",
    [(moments(500, 5), "dense"), (heating(50), "sparse"), (magnet(200, True), "lsmr")],
)
def test_auto_follows_the_type_of_the_jacobian(problem, name):
    result = solve(**problem.keywords)
    assert_kkt(problem, result)
    assert result.projector == name


@pytest.mark.parametrize("projector", ["krylov", "randomized"])
@pytest.mark.parametrize("problem", [moments(2000, 20), magnet(100, True)])
def test_a_partial_basis_reaches_full_accuracy(problem, projector):
    first, second = (solve(**problem.keywords, options={"projector": projector}) for _ in range(2))
    assert_kkt(problem, first)
    assert np.array_equal(first.x, second.x)


FORMATS = [
    sparse.coo_matrix,
    sparse.csc_array,
    sparse.lil_array,
    sparse.dok_matrix,
    sparse.dia_array,
]


@pytest.mark.parametrize("form", [*FORMATS, aslinearoperator, np.asarray])
def test_jacobians_of_mixed_types(form):
    A = np.random.default_rng(0).normal(size=(6, 10))
    constraints = [
        NonlinearConstraint(A[:2].dot, 1, 1, jac=lambda x: form(A[:2])),
        LinearConstraint(A[2:4], 1, 1),
        LinearConstraint(sparse.csr_matrix(A[4:]), 1, 1),
    ]
    result = solve(x0=np.ones(10), constraints=constraints, **nearest(np.zeros(10)))
    assert_solved(result, np.linalg.pinv(A) @ np.ones(6))


def test_a_jacobian_preconditioner_saves_products():
    problem, products = heating(12), []
    matrix = problem.constraint.jac

    def operator(x):
        J = matrix(x)
        return LinearOperator(
            J.shape, lambda p: (products.append(0), J @ p)[1], J.T.dot, dtype=float
        )

    problem.constraint.jac = operator
    J = matrix(problem.x0)
    inverse = LinearOperator((144, 144), splu(sparse.csc_matrix(J @ J.T)).solve, dtype=float)
    assert_kkt(
        problem, solve(**problem.keywords, options={"jac_preconditioner": lambda x: inverse})
    )
    helped = len(products)
    assert_kkt(problem, solve(**problem.keywords))
    assert helped < len(products) / 5


@pytest.mark.parametrize("bounds", [None, [(0, None)] * 500])
def test_a_hessian_preconditioner_saves_products(bounds):
    h = np.logspace(0, 5, 500)
    keywords = {"jac": lambda x: h * x, "hessp": lambda x, p: h * p, "bounds": bounds}
    keywords |= {"fun": lambda x: h @ x**2 / 2, "x0": np.ones(500)}
    keywords["constraints"] = LinearConstraint(np.ones(500), 500, 500)
    plain = {"projector": "dense"}  # or the diagonal Hessian would be found and factorised
    helped = solve(**keywords, options={"hess_preconditioner": lambda x: sparse.diags_array(1 / h)})
    assert_solved(helped, 500 / h / np.sum(1 / h), 1e-5)
    assert helped.nhev < solve(**keywords, options=plain).nhev / 2


@pytest.mark.parametrize("products_only", [False, True])
def test_memory_stays_below_a_hundred_vectors(products_only):
    problem = magnet(5000, products_only)
    tracemalloc.start()
    result = solve(**problem.keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_kkt(problem, result)
    assert peak < 100 * problem.x0.nbytes


def test_secant_steps_replace_dear_products_only():
    problem = magnet(40, field=0.1)
    sparse_jac, H = problem.constraint.jac, problem.hess(problem.x0)
    problem.constraint.jac = lambda x: sparse_jac(x).toarray()
    for hess, expected in ((H, False), (aslinearoperator(H), True)):
        keywords = problem.keywords | {"hess": lambda x, hess=hess: hess, "x0": 3 * problem.x0}
        result = solve(**keywords, options={"history": True, "projector": "dense"})
        assert_kkt(problem, result)
        free = [r["inner_iterations"] == 0 and r["inner_exit"] != "OFF" for r in result.history]
        assert any(free) == expected


def test_a_time_limit_ends_a_long_inner_solve():
    result = solve(**heating(40).keywords, options={"projector": "lsmr", "maxtime": 0.05})
    assert result.status is Status.TIME_LIMIT


def test_corrections_do_not_call_an_objective_that_has_a_hessian():
    h = np.linspace(-2, 3, 200)
    result = solve(
        lambda x: h @ x**2 / 2,
        np.cos(np.arange(200)),
        {"projector": "dense"},
        jac=lambda x: h * x,
        hessp=lambda x, p: h * p,
        constraints=NonlinearConstraint(lambda x: x @ x, 1, 1, jac=lambda x: 2 * x),
    )
    assert result.success and result.fun == pytest.approx(-1)
    assert result.nfev < result.constr_nfev[0]
