"""Starts whose scales are far from the answer's must not end in a false success."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_pdnmr import Status
from tests.support import assert_solved, complex_step, solve, sphere, with_spectrum

t = np.linspace(0.02, 1, 25)
noise = np.random.default_rng(0).normal(size=t.size)


def misfit(A, y, exact):
    return {
        "fun": lambda p: ((A @ p - y) ** 2).sum(),
        "jac": (lambda p: 2 * A.T @ (A @ p - y)) if exact else None,
    }


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("degree", "top"), [(3, 800), (4, 800), (4, 5000)])
def test_a_polynomial_in_raw_units_from_a_guess_of_ones(degree, top, exact):
    y = 40 + 300 * t - 120 * t**2 + 90 * t**3 + 3 * noise
    result = solve(x0=np.ones(degree + 1), **misfit(np.vander(top * t, degree + 1), y, exact))
    assert result.success
    assert_allclose(result.fun, np.linalg.lstsq(np.vander(t, degree + 1), y, None)[1], rtol=1e-5)


@pytest.mark.parametrize("size", [1e-4, 1e-6, 1e-9])
def test_a_faint_decay_from_a_guess_of_ones(size):
    y = size * (np.exp(-6.5 * t) + 0.2)
    result = solve(
        lambda p: ((p[0] * np.exp(-5 * p[1] * t) + p[2] - y) ** 2).sum(),
        [1, 1, 0],
        bounds=[(0, None)] * 3,
    )
    assert result.success
    assert_allclose(result.x, [size, 1.3, 0.2 * size], rtol=1e-3)


def test_new_units_keep_the_count_of_iterations_and_their_limit():
    keywords, seen = misfit(np.vander(5000 * t, 5), 40 + noise, True), []
    whole = solve(x0=np.ones(5), callback=seen.append, **keywords)
    assert whole.nit == len(seen)
    assert solve(x0=np.ones(5), options={"maxiter": whole.nit - 1}, **keywords).nit < whole.nit


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("weight", [1e8, 1e9, 1e10])
def test_one_stiff_direction_does_not_hide_the_others(weight, exact):
    A = np.vstack((np.diag([1, 2**0.5, 2]), np.full(3, weight**0.5)))
    y = A @ [1, 2, 3] - [0, 0, 0, weight**0.5]
    result = solve(x0=[0.5, 0.7, 2.0], **misfit(A, y, exact))
    assert_solved(result, np.linalg.lstsq(A, y, None)[0], 1e-2)


def test_a_product_of_unknowns_leaves_their_bounds_together():
    budget = {"type": "ineq", "fun": lambda x: 3 - x.sum()}
    result = solve(lambda x: -x.prod(), np.zeros(3), bounds=[(0, None)] * 3, constraints=budget)
    assert_solved(result, np.ones(3), 1e-5)


@pytest.mark.parametrize("distance", [1e3, 1e5])
def test_no_vertex_is_claimed_on_differences_that_suit_a_distant_start(distance):
    """The minimum lies inside. A vertex balances a wrong gradient, or passes on the old scales."""
    for seed in range(20, 40):
        rng = np.random.default_rng(seed)
        A, target = rng.normal(size=(3, 2)), rng.normal(size=2)
        result = solve(
            lambda x, target: np.sum((x - target) ** 2 + (x - target) ** 4),
            distance * rng.normal(size=2),
            args=(target,),
            constraints=LinearConstraint(A, -np.inf, A @ target + 0.5),
        )
        assert_solved(result, target, 1e-3)


@pytest.mark.parametrize("end", [40, 60, 80])
def test_an_amplitude_of_zero_is_no_fit_of_exponential_growth(end):
    """From a rate of one the first step ends there, and the way back is long."""
    times = np.linspace(0, end, 20)
    result = solve(
        lambda p: np.sum((p[0] * np.exp(p[1] * times) - 100 * np.exp(0.05 * times)) ** 2),
        [1.0, 1.0],
        {"maxiter": 30},
        bounds=Bounds(0, np.inf),
    )
    assert not result.success or result.fun < 1e-3


def volume(n, start, row):
    return {
        "fun": lambda x: -np.prod(x),
        "x0": np.full(n, start),
        "bounds": Bounds(0, np.inf),
        "constraints": row,
    }


@pytest.mark.parametrize("seed", [13, 41, 50])
def test_curvature_that_was_learnt_far_away_proves_nothing(seed):
    rng = np.random.default_rng(seed)
    n, budget = rng.integers(3, 14), 10 ** rng.uniform(0, 4)
    prices, power = 10 ** rng.uniform(-1, 1, n), rng.integers(1, 3)
    row = NonlinearConstraint(lambda x: prices @ x**power, -np.inf, budget**power)
    result = solve(**volume(n, rng.choice([1, 0.1, 0.01]), row), options={"maxiter": 300})
    best = np.prod((budget**power / n / prices) ** (1 / power))
    assert not result.success or result.fun == pytest.approx(-best, rel=1e-4)


def test_a_flat_start_does_not_make_a_modest_fall_unbounded():
    result = solve(**volume(20, 1e-3, LinearConstraint(np.ones(20), -np.inf, 100)))
    assert result.status is not Status.UNBOUNDED and result.fun < -1e3


@pytest.mark.parametrize("bounds", [None, Bounds(0, np.inf)])
@pytest.mark.parametrize("size", [1e2, 1e4])
@pytest.mark.parametrize("end", [25, 40, 65, 90])
def test_a_huge_first_value_excuses_no_fit_of_exponential_growth(end, size, bounds):
    times = np.linspace(0, end, 20)
    data = size * np.exp(5 * times / end)

    @np.errstate(all="ignore")
    def misfit(p):
        return np.sum((p[0] * np.exp(p[1] * times) - data) ** 2)

    result = solve(misfit, [1.0, 1.0], {"maxiter": 60}, jac=complex_step(misfit), bounds=bounds)
    assert not result.success or result.fun < 1e-8 * (data @ data)


@pytest.mark.parametrize(("n", "budget"), [(10, 1000), (12, 100)])
def test_a_product_that_outgrows_any_penalty_stays_near_its_row(n, budget):
    prices = np.geomspace(0.1, 10, n)
    row = NonlinearConstraint(lambda x: prices @ x**2, -np.inf, budget**2, lambda x: 2 * prices * x)
    result = solve(**volume(n, 1.0, row), jac=complex_step(lambda x: -np.prod(x)))
    assert result.nit < 75
    assert_solved(result, np.sqrt(budget**2 / n / prices), atol=1e-4 * budget)


def test_a_far_start_gives_like_unknowns_like_sizes():
    """By chance a few of its entries are small."""
    rng = np.random.default_rng(0)
    A = with_spectrum(rng, np.logspace(0, 3, 300))
    keywords = {
        "jac": lambda x: 2 * A @ x,
        "hessp": lambda x, p: 2 * A @ p,
        "constraints": sphere(),
    }
    result = solve(lambda x: x @ A @ x, 1e3 * rng.normal(size=300), {"maxiter": 200}, **keywords)
    assert result.success and result.fun == pytest.approx(1)


def test_a_second_look_that_is_cut_short_confirms_nothing():
    """In the sizes of the start, the run seems solved while x is still near ten."""

    def f(x):
        return np.sum((x - [0.5, -1]) ** 2) + np.sum(x) ** 4

    least = solve(f, [0.0, 0.0]).fun
    for maxiter in range(40, 100, 4):
        result = solve(f, [-4.4e6, 1.4e6], {"maxiter": maxiter})
        assert not result.success or result.fun == pytest.approx(least)


@pytest.mark.parametrize("noise", [1e-10, 1e-12, 1e-16, 1e-30])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_cart_that_is_at_rest_but_for_rounding_moves_to_a_new_goal(form, noise):
    steps, unit = 15, np.eye(47)
    p, v, u = np.split(unit, [steps + 1, 2 * steps + 2])
    A = np.vstack((np.diff(p, axis=0) - v[:-1] / 4, np.diff(v, axis=0) - u / 4, p[0], v[0]))
    H, g = 2 * (p.T @ p + u.T @ u), -2 * p.sum(axis=0)
    Z = null_space(A)
    result = solve(
        lambda x: np.sum((p @ x - 1) ** 2) + np.sum((u @ x) ** 2),
        noise * np.random.default_rng(0).normal(size=47),
        {"maxiter": 30},
        jac=lambda x: H @ x + g,
        hess=lambda x: form(H),
        constraints=LinearConstraint(form(A), 0, 0),
    )
    assert_solved(result, Z @ np.linalg.solve(Z.T @ H @ Z, -g @ Z))
