"""Whole runs with equality constraints."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess_prod

from scipy_pdnmr import Status
from tests.support import (
    assert_solved,
    complex_step,
    generators,
    nearest,
    quadratic,
    rayleigh,
    solve,
    sphere,
    with_spectrum,
)

PROJECTORS = ["dense", "sparse", "lsmr", "krylov", "randomized"]


@given(generators, st.sampled_from(PROJECTORS), st.sampled_from(["safeguarded", "paper"]))
def test_a_qp_gives_the_dense_kkt_solution(rng, projector, rules):
    H, A = with_spectrum(rng, rng.uniform(1, 5, 9)), rng.normal(size=(4, 9))
    g, b = rng.normal(size=9), rng.normal(size=4)
    exact = np.linalg.solve(np.block([[H, A.T], [A, np.zeros((4, 4))]]), np.r_[-g, b])
    options = {"projector": projector, "rules": rules}
    result = solve(
        x0=np.ones(9), constraints=LinearConstraint(A, b, b), options=options, **quadratic(H, g)
    )
    assert_solved(result, exact[:9], atol=1e-4 if rules == "paper" else 1e-7)
    assert_allclose(result.v[0], exact[9:], atol=1e-3)


@pytest.mark.parametrize("rules", ["safeguarded", "paper"])
@pytest.mark.parametrize("multipliers", ["least-squares", "zero"])
def test_both_kinds_of_multipliers(rules, multipliers):
    options = {"rules": rules, "multipliers": multipliers}
    result = solve(x0=[1.0, -0.2], constraints=sphere(), options=options, **nearest([0.9, 1.2]))
    assert_solved(result, [0.6, 0.8], atol=1e-4)
    assert (result.constr_nhev[0] > 0) or multipliers == "zero"


@pytest.mark.parametrize("n", [8, 300])
def test_the_local_rate_is_superlinear(n):
    keywords, (_, vectors) = rayleigh(n)
    keywords["x0"] = vectors[:, 0] + 0.02 * keywords["x0"] / n
    result = solve(**keywords, options={"history": True, "tol": 1e-12})
    errors = np.array([record["optimality"] for record in result.history])
    rates = errors[1:] / errors[:-1]
    assert result.success and rates.min() < 1e-2 and result.nit <= 14


@pytest.mark.parametrize("rules", ["safeguarded", "paper"])
def test_it_leaves_a_constrained_maximum(rules):
    keywords, (values, vectors) = rayleigh()
    keywords["x0"] = vectors[:, -1] + 1e-4 * keywords["x0"]
    result = solve(**keywords, options={"rules": rules, "history": True})
    assert result.success and result.fun == pytest.approx(values[0] / 2, abs=1e-4)
    assert result.history[0]["inner_exit"] == "LPC"


@pytest.mark.parametrize("n", [2, 300])
def test_no_constraints(n):
    result = solve(rosen, np.full(n, 1.3), jac=rosen_der, hessp=rosen_hess_prod)
    assert_solved(result, np.ones(n))
    assert result.multipliers.size == 0 and result.v == []


def test_the_papers_merit_parameter_never_falls_and_its_first_step_is_as_printed():
    keywords, _ = rayleigh()
    result = solve(**keywords, options={"rules": "paper", "history": True, "rho": 0.3, "pi0": 1e-9})
    x, pis = keywords["x0"], [record["constr_penalty"] for record in result.history]
    v = -(x @ x - 1) * x / (2 * x @ x)
    assert pis[0] == pytest.approx(max(1e-9, keywords["jac"](x) @ v / (0.7 * abs(x @ x - 1))))
    assert pis == sorted(pis)


DEGENERATE = {
    "squared row": (lambda x: [(x @ x - 1) ** 2], [0.6, 0.8, 0], 1e-3),
    "spheres that touch": (lambda x: [x @ x - 1, x @ x - 4 * x[0] + 3], [1, 0, 0], 1e-3),
    "repeated row": (lambda x: [x @ x - 1, 3 * (x @ x - 1)], [0.6, 0.8, 0], 1e-6),
    "crossing planes": (lambda x: [x[0] * x[2], x[1] * x[2], x @ x - 1], [0.6, 0.8, 0], 1e-6),
    "zero row": (lambda x: [0 * x[0], x @ x - 1], [0.6, 0.8, 0], 1e-6),
}


@pytest.mark.parametrize("name", DEGENERATE)
@pytest.mark.parametrize("projector", ["dense", "sparse", "lsmr"])
@pytest.mark.parametrize("seed", range(3))
def test_a_jacobian_that_loses_rank(name, projector, seed):
    c, x, atol = DEGENERATE[name]
    x0 = [1, 1, 0] + 0.2 * np.random.default_rng(seed).normal(size=3)
    constraint = NonlinearConstraint(c, 0, 0, jac=complex_step(c))
    result = solve(
        x0=x0, constraints=constraint, options={"projector": projector}, **nearest([3, 4, 0])
    )
    assert_solved(result, x, atol)
    assert np.abs(c(result.x)).max() <= 1e-8


def test_the_sparse_projector_bears_rows_that_differ_by_little_more_than_rounding():
    # Which starts lead to such rows depends on the BLAS kernels, so it takes many.
    for seed in range(110):
        test_a_jacobian_that_loses_rank("crossing planes", "sparse", seed)


def test_rows_that_are_dependent_only_on_the_solution_set_do_not_fake_stationarity():
    c = DEGENERATE["crossing planes"][0]
    constraint = NonlinearConstraint(c, 0, 0, jac=complex_step(c))
    assert_solved(
        solve(x0=[1, 0, 1e-9], constraints=constraint, **nearest([3, 4, 0])), [0.6, 0.8, 0]
    )


def test_many_almost_dependent_rows():
    """Interpolation by wide Gaussians: J has singular values down to rounding."""
    t = np.linspace(0, 1, 40)
    A = np.exp(-8 * (t[:, None] - np.linspace(0, 1, 60)) ** 2)
    b = A @ np.tanh(np.cos(np.arange(60)))
    constraint = NonlinearConstraint(
        lambda x: A @ np.tanh(x), b, b, jac=lambda x: A / np.cosh(x) ** 2
    )
    result = solve(x0=np.ones(60), constraints=constraint, **nearest(np.full(60, 0.3)))
    assert result.constr_violation <= 1e-7
    assert norm(result.x - 0.3) < norm(np.cos(np.arange(60)) - 0.3)
    assert result.nit < 900  # the rows get some give before the run has crawled for long


def test_a_start_where_gradient_and_jacobian_both_vanish():
    result = solve(
        x0=np.zeros(2), constraints=sphere(), **quadratic(np.diag([1.0, 2.0]), np.zeros(2))
    )
    assert result.success
    assert_allclose(abs(result.x), [1, 0], atol=1e-6)


def test_a_merit_function_that_is_unbounded_away_from_the_constraint():
    result = solve(lambda x: -np.prod(x), [2.0, 3, 1, 2], constraints=sphere(4, 4))
    assert result.success and result.fun == pytest.approx(-1)


def test_an_unreachable_tolerance_is_no_success():
    keywords, (values, _) = rayleigh()
    result = solve(**keywords, tol=1e-30)
    assert result.status is Status.STALLED and not result.success
    assert result.fun == pytest.approx(values[0] / 2)


def test_a_wrong_gradient_stalls_and_points_to_the_check():
    result = solve(lambda x: x @ x, [1.0, 2.0], jac=lambda x: -2 * x)
    assert result.status is Status.STALLED and "check_derivatives" in result.message
    assert result.fun <= 5


def test_a_huge_first_gradient_does_not_excuse_a_poor_answer():
    result = solve(lambda x: np.cosh(x).sum(), [30.0, 1.0], jac=np.sinh)
    assert_solved(result, [0, 0])


def test_a_tiny_entry_of_x0_is_not_taken_for_a_tiny_variable():
    assert_solved(solve(lambda x: np.sum((x - [1, 2]) ** 2), [1e-12, 1e-9]), [1, 2], 1e-5)
