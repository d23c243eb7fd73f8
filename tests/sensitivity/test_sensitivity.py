"""Derivatives of solutions, against closed forms and differences of whole solves."""

import pickle
import warnings

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import (
    SR1,
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    OptimizeWarning,
    minimize,
)
from scipy.sparse.linalg import aslinearoperator

from scipy_pdnmr import inverse_hessian, pdnmr, sensitivity
from tests.support import quadratic, sphere

pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")
GIVEN = ["none", "gradient", "exact", "products"]


def derive(problem, theta):
    return sensitivity(problem, theta, minimize(**problem(np.array(theta)), method=pdnmr))


def offer(level, jac, hess):
    """The keywords for derivatives at one of the levels in GIVEN."""
    return {
        "none": {},
        "gradient": {"jac": jac},
        "exact": {"jac": jac, "hess": hess},
        "products": {"jac": jac, "hess": lambda *at: aslinearoperator(hess(*at))},
    }[level]


def convex(seed, level):
    """Theta enters the objective, a row, a limit and the bounds."""
    rng, n = np.random.default_rng(seed), 5
    target, tilt, a = rng.normal(size=(3, n))

    def problem(t):
        centre = target + t[0] * tilt
        ball = offer(level, lambda x: 2 * x[None], lambda x, v: 2 * v[0] * np.eye(n))
        return {
            "fun": lambda x: np.cosh(x - centre).sum(),
            **offer(level, lambda x: np.sinh(x - centre), lambda x: np.diag(np.cosh(x - centre))),
            "x0": np.zeros(n),
            "bounds": Bounds(-0.6, t[3]),
            "constraints": [
                LinearConstraint(a + t[1] * tilt, 0.05, 0.05),
                NonlinearConstraint(lambda x: x @ x, -np.inf, t[2] ** 2, **ball),
            ],
        }

    return problem


@pytest.mark.parametrize("level", GIVEN)
@example(seed=346)  # a long step in theta would move an idle bound across the solution
@given(seed=st.integers(0, 10_000))
def test_against_differences_of_solves(level, seed):
    theta, h = np.array([0.3, 0.0, 1.0, 0.5]), 1e-4
    way = np.random.default_rng(seed).normal(size=4)
    more, less = (
        minimize(**convex(seed, "exact")(theta + s * way), method=pdnmr, tol=1e-11) for s in (h, -h)
    )
    assume(np.array_equal(np.hstack(more.active), np.hstack(less.active)))
    change = derive(convex(seed, level), theta)
    close = {"rtol": 2e-4, "atol": 2e-4}
    assert_allclose(change.x @ way, (more.x - less.x) / (2 * h), **close)
    assert_allclose(change.fun @ way, (more.fun - less.fun) / (2 * h), **close)
    slopes = (np.hstack(more.v) - np.hstack(less.v)) / (2 * h)
    assert_allclose(np.vstack(change.v) @ way, slopes, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("level", GIVEN)
@pytest.mark.parametrize(
    ("unit", "origin", "f_unit"),
    [([1e-6, 1e5], [0, 0], 1), ([1, 1], [1e6, -1e5], 1), ([1e4, 1e-4], [0, 1], 1e-9), (1, 0, 1e9)],
)
def test_units_and_origins(level, unit, origin, f_unit):
    """In plain units, exp(z0) = t0 and z1 - z0 = t1. Theta has the units of x."""
    unit, origin = unit * np.ones(2), np.array(origin, dtype=float)

    def problem(theta):
        t = (theta - origin) / unit

        def parts(x):
            z = (x - origin) / unit
            return z[0], z[1] - z[0] - t[1]

        def fun(x):
            a, b = parts(x)
            return f_unit * (np.exp(a) - t[0] * a + np.cosh(b))

        def jac(x):
            a, b = parts(x)
            return f_unit * np.array([np.exp(a) - t[0] - np.sinh(b), np.sinh(b)]) / unit

        def hess(x):
            a, b = parts(x)
            H = np.diag([np.exp(a), 0]) + np.cosh(b) * np.array([[1, -1], [-1, 1]])
            return f_unit * H / np.outer(unit, unit)

        start = origin + unit * [0.6, 1.2]
        return {"fun": fun, "x0": start, **offer(level, jac, hess), "options": {"x_scale": unit}}

    theta = origin + unit * [2.0, 0.5]
    result = minimize(**problem(theta), method=pdnmr)
    change = sensitivity(lambda t: problem(t) | {"options": None}, theta, result)
    assert_allclose(change.x * unit / unit[:, None], [[0.5, 0], [0.5, 1]], atol=1e-3)


@pytest.mark.parametrize("level", [*GIVEN[1:], "operators"])
def test_many_unknowns(level):
    """The point of a sphere of radius theta that is nearest to a target."""
    n = 3000
    target = np.random.default_rng(0).normal(size=n)
    kind = "products" if level == "operators" else level
    wrap = aslinearoperator if level == "operators" else sparse.csr_array
    eye = sparse.eye_array(n, format="csr")
    sphere = offer(kind, lambda x: wrap(2 * x[None]), lambda x, v: 2 * v[0] * eye)

    def problem(t):
        return {
            "fun": lambda x: (x - target) @ (x - target),
            **offer(kind, lambda x: 2 * (x - target), lambda x: 2 * eye),
            "x0": np.ones(n),
            "constraints": NonlinearConstraint(lambda x: x @ x, t[0] ** 2, t[0] ** 2, **sphere),
        }

    assert_allclose(derive(problem, [20.0]).x[:, 0], target / np.linalg.norm(target), atol=1e-6)


def nearest(**keywords):
    return lambda t: {"fun": lambda x: ((x - t) ** 2).sum(), "x0": np.full(len(t), 0.4), **keywords}


@pytest.mark.parametrize("level", GIVEN)
@pytest.mark.parametrize("shape", ["valley", "ring", "quartic"])
def test_singular(level, shape):
    fun, jac, hess = {
        "valley": (
            lambda x: np.cosh(x[0] + 3 * x[1] - 1),
            lambda x: np.sinh(x[0] + 3 * x[1] - 1) * np.array([1, 3]),
            lambda x: np.cosh(x[0] + 3 * x[1] - 1) * np.outer([1, 3], [1, 3]),
        ),
        "ring": (
            lambda x: (x @ x - 1) ** 2,
            lambda x: 4 * (x @ x - 1) * x,
            lambda x: 4 * (x @ x - 1) * np.eye(2) + 8 * np.outer(x, x),
        ),
        "quartic": (
            lambda x: (x[0] - 1) ** 4 + x[1] ** 2,
            lambda x: np.array([4 * (x[0] - 1) ** 3, 2 * x[1]]),
            lambda x: np.diag([12 * (x[0] - 1) ** 2, 2]),
        ),
    }[shape]
    keywords = {"fun": fun, "x0": [2.0, 0.7], **offer(level, jac, hess)}
    result = minimize(**keywords, method=pdnmr)
    with pytest.raises(ValueError, match="singular"):
        inverse_hessian(result, **keywords)


@pytest.mark.parametrize("n", [2, 300])
def test_weak_limits_are_named(n):
    theta, eye = np.append([1.0, 0.0], np.ones(n - 2)), sparse.eye_array(n, format="csr")
    for limit, name in [
        ({"bounds": Bounds(0, 5)}, r"the bound on x\[1\]\."),
        ({"constraints": LinearConstraint(eye, 0, 5)}, r"constraints\[0\], row 1\."),
    ]:
        keywords = nearest(**limit)(theta) | {"jac": lambda x: 2 * (x - theta)}
        with pytest.warns(OptimizeWarning, match=f"Weakly active: {name}") as caught:
            inverse_hessian(minimize(**keywords, method=pdnmr), **keywords)
        assert caught[0].filename == __file__


def test_weak_limit_without_derivatives():
    with pytest.warns(OptimizeWarning, match=r"x\[0\]"):
        derive(nearest(bounds=Bounds(1, 5)), [1.0, 2.0])


def test_dependent_rows():
    def problem(t, second=lambda t: 2 * t[0]):
        limits = [t[0], second(t), 1]
        rows = LinearConstraint([[1, 1, 0], [2, 2, 0], [0, 0, 1]], limits, limits)
        return {"fun": lambda x: x @ x, "x0": np.zeros(3), "constraints": rows}

    change = derive(problem, [1.0])
    assert_allclose(change.x[:, 0], [0.5, 0.5, 0], atol=1e-6)
    assert_allclose(change.v[0][:, 0], [np.nan, np.nan, 0], atol=1e-6)
    with pytest.raises(ValueError, match="dependent"):
        derive(lambda t: problem(t, lambda t: 2.0), [1.0])


def test_fixed_variables_and_no_free_one():
    def problem(t):
        bounds = [(t[0], t[0]), (None, t[1])]
        return {"fun": lambda x: (x[1] - x[0] ** 2) ** 2, "x0": [0, 0], "bounds": bounds}

    assert_allclose(derive(problem, [1.5, 9.0]).x, [[1, 0], [3, 0]], atol=1e-5)
    change = derive(problem, [1.5, 1.25])
    assert_allclose(change.x, np.eye(2), atol=1e-8)
    assert_allclose(change.fun, [6, -2], atol=1e-5)
    assert_allclose(change.v[0], [[np.nan, np.nan], [6, -2]], atol=1e-4)


@pytest.mark.parametrize(
    ("centre", "theta", "slope"),
    [
        (lambda t: 1 + t, 1e-14, 1),
        (lambda t: 1 + t * t, 0.0, 0),
        (lambda t: t * t, 0.0, 0),
        (lambda t: 1.0, 3.0, 0),
        (lambda t: t - np.clip(t, -1e-3, 1e-3), 0.0, 0),
        (lambda t: np.tanh(t - 1e7), 1e7, 1),
        (lambda t: np.sin(1e9 * t) / 1e3, 0.0, 1e6),
        (lambda t: t if t >= 0 else np.nan, 0.0, 1),
    ],
)
def test_steps_in_theta(centre, theta, slope):
    change = derive(lambda t: nearest()(np.array([centre(t)])), theta)
    assert_allclose(change.x, [[slope]], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("centre", [np.floor, lambda t: abs(t - 2)])
def test_jump_or_kink_in_theta(centre):
    with pytest.raises(ValueError, match=r"not smooth in theta\[0\]"):
        derive(lambda t: nearest()(centre(t)), [2.0])


def test_covariance_of_a_fit_ignores_a_learnt_hessian():
    t = np.linspace(0, 1000, 30)
    A, y = np.vander(t, 3), np.random.default_rng(0).normal(size=30)
    keywords = {"fun": lambda x: ((A @ x - y) ** 2).sum() / 2, "x0": np.zeros(3), "hess": SR1()}
    covariance = inverse_hessian(minimize(**keywords, method=pdnmr), **keywords)
    assert_allclose(covariance.T @ np.eye(3), np.linalg.pinv(A) @ np.linalg.pinv(A).T, rtol=1e-4)


def test_refusals():
    problem, theta = nearest(), np.array([1.0, 2.0])
    result = minimize(**problem(theta), method=pdnmr)
    with pytest.raises(ValueError, match="not a solution of this problem"):
        sensitivity(problem, theta + 1, result)
    with pytest.raises(ValueError, match="run of pdnmr"):
        sensitivity(problem, theta, minimize(**problem(theta)))
    with pytest.raises(ValueError, match="theta must"):
        sensitivity(problem, [np.nan, 1], result)
    with pytest.raises(TypeError, match="no keyword 'constraint'"):
        inverse_hessian(result, **problem(theta), constraint=())
    with pytest.raises(ValueError, match="keep_feasible"):
        derive(nearest(constraints=LinearConstraint([1, 1], ub=1, keep_feasible=True)), theta)


def test_nothing_is_changed_and_all_can_be_pickled():
    problem, theta = nearest(bounds=Bounds(0, 1)), np.array([0.5, 2.0])
    theta.flags.writeable = False
    result = minimize(**problem(theta), method=pdnmr)
    before = pickle.dumps(result)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        change = sensitivity(problem, theta, result)
    assert pickle.dumps(result) == before
    assert_allclose(pickle.loads(pickle.dumps(change)).x, np.diag([1, 0]), atol=1e-6)


@pytest.mark.parametrize(
    "rounded",
    [
        lambda t: t.astype(np.float32),
        lambda t: t.astype(np.float32) * np.float32(1.7) / np.float32(1.7),
        lambda t: (t + t.astype(np.float32)) / 2,
    ],
)
@pytest.mark.parametrize("exact", [True, False])
def test_parameters_that_the_problem_rounds_to_single_precision(rounded, exact):
    def problem(theta):
        keywords = quadratic(np.eye(2), -rounded(theta)) | {
            "x0": np.ones(2),
            "constraints": sphere(),
        }
        return keywords if exact else keywords | {"jac": None, "hess": None}

    for theta in np.random.default_rng(0).uniform(0.5, 9, (8, 2)):
        size = np.linalg.norm(theta)
        expected = (np.eye(2) - np.outer(theta, theta) / size**2) / size
        found = derive(problem, theta).x
        assert_allclose(found, expected, atol=1e-3 / size)
