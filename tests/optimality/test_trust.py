"""Problems on which a plausible stopping test claims too much, or too little."""

import numpy as np
import pytest
from scipy.optimize import rosen

from scipy_pdnmr import Status
from tests.support import assert_solved, nearest, solve, sphere

POSITIVE = [(0, None)] * 2


def bowl(x):
    return np.sum((x - [1, 2]) ** 2)


def test_a_small_time_constant_is_not_put_on_its_bound():
    t = np.linspace(0, 5e-6, 30)

    def misfit(p):
        return np.sum((p[0] * np.exp(-t / p[1]) - 2 * np.exp(-t / 1e-6)) ** 2)

    result = solve(misfit, [1, 2e-6], bounds=POSITIVE)
    assert result.success and result.x == pytest.approx([2, 1e-6], rel=1e-3)


@pytest.mark.filterwarnings("ignore:overflow encountered in exp")  # at a refused trial point
@pytest.mark.parametrize("start", [30.0, 40.0])
def test_a_steep_start_leaves_no_stale_curvature(start):
    result = solve(lambda x: np.exp(x[0]) - 2 * x[0] + (x[1] - 1) ** 2, [start, 0])
    assert_solved(result, [np.log(2), 1], 1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e-7])
@pytest.mark.parametrize("bounds", [None, POSITIVE])
def test_small_variables(unit, bounds):
    result = solve(lambda x: bowl(x / unit), [3 * unit] * 2, bounds=bounds)
    assert_solved(result, [unit, 2 * unit], 1e-3 * unit)
    assert result.nit < 100


def test_the_barrier_does_not_lose_a_narrow_basin():
    result = solve(lambda x: -np.exp(-((1000 * x[0] - 1) ** 2)), [0.0012], bounds=[(0, 1)])
    assert_solved(result, [0.001])


@pytest.mark.parametrize("tol", [1e-8, 1e-10])
def test_a_tolerance_beyond_forward_differences(tol):
    result = solve(rosen, [1.3, 0.7, 0.8, 1.9, 1.2], tol=tol)
    assert_solved(result, np.ones(5))
    assert result.nit < 100


@pytest.mark.parametrize("factor", [1e5, 1e8, 1e14])
def test_a_large_objective_with_a_large_minimum(factor):
    assert_solved(solve(lambda x: factor * (rosen(x) + 1), [-1.2, 1]), [1, 1], 1e-5)


def test_a_range_one_float_wide():
    result = solve(x0=[1, 0], constraints=sphere(1, np.nextafter(1, 2)), **nearest([3, 4]))
    assert_solved(result, [0.6, 0.8])


def test_a_gradient_that_would_overflow():
    result = solve(lambda x: -np.exp(np.minimum(x, 700)).sum(), [1.0, 1.0])
    assert result.status is Status.UNBOUNDED
