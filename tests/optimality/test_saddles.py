"""Stationary points that are no minima, and runs that leave the range of floats."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_pdnmr import Status
from tests.support import assert_solved, solve, sparse_ball

every_kind = pytest.mark.parametrize("kind", ["none", "gradient", "products", "dense", "sparse"])


def separable(kind, f, slope, curvature):
    """The keywords for the sum of f over the unknowns."""
    second = {
        "products": {"hessp": lambda x, p: curvature(x) * p},
        "dense": {"hess": lambda x: np.diag(curvature(x))},
        "sparse": {"hess": lambda x: sparse.diags_array(curvature(x))},
    }
    first = {"fun": lambda x: np.sum(f(x)), "jac": None if kind == "none" else slope}
    return first | second.get(kind, {})


def one_well(kind, n):
    """The last unknown has minima at -1 and 1, and the others at 0."""
    a = np.r_[np.linspace(1, 3, n - 1), -1]
    return separable(
        kind, lambda x: x**4 / 4 + a * x**2 / 2, lambda x: x**3 + a * x, lambda x: 3 * x**2 + a
    )


@every_kind
@pytest.mark.parametrize("n", [3, 150])
@pytest.mark.parametrize(("start", "bounds"), [(0, None), (1, None), (0, Bounds(-3, 3))])
def test_stationary_or_symmetric_start(kind, n, start, bounds):
    result = solve(**one_well(kind, n), x0=np.r_[np.full(n - 1, start), 0.0], bounds=bounds)
    assert_allclose(result.fun, -0.25, atol=1e-6)
    assert result.success, result.message


@every_kind
@pytest.mark.parametrize("n", [4, 150])
def test_start_at_a_saddle_on_a_sphere(kind, n):
    a = np.r_[0, 1, np.linspace(2, 3, n - 2)]
    form = sparse.csr_array if kind == "sparse" else np.asarray
    sphere = NonlinearConstraint(
        lambda x: x @ x,
        1,
        1,
        jac="2-point" if kind == "none" else lambda x: form(2 * x[None]),
        hess=(lambda x, v: form(2 * v[0] * np.eye(n))) if kind in ("dense", "sparse") else None,
    )
    keywords = separable(kind, lambda x: a * x**2, lambda x: 2 * a * x, lambda x: 2 * a)
    result = solve(**keywords, x0=np.eye(n)[1], constraints=sphere)
    assert_allclose(result.fun, 0, atol=1e-6)
    assert result.success, result.message


@every_kind
def test_maximum_in_a_corner_of_the_bounds(kind):
    keywords = separable(kind, lambda x: -(x**2), lambda x: -2 * x, lambda x: 0 * x - 2)
    assert_solved(solve(**keywords, x0=np.zeros(3), bounds=Bounds(0, 1)), np.ones(3))


@every_kind
def test_equal_shares_of_a_concave_cost(kind):
    keywords = separable(kind, lambda x: -(x**2), lambda x: -2 * x, lambda x: 0 * x - 2)
    total = LinearConstraint(np.ones((1, 4)), 1, 1)
    result = solve(**keywords, x0=np.full(4, 0.25), bounds=Bounds(0, 1), constraints=total)
    assert_allclose(result.fun, -1, atol=1e-6)
    assert result.success, result.message


@every_kind
def test_second_order_can_be_switched_off(kind):
    result = solve(**one_well(kind, 3), x0=np.zeros(3), options={"second_order": False})
    assert_solved(result, np.zeros(3))


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("row", ["eq", "ineq", "summed"])
def test_complementary_pairs_succeed_only_at_a_minimum(exact, row):
    target = np.array([1.5, -0.4, 0.8, -1, -0.7, 2.2, -0.3, 0.6])
    B = -np.ones((1, 4)) if row == "summed" else -np.eye(4)
    pairs = {"type": "ineq" if row == "ineq" else "eq", "fun": lambda x: B @ (x[:4] * x[4:])}
    if exact:
        pairs["jac"] = lambda x: np.hstack([B * x[4:], B * x[:4]])
    result = solve(
        lambda x: np.sum((x - target) ** 2),
        np.zeros(8),
        jac=(lambda x: 2 * (x - target)) if exact else None,
        bounds=Bounds(0, np.inf),
        constraints=pairs,
    )
    assert not result.success or abs(result.x - np.maximum(target, 0)).max() < 1e-3


def quiet(keywords):
    """The user's own functions ignore overflow, so any error comes from the solver."""
    return {k: np.errstate(all="ignore")(f) if callable(f) else f for k, f in keywords.items()}


FALLING = {
    "linear": (lambda x: -x, lambda x: 0 * x - 1, lambda x: 0 * x),
    "cubic": (lambda x: -(x**3), lambda x: -3 * x**2, lambda x: -6 * x),
    "exponential": (lambda x: -np.exp(x),) * 3,
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("shape", FALLING)
@pytest.mark.parametrize(
    ("kind", "projector"), [("none", "auto"), ("sparse", "auto"), ("products", "lsmr")]
)
def test_diverging_run_fails_with_its_best_point(shape, kind, projector):
    keywords, x0 = quiet(separable(kind, *FALLING[shape])), np.array([1.0, 1, 2])
    tie = LinearConstraint(sparse.csr_array([[1.0, -1, 0]]), 0, 0)
    with np.errstate(all="raise"):
        result = solve(**keywords, x0=x0, constraints=tie, options={"projector": projector})
    assert result.status == Status.UNBOUNDED, result.message
    assert np.isfinite(result.x).all()
    assert result.fun < keywords["fun"](x0)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", ["none", "products", "sparse"])
@pytest.mark.parametrize("size", [1e-300, 1e-100, 1e150, 1e300])
@pytest.mark.parametrize("scaled", ["objective", "row", "unknowns"])
def test_extreme_magnitudes(kind, size, scaled):
    f, c, u = (np.float64(size if scaled == k else 1) for k in ("objective", "row", "unknowns"))
    keywords = separable(
        "gradient" if u < 1e-200 and kind != "none" else kind,  # the Hessian is out of range
        lambda x: f * (x / u - [1, 3]) ** 2,
        lambda x: 2 * f * (x / u - [1, 3]) / u,
        lambda x: np.full(2, 2 * f / u / u),
    )
    row = LinearConstraint(sparse.csr_array([[c / u, -c / u]]), 0, 0)
    x0, options = u * np.array([0.5, 0.5]), {"maxiter": 50}
    with np.errstate(all="raise"):
        result = solve(**quiet(keywords), x0=x0, constraints=row, options=options)
    assert np.isfinite(result.x).all()
    if size >= 1e-100:  # far below this a slope counts as zero
        assert not result.success or abs(result.x / u - 2).max() < 1e-3


@pytest.mark.parametrize("n", [20, 2000])
def test_the_barrier_does_not_hide_a_saddle_on_a_fine_mesh(n):
    """At the centre of its range each unknown feels the barrier's curvature, but no force."""
    wells = separable(
        "sparse",
        lambda x: 1 + np.cos(x) / n**2,
        lambda x: -np.sin(x) / n**2,
        lambda x: -np.cos(x) / n**2,
    )
    result = solve(**wells, x0=np.zeros(n), bounds=Bounds(-1, 1))
    assert result.success, result.message
    assert_allclose(abs(result.x), 1, atol=1e-3)


@pytest.mark.parametrize("kind", ["products", "sparse"])
@pytest.mark.parametrize("unit", [1e-3, 1e-5])
def test_wells_that_are_far_narrower_than_the_sizes(kind, unit):
    keywords = separable(
        kind,
        lambda x: ((x / unit) ** 2 - 1) ** 2,
        lambda x: 4 * x * ((x / unit) ** 2 - 1) / unit**2,
        lambda x: 4 * (3 * (x / unit) ** 2 - 1) / unit**2,
    )
    result = solve(**keywords, x0=np.zeros(200))
    assert result.success
    assert_allclose(abs(result.x), unit, rtol=1e-5)


@pytest.mark.parametrize("roundings", [1, 3, 10])
def test_a_saddle_that_misses_its_limit_by_rounding_alone(roundings):
    """On a ball, the axis of the second least curvature is a saddle."""
    H, radius = sparse.diags_array(np.append([-2.0, -1.5], np.linspace(-1, 3, 398))), 1e3
    x0 = radius * (1 - roundings * np.finfo(float).eps) * np.eye(400)[1]
    ball = sparse_ball(radius)
    result = solve(lambda x: x @ (H @ x) / 2, x0, jac=H.dot, hess=lambda x: H, constraints=ball)
    assert result.success and result.fun == pytest.approx(-(radius**2), rel=1e-6)
