"""Problems of a few hundred unknowns: which step they get, and what that costs in calls."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint, linprog

from benchmarks.problems import dense
from tests.support import assert_solved, planted_qp, solve


def in_units(keywords, units, order):
    """The problem in u = x / units, from zero, with derivatives up to `order`."""
    fun, jac, hess, rows, bounds = map(
        keywords.get, ("fun", "jac", "hess", "constraints", "bounds")
    )
    given = {
        "jac": lambda u: units * jac(units * u),
        "hess": lambda u: units * hess(units * u) * units[:, None],
    }
    return dict(list(given.items())[:order]) | {
        "fun": lambda u: fun(units * u),
        "x0": 0 * units,
        "constraints": LinearConstraint(rows.A * units, rows.lb, rows.ub),
        "bounds": Bounds(bounds.lb / units, bounds.ub / units),
    }


@pytest.mark.parametrize(
    ("n", "order", "step"),
    [
        (120, 1, "active set"),
        (120, 0, "active set"),
        (240, 2, "factorised"),
        (240, 1, "factorised"),
    ],
)
def test_a_dense_quadratic_in_any_units(n, order, step):
    rng = np.random.default_rng(n)
    keywords, x, _ = planted_qp(rng, n, n // 10, n // 3)
    units = 10 ** rng.uniform(-3, 3, n)
    result = solve(**in_units(keywords, units, order))
    assert result.success and result.step == step
    assert_allclose(units * result.x, x, atol=1e-3)
    assert not order or result.nit < 30  # its Hessian is given, or measured once


@pytest.mark.parametrize("name", dense.BUILDERS)
def test_no_cliff_where_the_active_set_ends(name):
    below, above = (solve(**dense.load(name, n).keywords) for n in (145, 155))
    assert below.success and above.success
    assert above.nfev < 3 * below.nfev


@pytest.mark.parametrize("n", [140, 300])
def test_a_separable_row_is_learnt_from_values_in_few_steps(n):
    weights, loads = np.linspace(1, 3, n), np.linspace(60, 1, n)
    best = (loads / weights) ** (1 / 4)
    best *= np.sum(loads / best**3) ** (1 / 3)
    result = solve(
        lambda x: weights @ x,
        np.full(n, 10.0),
        bounds=Bounds(0.5, 80),
        constraints={"type": "ineq", "fun": lambda x: 1 - np.sum(loads / x**3)},
    )
    assert_solved(result, best, 1e-2)
    assert result.nit < 60


def test_too_many_unknowns_for_a_dense_hessian_in_any_units_from_values():
    n, rng = 1700, np.random.default_rng(0)
    units, prior = 10 ** rng.uniform(-3, 3, n), rng.uniform(1, 3, n)
    keywords = {
        "fun": lambda x: np.sum(x / units * (np.log(x / units / prior) - 1)),
        "bounds": Bounds(units / 100, 100 * units),
        "constraints": {"type": "eq", "fun": lambda x: np.sum(x / units) - n},
    }
    first = solve(x0=units, options={"maxiter": 2}, **keywords)
    result = solve(x0=first.x, options={"warm_start": first, "maxiter": 20}, **keywords)
    assert result.success and result.step == "factorised"
    assert_allclose(result.x / units, prior / prior.mean(), rtol=2e-3)


def test_a_diagonal_is_given_up_once_a_hinge_joins_the_unknowns():
    n = 1700
    target = np.random.default_rng(0).uniform(1, 3, n)
    result = solve(
        lambda x: np.sum((x - target) ** 2) + 1e4 * max(x.mean() - 1, 0) ** 2,
        np.zeros(n),
        {"maxiter": 60},  # a diagonal takes over 400
        bounds=Bounds(-5, 5),
    )
    assert_solved(result, target - (target.mean() - 1) * 1e4 / (n + 1e4), 1e-2)


def test_too_many_unknowns_for_a_dense_hessian_in_any_units_with_a_dense_row():
    n, rng = 1700, np.random.default_rng(0)
    units, X, y = 10 ** rng.uniform(-3, 3, n), rng.normal(size=(20, n)), rng.normal(size=20)
    X -= X.mean(axis=1, keepdims=True)  # so the ridge estimate sums to zero
    result = solve(
        lambda u: np.sum((X @ (u / units) - y) ** 2) + np.sum((u / units) ** 2),
        0 * units,
        {"maxiter": 60},
        jac=lambda u: 2 * ((X @ (u / units) - y) @ X + u / units) / units,
        bounds=Bounds(-units / 50, units / 50),
        constraints=LinearConstraint(1 / units, 0, 0),
    )
    assert result.success and result.njev < 1000
    assert_allclose(result.x / units, np.linalg.solve(X @ X.T + np.eye(20), y) @ X, atol=1e-5)


def test_a_hinge_that_looked_straight_at_the_start():
    n = 40
    result = solve(
        lambda x: max(np.linalg.norm(np.diff(x, prepend=0)) - 1, 0) ** 2 - x[-1],
        np.zeros(n),
        bounds=Bounds(-100, 100),
    )
    length = 1 + n**0.5 / 2  # of the differences, which are all alike at the minimum
    assert result.success and result.fun == pytest.approx((length - 1) ** 2 - n**0.5 * length)


@pytest.mark.parametrize("steps", [35, 70])
def test_narrow_rows_are_learnt_with_one_gradient_an_iteration(steps):
    """Growth x' = x u from 1 to e with the least effort, which takes a constant u."""
    n, h, k = 3 * steps + 1, 1 / steps, np.arange(steps)

    def defects(z):
        x, u, rate = np.split(z, [steps + 1, 2 * steps + 1])
        return np.r_[np.diff(x) - h * rate, rate - x[:-1] * u]

    def jacobian(z):
        J, u, rate = np.zeros((2 * steps, n)), steps + 1 + k, 2 * steps + 1 + k
        J[k, k], J[k, k + 1], J[k, rate] = -1, 1, -h
        J[steps + k, rate], J[steps + k, k], J[steps + k, u] = 1, -z[u], -z[k]
        return J

    is_u = np.repeat([0, 1, 0], [steps + 1, steps, steps])
    low, high = np.full(n, 0.0), np.full(n, 10.0)
    low[[0, steps]] = high[[0, steps]] = 1, np.e
    result = solve(
        lambda z: h * is_u @ z**2,
        np.r_[np.linspace(1, np.e, steps + 1), np.full(2 * steps, 0.5)],
        jac=lambda z: 2 * h * is_u * z,
        bounds=Bounds(low, high),
        constraints=NonlinearConstraint(defects, 0, 0, jacobian),
    )
    assert result.success, result.message
    assert_allclose(result.x[is_u == 1], (np.exp(h) - 1) / h, rtol=1e-5)
    assert result.njev < result.nit + 5 < 20


@pytest.mark.parametrize("n", [40, 170])
def test_a_linear_programme_with_many_dense_rows_keeps_the_active_set(n):
    problem = dense.load("minimax", n)
    rows, result = problem.constraint, solve(**problem.keywords)
    least = linprog(problem.x0, -rows.jac(None), -rows.lb, bounds=(None, None)).fun
    assert result.success and result.step == "active set" and result.nit < 6
    assert result.fun == pytest.approx(least, rel=1e-5)


def test_memory_does_not_grow_with_a_hessian_for_each_curved_row():
    problem = dense.load("shooting", 300)
    tracemalloc.start()
    result = solve(**problem.keywords)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 8 * 300**3 / 4


@pytest.mark.parametrize("bounded", [True, False])
def test_a_large_sparse_problem_in_any_units_from_zero(bounded):
    n, rng = 2000, np.random.default_rng(0)
    A = sparse.diags_array(rng.uniform(0.5, 2, (3, n)), offsets=[0, 1, 2], shape=(n, n + 2))
    cost, stock = rng.uniform(-2, -1, n + 2), rng.uniform(1, 2, n)
    units = 10 ** rng.uniform(-5, 5, n + 2)
    result = solve(
        lambda u: cost @ (units * u),
        0 * units,
        {"maxiter": 60},
        jac=lambda u: cost * units,
        bounds=Bounds(0, 5 / units if bounded else np.inf),
        constraints=LinearConstraint(A @ sparse.diags_array(units), ub=stock),
    )
    assert result.success and result.fun == pytest.approx(linprog(cost, A, stock).fun)


def test_tiny_limits_alone_do_not_make_the_unknowns_tiny():
    """A rod under an even load: each row's limit is h squared, but the unknowns are near 1."""
    n = 3000
    t = np.linspace(0, 1, n + 2)[1:-1]
    A = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))
    result = solve(
        lambda x: np.sum((x - 1) ** 2) / n,
        np.zeros(n),
        jac=lambda x: 2 * (x - 1) / n,
        constraints=LinearConstraint(A, 8 * t[0] ** 2, 8 * t[0] ** 2),
    )
    assert_solved(result, 4 * t * (1 - t), 1e-2)
    assert result.nit < 30


def test_the_table_names_the_step(capsys):
    result = solve(**dense.load("dispatch", 200).keywords, options={"verbose": 2})
    assert result.step == "factorised"
    assert capsys.readouterr().out.splitlines()[0].endswith("(factorised)")


def test_a_linear_objective_with_an_update_strategy():
    cost = np.linspace(0.01, 1, 40)
    result = solve(
        lambda x: cost @ x, np.full(40, 50.0), jac=lambda x: cost, hess=BFGS(), bounds=Bounds(0, 99)
    )
    assert_solved(result, np.zeros(40))
    assert result.nit < 10


def test_products_are_not_gathered_into_a_dense_matrix():
    problem, n = dense.load("kernel", 300), 300
    result = solve(**problem.keywords, hessp=lambda x, p: problem.jac(p) + 1)
    assert result.success and result.step == "projected" and result.nhev < n * result.nit / 2


def test_a_random_start_does_not_give_like_unknowns_unlike_sizes():
    rng, n = np.random.default_rng(0), 200
    target = rng.uniform(0.5, 2, n)
    result = solve(
        lambda x: np.sqrt(1 + np.sum((x - target) ** 2)),
        target + rng.normal(size=n),
        jac=lambda x: (x - target) / np.sqrt(1 + np.sum((x - target) ** 2)),
    )
    assert_solved(result, target, 1e-5)
    assert result.njev < 40
