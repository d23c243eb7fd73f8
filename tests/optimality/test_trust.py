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


def right_or_unclaimed(result, least):
    assert not result.success or result.fun < least * (1 + 1e-4)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("x0", [[-0.3, 0.8], [0.2, -1.5]])
def test_a_huge_penalty_on_a_circle(x0, exact):
    result = solve(
        lambda x: bowl(x) + 1e10 * (x @ x - 1) ** 2,
        x0,
        {"maxiter": 200},
        jac=(lambda x: 2 * (x - [1, 2]) + 4e10 * (x @ x - 1) * x) if exact else None,
    )
    right_or_unclaimed(result, (5**0.5 - 1) ** 2)


@pytest.mark.parametrize("n", [10, 150])
def test_a_huge_penalty_on_a_sum_without_a_gradient(n):
    t = np.linspace(1, 3, n)
    result = solve(
        lambda x: (x - t) @ (x - t) + 1e10 * (x[::9].sum() - 1) ** 2, np.zeros(n), {"maxiter": 200}
    )
    right_or_unclaimed(result, (t[::9].sum() - 1) ** 2 / t[::9].size)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("start", [0.0, 1.0])
@pytest.mark.parametrize("span", [11, 31, 101])
def test_a_parabola_on_calendar_years(span, start, exact):
    u = np.linspace(-1, 1, span)
    y = 50 + 10 * u + 8 * u * u + np.random.default_rng(span).normal(size=span)
    V = np.vander(2000.0 + np.arange(span), 3)
    result = solve(
        lambda p: np.sum((V @ p - y) ** 2),
        np.full(3, start),
        {"maxiter": 300},
        jac=(lambda p: 2 * (V @ p - y) @ V) if exact else None,
    )
    right_or_unclaimed(result, np.linalg.lstsq(np.vander(u, 3), y)[1][0])


@pytest.mark.parametrize("seed", [0, 11, 13])
def test_the_best_line_does_not_pass_for_the_best_parabola(seed):
    """With seven years and no gradient, the way on shows only in a mixture of the probes."""
    u = np.linspace(-1, 1, 7)
    y = 50 + 10 * u + 8 * u * u + np.random.default_rng(seed).normal(size=7)
    V = np.vander(2000.0 + np.arange(7), 3)
    result = solve(lambda p: np.sum((V @ p - y) ** 2), np.zeros(3), {"maxiter": 50})
    line = np.linalg.lstsq(np.vander(u, 2), y)[1][0]
    assert not result.success or result.fun < line / 2


@pytest.mark.parametrize(("wall", "x0"), [(1e13, [1.5, 1]), (1e13, [3, 1]), (1e16, [3, 1])])
def test_steep_walls_do_not_hide_a_fall_along_the_floor(wall, x0):
    """Beside its curvature f counts as zero, but a long probe lowers it by much of itself."""
    result = solve(
        lambda x: wall * (x[0] - x[1]) ** 2 + (x.sum() - 4) ** 2 + 1,
        x0,
        jac=lambda x: 2 * wall * (x - x[::-1]) + 2 * (x.sum() - 4),
    )
    right_or_unclaimed(result, 1.0)


@pytest.mark.parametrize("trace", [1e-8, 1e-12, 1e-20])
def test_a_trace_amount_that_has_no_effect_as_yet(trace):
    result = solve(lambda x: 1 + bowl(x * x), [1.5, trace], bounds=POSITIVE)
    assert_solved(result, [1, 2**0.5], 1e-4)


def test_a_hessian_that_is_far_too_large_shields_no_slope():
    t = np.linspace(1, 2, 150)
    result = solve(
        lambda x: (x - t) @ (x - t),
        np.full(150, 3.0),
        {"maxiter": 100},
        jac=lambda x: 2 * (x - t),
        hessp=lambda x, p: 1e24 * p,
    )
    assert not result.success or result.fun < 1e-2  # from 350


def test_no_claim_is_above_a_feasible_point_that_the_run_has_seen():
    """The start is infeasible, and the barrier leads through a narrow well to a wide one."""
    seen = []

    def fun(x):
        return np.sum((x - 0.7) ** 2 - 0.9 * np.exp(-x / 0.02))

    result = solve(
        fun,
        np.r_[np.full(119, 0.002), 0.5],
        {"projector": "dense"},
        jac=lambda x: 2 * (x - 0.7) + 45 * np.exp(-x / 0.02),
        bounds=[(0, 1)] * 120,
        constraints={"type": "eq", "fun": lambda x: x[-1] - 0.4},
        callback=lambda x: seen.append(fun(x) if abs(x[-1] - 0.4) < 1e-9 else np.inf),
    )
    assert result.success and result.fun <= min(seen) + 1e-6
