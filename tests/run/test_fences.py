"""A function that is NaN beyond a sign constraint."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint

from tests.support import assert_solved, solve

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("n", [15, 40])
def test_the_distribution_of_most_entropy_has_tiny_tails(n, exact):
    t = np.linspace(-1, 1, n)
    best = np.exp(-20 * (t - 0.1) ** 2)
    best /= best.sum()
    moments = np.vander(t, 3).T
    result = solve(
        lambda p: p @ np.log(p),
        np.ones(n) / n,
        jac=(lambda p: np.log(p) + 1) if exact else None,
        constraints=[
            {"type": "eq", "fun": lambda p: moments @ (p - best)},
            {"type": "ineq", "fun": lambda p: p},
        ],
    )
    assert_solved(result, best, 1e-4)


@pytest.mark.parametrize("slope", [1.0, -3.0])
def test_the_result_speaks_of_the_rows_as_they_were_given(slope):
    """x^1.5 / 1.5 - ax is least at a^2, or for a < 0 on the limit, with a multiplier of a."""
    a = np.array([0.3, -1, 2, -0.2, -4, 1, 0.1, -0.5])
    limits = (0, np.inf) if slope > 0 else (-np.inf, 0)
    result = solve(
        lambda x: np.sum(x**1.5) / 1.5 - a @ x,
        np.full(8, 0.37),
        bounds=[(-5, 9)] * 8,
        constraints=LinearConstraint(slope * np.eye(8), *limits),
    )
    assert_solved(result, np.maximum(a, 0) ** 2, 1e-4)
    assert_allclose(result.v[0], np.minimum(a, 0) / slope, atol=1e-3)
    assert_array_equal(result.active[0], a < 0)
    assert not (result.v[1].any() or result.active[1].any())
