"""Noise and rounding are measured at every size, and an answer as good as they allow is one."""

import numpy as np
import pytest
from scipy.optimize import Bounds, rosen

from scipy_pdnmr import Status
from tests.support import solve


def printed(digits):
    return lambda value: float(f"{value:.{digits - 1}e}")


@pytest.mark.parametrize("start", [3.0, 15.0])
@pytest.mark.parametrize(("n", "digits"), [(4, 5), (8, 8), (15, 6), (130, 6)])
def test_a_design_from_printed_values(n, digits, start):
    """From the smaller start the row is broken, and all its first differences are zero."""
    read, weights, loads = printed(digits), np.linspace(1, 2, n), np.linspace(40, 2, n)
    best = (loads / weights) ** (1 / 3)
    best *= np.sqrt(np.sum(loads / best**2))
    result = solve(
        lambda x: read(weights @ x),
        np.full(n, start),
        bounds=Bounds(0.5, 100),
        constraints={"type": "ineq", "fun": lambda x: 1 - read(np.sum(loads / x**2))},
    )
    assert result.status in (Status.CONVERGED, Status.STALLED)
    assert weights @ result.x < (1 + 1e-3) * weights @ best
    assert np.sum(loads / result.x**2) < 1 + 1e-4


@pytest.mark.parametrize("noise", [1e-3, 1e-6])
@pytest.mark.parametrize("n", [3, 25, 130])
def test_a_noisy_cost_is_solved_to_its_noise_and_says_so(n, noise):
    """The noise shrinks with the cost, so what was measured at the start must not be kept."""
    rng, wish = np.random.default_rng(n), np.linspace(1, 4, n)

    def cost(x):
        return 5 + (x - wish) @ (x - wish)

    result = solve(
        lambda x: cost(x) * (1 + noise * rng.normal()),
        np.full(n, 9.0),
        bounds=Bounds(0, 10),
        constraints={"type": "ineq", "fun": lambda x: np.sum(wish - 0.5 - x)},
    )
    assert result.message.startswith("Converged as far as noise allows")
    assert cost(result.x) < (1 + 60 * noise) * cost(wish - 0.5)


def test_rounding_that_the_start_does_not_show():
    """Printed digits resolve any value near zero."""
    read, target = printed(5), np.linspace(1, 2, 110)
    result = solve(lambda x: read(x @ (x - 2 * target)), np.zeros(110))
    assert result.fun < -0.999 * target @ target


def test_a_valley_is_followed_though_no_single_step_beats_the_noise():
    ends = []
    for rng in map(np.random.default_rng, range(6)):
        result = solve(lambda x, rng=rng: (1 + rosen(x)) * (1 + 1e-3 * rng.normal()), [-1.2, 1])
        ends.append(rosen(result.x) * result.success)
    assert max(ends) < 1


def test_noise_as_large_as_the_function_seldom_passes_for_its_bend():
    """A dozen values can put the noise too low by half, so a rare claim remains."""
    claims = [
        solve(lambda x, rng=rng: np.cos(x).sum() + rng.normal(), np.ones(4)).success
        for rng in map(np.random.default_rng, range(40))
    ]
    assert sum(claims) < 13


def test_a_smooth_problem_pays_one_call_for_the_check():
    seen = []
    solve(lambda x: seen.append(x) or np.cosh(x).sum(), np.ones(5), {"maxiter": 0})
    assert sum(np.all(x != 1) for x in seen) == 1
