"""An infeasible result names the limits in conflict, and its weights prove the claim."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, nnls

from scipy_pdnmr import Status
from tests.support import generators, nearest, random_sparse, solve, sphere


def members(result):
    assert result.status is Status.INFEASIBLE, result.message
    assert [part.shape for part in result.conflict] == [part.shape for part in result.v]
    return [np.flatnonzero(part).tolist() for part in result.conflict]


def cycle(n, short_by, seed=0):
    """Loose rows in mixed units, and three that ask for x0 < x1 < x2 < x0."""
    rng = np.random.default_rng(seed)
    A = random_sparse((n, n), min(1, 4 / n), rng).toarray()
    high, three = A.sum(1) + 5, np.sort(rng.choice(n, 3, replace=False))
    A[three] = np.eye(n)[:3] - np.eye(n)[[1, 2, 0]]
    high[three] = -short_by / 3
    units = 10 ** rng.uniform(-2, 3, n)
    return units[:, None] * A, units * high, three, units


@pytest.mark.parametrize("short_by", [1, 1e-4])
@pytest.mark.parametrize(
    ("n", "linear"), [(5, False), (5, True), (40, False), (140, False), (600, True)]
)
def test_rows_that_clash_get_the_weights_that_cancel_them(n, linear, short_by):
    A, high, three, units = cycle(n, short_by)
    rows = NonlinearConstraint(A.dot, -np.inf, high)
    if linear:
        rows = LinearConstraint(sparse.csr_array(A), -np.inf, high)
    jac = (lambda x: 2 * (x - 1)) if linear else None
    result = solve(lambda x: (x - 1) @ (x - 1), np.zeros(n), jac=jac, constraints=rows)
    assert members(result) == [three.tolist()] and result.nit < 120
    assert result.nhev < 2000 and result.constr_nfev[0] < 30_000
    assert_allclose(result.conflict[0][three], units[three].min() / units[three], rtol=1e-3)
    assert result.message.endswith("; ".join(f"constraints[0], row {i}" for i in three) + ".")


@settings(max_examples=25)
@given(generators)
def test_linear_limits_are_called_infeasible_only_with_a_proof(rng):
    A, b = rng.normal(size=(7, 4)), rng.normal(size=7)
    result = solve(
        x0=np.zeros(4),
        bounds=Bounds(-1, 1),
        constraints=LinearConstraint(A, -np.inf, b),
        **nearest(np.ones(4)),
    )
    assert result.success == linprog(np.zeros(4), A, b, bounds=(-1, 1)).success
    if not result.success:
        y, z = result.conflict
        assert y.min() >= 0 and y.max() == 1
        assert_allclose(A.T @ y + z, 0, atol=1e-4)
        assert y @ b + abs(z).sum() < 0  # the limits, weighted and added, say that 0 is below this


@pytest.mark.parametrize("n", [9, 300])
def test_bounds_take_part_and_a_long_list_is_cut(n):
    thirds = np.repeat(np.eye(3), n // 3, axis=1)
    rules = [
        LinearConstraint(np.ones(n), 1, 1),
        LinearConstraint(thirds, [0.7, 0.4, -np.inf], [np.inf, np.inf, 0.5]),
    ]
    result = solve(x0=np.ones(n), bounds=Bounds(0, 1), constraints=rules, **nearest(np.zeros(n)))
    assert members(result) == [[0], [0, 1], list(range(2 * n // 3, n))]
    assert_allclose(np.concatenate(result.conflict), np.r_[1, -1, -1, 0, -thirds[2]], atol=1e-4)
    assert result.message.endswith(f"the bound on x[{2 * n // 3 + 1}]; and {n // 3 - 2} more.")
    assert members(pickle.loads(pickle.dumps(result))) == members(result)


@pytest.mark.parametrize("free", [0, 1])
def test_a_fixed_unknown_takes_part(free):
    result = solve(
        x0=[1.0, 1],
        bounds=[(1, 1), (1 - free, 1 + free)],
        constraints=LinearConstraint([[1, 0], [0, 1]], [2, 0], np.inf),
        **nearest([0, 0]),
    )
    assert members(result) == [[0], [0]]


def test_one_row_that_no_point_meets():
    result = solve(x0=[1.0, 2], constraints=sphere(-np.inf, -1), **nearest([3, 0]))
    assert members(result) == [[0]]
    assert_allclose(result.x, 0, atol=1e-3)


def test_a_risk_that_no_portfolio_reaches_is_reported_without_derivatives():
    n, rng = 30, np.random.default_rng(1)
    R = np.vstack([rng.uniform(0.1, 0.2, n), np.diag(rng.uniform(0.1, 0.4, n))])
    calmest = nnls(np.vstack([R, 1e4 * np.ones(n)]), np.r_[np.zeros(n + 1), 1e4])[0]
    rules = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {
            "type": "ineq",
            "fun": lambda w: 0.9 * np.linalg.norm(R @ calmest) - np.linalg.norm(R @ w),
        },
    ]
    result = solve(lambda w: -R[0] @ w, np.ones(n) / n, bounds=Bounds(0, 1), constraints=rules)
    assert members(result) == [[0], [0], np.flatnonzero(calmest == 0).tolist()]
    assert result.nit < 400


def test_a_solution_has_no_conflict():
    assert "conflict" not in solve(x0=[1.0, 2], constraints=sphere(), **nearest([3, 0]))


@pytest.mark.parametrize("seed", range(3))
def test_a_row_that_a_fixed_unknown_breaks_among_rows_that_can_be_met(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(3, 10))
    b = A[:, 1:] @ rng.normal(size=9)
    result = solve(
        x0=np.zeros(10),
        bounds=[(0, 0)] + [(-4, 4)] * 9,
        constraints=[LinearConstraint(A, b, b), LinearConstraint(np.eye(10)[0], 1, np.inf)],
        fun=lambda x: x @ x,
        jac=lambda x: 2 * x,
    )
    assert result.status is Status.INFEASIBLE
    assert [np.flatnonzero(part).tolist() for part in result.conflict] == [[], [0], [0]]


def test_a_row_that_is_kept_feasible_takes_part():
    rows = [LinearConstraint([[1]], ub=0, keep_feasible=True), LinearConstraint([[1]], lb=1)]
    result = solve(lambda x: x @ x, [-1.0], jac=lambda x: 2 * x, constraints=rows)
    assert result.status is Status.INFEASIBLE
    assert_allclose(np.concatenate(result.conflict), [1, -1], atol=1e-4)
