"""Runs with derivatives left out."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import BFGS, SR1, Bounds, NonlinearConstraint, rosen, rosen_der, rosen_hess
from scipy.sparse.linalg import aslinearoperator

from scipy_pdnmr import Status
from scipy_pdnmr._derivatives.functions import Function
from scipy_pdnmr._derivatives.learning import StrategyLearner
from scipy_pdnmr._linalg.arrays import Space
from tests.support import HS71_X, assert_solved, hs71, nearest, recorded, solve, sphere


@pytest.mark.parametrize("objective", range(3))
@pytest.mark.parametrize("first", range(3))
@pytest.mark.parametrize("second", range(3))
def test_each_derivative_is_optional_on_its_own(objective, first, second):
    constraints = [hs71(first)["constraints"][0], hs71(second)["constraints"][1]]
    result = solve(**hs71(objective) | {"constraints": constraints})
    assert_solved(result, HS71_X, 1e-5)
    assert [count > 0 for count in (result.nhev, *result.constr_nhev[:2])] == [
        order == 2 for order in (objective, first, second)
    ]


@pytest.mark.parametrize("hess", ["2-point", "3-point", "cs", BFGS(), SR1()])
@pytest.mark.parametrize("order", [0, 1])
def test_hessian_schemes(hess, order):
    keywords, seen = hs71(order), []
    keywords["constraints"][0].hess = hess
    if order:
        keywords["jac"] = recorded(keywords["jac"], seen)
    assert_solved(solve(**keywords, hess=hess), HS71_X, 1e-5)
    assert all(x.real.min() >= 1 for x in seen)
    assert getattr(hess, "B", None) is None  # the user's object is left alone


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.coo_matrix, sparse.lil_array, aslinearoperator]
)
def test_hessian_types(form):
    keywords = nearest([3, 4]) | {"hess": lambda x: form(2 * np.eye(2))}
    assert_solved(solve(x0=[1, 0], constraints=sphere(), **keywords), [0.6, 0.8])


@pytest.mark.parametrize("scheme", ["2-point", "3-point", "cs", "numdifftools"])
def test_difference_schemes_stay_within_the_bounds(scheme):
    keywords, seen = hs71(0), []
    keywords["fun"] = recorded(keywords["fun"], seen)
    result = solve(**keywords, options={"finite_diff": scheme})
    assert_solved(result, HS71_X, 1e-5)
    assert_allclose(result.jac, hs71()["jac"](result.x), atol=1e-5 if scheme == "2-point" else 1e-8)
    assert np.real(seen).min() >= 1 and np.real(seen).max() <= 5


@pytest.mark.parametrize(
    "options, step", [({"eps": 1e-3}, 1e-3), ({"finite_diff_rel_step": 1e-3}, 4e-3)]
)
def test_given_steps_are_used(options, step):
    seen = []
    assert_solved(solve(recorded(lambda x: x @ x, seen), [4.0], options), [0], 1e-5)
    assert seen[1] - seen[0] == pytest.approx(step)


def test_a_sparsity_pattern_groups_the_columns():
    n = 3000
    pattern = sparse.eye_array(n - 1, n) + sparse.eye_array(n - 1, n, k=1)
    c = NonlinearConstraint(lambda x: x[1:] ** 3 + x[:-1], 2, 2, finite_diff_jac_sparsity=pattern)
    target = 1 + pattern.T @ np.full(n - 1, 0.01) + np.append(0, np.full(n - 1, 0.02))  # 1 + J'v
    result = solve(
        lambda x: (x - target) @ (x - target) / 2,
        np.full(n, 1.2),
        jac=lambda x: x - target,
        constraints=c,
    )
    assert_solved(result, np.ones(n), 1e-5)
    assert result.projector == "sparse" and result.constr_nfev[0] < 300


def test_extrapolation_is_exact_where_central_differences_are_not():
    x0, options = np.array([0.3, 0.7]), {"finite_diff": "numdifftools", "maxiter": 0}
    result = solve(lambda x: 1e4 + np.exp(x).sum(), x0, options)
    assert_allclose(result.jac, np.exp(x0), atol=5e-9, rtol=0)


def test_workers():
    batches = []

    def mapper(function, points):
        batches.append(list(points))
        return map(function, batches[-1])

    alone = solve(rosen, [0.0, 0.0])
    for workers in (mapper, 2):
        assert np.array_equal(solve(rosen, [0.0, 0.0], {"workers": workers}).x, alone.x)
    assert alone.njev <= len(batches) <= 2 * alone.njev  # a central difference takes two


@pytest.mark.parametrize("hess", [None, BFGS()])
def test_no_square_array_for_many_unknowns(hess):
    target = np.linspace(0, 1, 20_000)
    tracemalloc.start()
    result = solve(
        lambda x: np.cosh(x - target).sum(),
        0 * target,
        jac=lambda x: np.sinh(x - target),
        hess=hess,
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_solved(result, target)
    assert peak < 200 * target.nbytes


def test_limited_memory_without_a_gradient():
    target = np.linspace(-1, 1, 450)
    result = solve(lambda x: np.cosh(x - target).sum() - 450, 0 * target, bounds=Bounds(-0.5))
    assert_solved(result, np.maximum(target, -0.5), 1e-3)


def test_a_large_constraint_without_derivatives_beside_an_exact_objective():
    target = np.cos(np.arange(450))
    ball = {"type": "eq", "fun": lambda x: x @ x - 4 * target @ target}
    assert_solved(solve(x0=target + 0.3, constraints=ball, **nearest(target)), 2 * target, 1e-4)


def test_redundant_rows_with_differenced_jacobians():
    def totals(x):
        return [np.exp(x[0]) + x[1] - 1, x[2] - 1, (np.exp(x[0]) + x[1] + x[2] - 2) / 3]

    for projector in ("dense", "sparse", "lsmr"):
        keywords = {
            "constraints": {"type": "eq", "fun": totals},
            "options": {"projector": projector},
        }
        assert_solved(solve(nearest([1, 1, 0])["fun"], [0.7, 0.2, 3], **keywords), [0, 0, 1], 1e-4)


@pytest.mark.parametrize("noise", [1e-10, 1e-8])
def test_a_noisy_objective_is_solved_as_far_as_it_can_be(noise):
    rng = np.random.default_rng(0)
    result = solve(
        lambda x: np.sum((x - [1, 2]) ** 2) + noise * rng.normal(), [0.0, 0.0], tol=1e-12
    )
    assert_solved(result, [1, 2], 10 * noise**0.5)
    assert "noise" in result.message


@pytest.mark.parametrize("noise", [0.1, 1e-3, 1e-5])
@pytest.mark.parametrize("x0", [[0.0, 0.0], [3, 0.5]])
def test_noise_does_not_pass_for_curvature(noise, x0):
    rng = np.random.default_rng(0)
    result = solve(lambda x: np.sum((x - [1, 2]) ** 2) + noise * rng.normal(), x0)
    assert_allclose(result.x, [1, 2], atol=5 * noise**0.5)
    assert not result.success or "noise" in result.message


@pytest.mark.parametrize("offset", [1e6, 1e9, 1e12])
def test_a_large_constant_never_hides_the_gradient(offset):
    result = solve(lambda x: offset + np.sum((x - [1, 2]) ** 2), [0.0, 0.0])
    assert result.success or offset > 1e9
    assert not result.success or np.abs(result.x - [1, 2]).max() < 1e-2


@pytest.mark.parametrize("factor", [1e-10, 1e10])
def test_a_scaled_objective_without_derivatives(factor):
    assert_solved(solve(lambda x: factor * rosen(x), [-1.2, 1.0]), [1, 1], 2e-5)


def test_entropy_with_probabilities_as_small_as_a_difference_step():
    levels = np.arange(6)
    gibbs = np.exp(2.4 * levels) / np.exp(2.4 * levels).sum()
    moments = {"type": "eq", "fun": lambda p: [p.sum() - 1, (p - gibbs) @ levels]}
    result = solve(lambda p: p @ np.log(p), np.ones(6) / 6, bounds=[(0, 1)], constraints=moments)
    assert_solved(result, gibbs)


def test_functions_that_compute_in_single_precision():
    result = solve(lambda x: np.float32(np.sum((x - [1, 2]) ** 2)), [0.0, 0.0])
    assert_solved(result, [1, 2], 1e-2)


def test_a_gradient_that_is_not_finite_at_a_trial_point():
    def jac(x):
        return rosen_der(x) if x[0] < 1.02 else np.full(2, np.nan)

    assert_solved(solve(rosen, [-1.2, 1.0], jac=jac), [1, 1], 1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_restoration_learns_its_own_model_of_rows_without_derivatives(seed):
    """The main run's model of them belongs to other multipliers, and led to the iteration limit."""
    balls = NonlinearConstraint(lambda x: [x @ x, (x - 1) @ (x - 1)], -np.inf, 1)
    x0 = np.random.default_rng(seed).normal(size=20)
    result = solve(rosen, x0, {"maxiter": 500}, jac=rosen_der, hess=rosen_hess, constraints=balls)
    assert result.status is Status.INFEASIBLE
    assert_allclose(result.x, 0.5, atol=1e-2)


def test_an_update_strategy_stays_off_for_a_linear_function():
    """Also when its Hessian is asked for twice at one point."""
    ones = np.ones(2)
    function = Function("", Space(ones), np.sum, hess=BFGS())
    sources = SimpleNamespace(eps=1e-16, differences=[], space=function.space)
    learner = StrategyLearner(ones, function)
    for x in (0 * ones, ones, ones):
        part = learner(SimpleNamespace(x=x, sources=sources, pull=lambda _: ones), [])
    assert not part.product(ones).any()
