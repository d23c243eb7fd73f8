"""The trend of gaps and multipliers says which limits are active, whatever their distance."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, linprog
from scipy.special import softmax

import scipy_pdnmr
from tests.support import solve


@pytest.mark.parametrize("form", [np.diag, sparse.diags_array])
@pytest.mark.parametrize("n", [30, 160])
def test_a_small_probability_is_not_on_its_bound(n, form):
    scores = np.r_[-8, np.linspace(0, 2, n - 1)]
    p = softmax(scores)
    problem = {
        "fun": lambda x: x @ np.log(x) - scores @ x,
        "jac": lambda x: np.log(x) + 1 - scores,
        "hess": lambda x: form(1 / x),
        "x0": np.full(n, 1 / n),
        "bounds": Bounds(0, np.inf),
        "constraints": LinearConstraint(np.ones(n), 1, 1),
    }
    result = solve(**problem)
    assert p[0] < 5e-6 and not result.active[-1].any()
    variance = scipy_pdnmr.inverse_hessian(result, **problem) @ np.eye(n)[0]
    assert_allclose(variance[0], p[0] * (1 - p[0]), rtol=1e-2)


def test_single_precision_leaves_wide_gaps_at_active_bounds():
    target = np.float32(np.linspace(0.1, 2, 300) * np.tile([1, -1], 150))
    result = scipy_pdnmr.minimize(
        lambda x: (x - target) @ (x - target),
        np.ones(300, np.float32),
        jac=lambda x: 2 * (x - target),
        bounds=Bounds(0, np.inf),
    )
    assert result.success
    assert_array_equal(result.active[-1], target < 0)


@pytest.mark.parametrize(("seed", "exact"), [(1, True), (2, False)])
def test_the_vertex_of_a_linear_programme_and_its_prices(seed, exact):
    n, m, rng = 120, 30, np.random.default_rng(seed)
    A = rng.uniform(0, 5, (m, n))
    stock, profit = A.sum(1) * rng.uniform(2, 4, m), rng.uniform(5, 20, n)

    def problem(stock):
        return {
            "fun": lambda x: -profit @ x,
            "jac": (lambda x: -profit) if exact else None,
            "x0": np.zeros(n),
            "bounds": Bounds(0, 10),
            "constraints": LinearConstraint(sparse.csr_array(A) if exact else A, -np.inf, stock),
        }

    result, best = solve(**problem(stock)), linprog(-profit, A, stock, bounds=(0, 10))
    assert_array_equal(result.active[0], best.ineqlin.marginals != 0)
    assert_array_equal(result.active[1], best.lower.marginals + best.upper.marginals != 0)
    prices = scipy_pdnmr.sensitivity(problem, stock, result).fun
    assert_allclose(prices, best.ineqlin.marginals, atol=1e-3)
