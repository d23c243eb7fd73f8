"""`success` is true in any units and from any origin."""

import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, brentq, lsq_linear
from scipy.special import softmax

from tests.support import assert_solved, generators, planted_qp, solve


def restated(rng, order, decades=4, far=4):
    """The run on a convex problem in random units and origins, and its error in the first ones."""
    qp, best, _ = planted_qp(rng, n=5, equalities=1, inequalities=3)
    rows, box, bend = qp["constraints"], qp["bounds"], rng.choice([0, 0.1])
    unit, row_unit, f_unit = (10 ** rng.uniform(-decades, decades, k) for k in (5, 4, None))
    origin, level = (rng.normal(size=k) * 10 ** rng.uniform(0, far, k) for k in (5, None))

    def plain(y):
        return y / unit - origin

    def fun(y):
        return f_unit * (qp["fun"](plain(y)) + bend * np.sum((plain(y) - best) ** 4) + level)

    def jac(y):
        return f_unit * (qp["jac"](plain(y)) + 4 * bend * (plain(y) - best) ** 3) / unit

    def hess(y):
        H = qp["hess"](y) + np.diag(12 * bend * (plain(y) - best) ** 2)
        return f_unit * H / np.outer(unit, unit)

    constraint = NonlinearConstraint(
        lambda y: row_unit * (rows.A @ plain(y)),
        row_unit * rows.lb,
        row_unit * rows.ub,
        jac=(lambda y: row_unit[:, None] * rows.A / unit) if order else "2-point",
        hess=(lambda y, v: np.zeros((5, 5))) if order == 2 else None,
    )
    result = solve(
        fun,
        unit * (qp["x0"] + origin),
        {"maxiter": 200},
        jac=jac if order else None,
        hess=hess if order == 2 else None,
        bounds=Bounds(unit * (box.lb + origin), unit * (box.ub + origin)),
        constraints=constraint,
    )
    return result, abs(plain(result.x) - best).max()


@pytest.mark.parametrize("order", [0, 1, 2])
@settings(max_examples=25)
@given(rng=generators)
def test_success_implies_the_right_answer(order, rng):
    result, error = restated(rng, order)
    assert not result.success or error < 1e-2


@pytest.mark.parametrize("order", [0, 1, 2])
def test_right_answer_is_nearly_always_claimed(order):
    runs = [restated(np.random.default_rng(seed), order) for seed in range(20)]
    assert sum(result.success and error < 1e-2 for result, error in runs) >= 19


def inequality(fun):
    return {"type": "ineq", "fun": fun}


def equality(fun):
    return {"type": "eq", "fun": fun}


@pytest.mark.parametrize("top", [1e-3, 800, 4e4])
@pytest.mark.parametrize("as_bounds", [True, False])
def test_polynomial_with_signed_coefficients_in_raw_units(top, as_bounds):
    t = np.linspace(0.1, 1, 25)
    y, A = 7 + 30 * t**2 - 4 * np.sin(6 * t), np.vander(top * t, 4)
    least = 2 * lsq_linear(np.vander(t, 4), y, (0, np.inf), method="bvls").cost
    limit = {"bounds": Bounds(0, np.inf)} if as_bounds else {"constraints": inequality(lambda p: p)}
    result = solve(lambda p: np.sum((A @ p - y) ** 2), np.zeros(4), **limit)
    assert_allclose(result.fun, least, rtol=1e-3)
    assert result.success, result.message


def test_rounding_in_a_slope_is_no_curvature_of_a_row_at_zero():
    t = np.linspace(0.1, 1, 25)
    y = 7 + 30 * t**2 - 4 * np.sin(6 * t)
    least = 2 * lsq_linear(np.vander(t, 4), y, (0, np.inf), method="bvls").cost
    for top in np.geomspace(1e3, 1e5, 60):
        A = np.vander(top * t, 4)
        result = solve(
            lambda p, A=A: np.sum((A @ p - y) ** 2),
            np.zeros(4),
            constraints=inequality(lambda p: p),
        )
        assert_allclose(result.fun, least, rtol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_an_old_solution_with_rounding_for_zeros_keeps_its_multipliers(seed):
    """A cart starts at rest, so its first positions are zero but for the last run's rounding."""
    k = 8
    shift = np.eye(k + 1) - np.eye(k + 1, k=-1)
    late, push = -np.eye(k + 1, k=-1), -np.eye(k + 1, k, k=-1)
    A = np.block([[shift, late, 0 * push], [0 * shift, shift, push]])
    A = np.vstack((A, np.eye(A.shape[1])[[k, 2 * k + 1]]))
    H = np.diag(np.arange(A.shape[1]) > 2 * k + 1) * 1.0
    K = np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]])
    b = np.eye(len(A))[-2]
    x, v = np.split(np.linalg.solve(K, np.append(np.zeros(len(H)), b)), [len(H)])
    x[[0, 1, k + 1]] = 1e-19 * np.random.default_rng(seed).uniform(0.3, 3, 3)
    result = solve(
        lambda x: 0.5 * x @ H @ x,
        0.98 * x,
        jac=lambda x: H @ x,
        hess=lambda x: H,
        constraints=NonlinearConstraint(
            lambda x: A @ x, b, b, lambda x: sparse.csr_array(A), lambda x, v: 0 * H
        ),
    )
    assert result.success and result.optimality < 1e-6
    assert_allclose(result.v[0], v, atol=1e-6)


@pytest.mark.filterwarnings("ignore:overflow encountered in cosh")
@pytest.mark.parametrize("price", [1e5, 1e9, 1e12])
@pytest.mark.parametrize("exact", [True, False])
def test_steep_direction_excuses_no_other(price, exact):
    result = solve(
        lambda x: np.cosh(x[0] - 1) + (x[1] - 3) ** 2 + price * x[2],
        [0.0, 0, 2],
        {"maxiter": 100},
        jac=(lambda x: np.array([np.sinh(x[0] - 1), 2 * x[1] - 6, price])) if exact else None,
        constraints=[inequality(lambda x: x[2]), inequality(lambda x: 2 + x[2] - x[1])],
    )
    assert_solved(result, [1, 2, 0], 1e-2)


@pytest.mark.parametrize("origin", [2.46e6, 1.7e9, -3e10])
@pytest.mark.parametrize("bounded", [True, False])
def test_times_from_a_far_epoch(origin, bounded):
    result = solve(
        lambda t: np.sum(np.sqrt(100 + (t - origin - [20, 30]) ** 2)),
        origin + np.array([0.0, 70]),
        bounds=Bounds(origin - 100, origin + 100) if bounded else None,
        constraints=inequality(lambda t: t[1] - t[0] - 40),
    )
    assert_solved(result, origin + np.array([5, 45]), 0.1)


@pytest.mark.parametrize(("size", "level"), [(1e-30, 0), (1e-12, 0), (1e25, 0), (1, 1e8)])
def test_tiny_and_huge_objectives(size, level):
    result = solve(
        lambda x: level + size * np.sum((x - [5, 12]) ** 2),
        [0.3, -0.2],
        constraints=inequality(lambda x: 1 - x @ x),
    )
    assert_solved(result, [5 / 13, 12 / 13], 1e-3)


def test_fit_of_a_faint_peak():
    t, size = np.linspace(-3, 3, 40), 1e-4

    def peak(p):
        return p[0] / (1 + (t - p[1]) ** 2) + p[2]

    truth = np.array([2 * size, 0.4, size])
    result = solve(
        lambda p: np.sum((peak(p) - peak(truth)) ** 2), [0.5, 0.1, 0.2], bounds=[(0, None)] * 3
    )
    assert_allclose(result.x, truth, rtol=1e-2)
    assert result.success, result.message


@pytest.mark.parametrize("total", [1e-9, 1e7, 3e11])
def test_shares_of_any_total(total):
    weights = np.array([1, 2, 3, 6.0])
    result = solve(
        lambda x: -weights @ np.sqrt(total * x),
        np.full(4, total / 5),
        bounds=Bounds(0, total),
        constraints=equality(lambda x: x.sum() - total),
    )
    assert_solved(result, total * weights**2 / 50, 1e-3 * total)


@pytest.mark.parametrize("top", [12, 20, 28])
def test_trace_species_in_equilibrium(top):
    energy = np.linspace(0, top, 7)
    result = solve(
        lambda p: p @ (energy + np.log(p)),
        np.full(7, 1 / 7),
        bounds=Bounds(1e-18, 1),
        constraints=equality(lambda p: p.sum() - 1),
    )
    assert_solved(result, softmax(-energy), 1e-4)


def test_solubility_of_a_salt():
    s = brentq(lambda s: s * (0.02 + 2 * s) ** 2 - 4e-13, 0, 1, xtol=1e-25)
    laws = [lambda x: np.log(x[0] * x[1] ** 2 / 4e-13), lambda x: x[1] - 2 * x[0] - 0.02]
    result = solve(
        lambda x: 0.0,
        [0.01, 0.01],
        bounds=Bounds(1e-25, np.inf),
        constraints=[*map(equality, laws)],
    )
    assert_allclose(result.x, [s, 0.02 + 2 * s], rtol=1e-3)
    assert result.success, result.message


@pytest.mark.parametrize("misfit", [0, 2])
@pytest.mark.parametrize("exact", [True, False])
def test_start_at_the_answer(exact, misfit):
    t = np.linspace(1, 60, 30)
    A = np.vander(t, 3)
    y = A @ [0.2, 4, 90] + misfit * np.sin(t)
    start = np.linalg.lstsq(A, y, rcond=None)[0]
    result = solve(
        lambda p: np.sum((A @ p - y) ** 2),
        start,
        jac=(lambda p: 2 * (A @ p - y) @ A) if exact else None,
        constraints=inequality(lambda p: 500 - p.sum()),
    )
    assert_solved(result, start, 1e-3)
    assert result.nfev <= 100


def cost(x):
    return 12 + 3 * (x[0] - 4) ** 2 + 6 * (x[1] - 3) ** 2


@pytest.mark.parametrize("digits", [1, 2, 4, 6])
@pytest.mark.parametrize("rounded", ["objective", "constraint"])
def test_rounded_values_give_no_false_success(digits, rounded):
    f_digits, c_digits = (digits, 15) if rounded == "objective" else (15, digits)
    result = solve(
        lambda x: round(cost(x), f_digits),
        [0.5, 0.7],
        {"maxiter": 100},
        constraints=inequality(lambda x: round(4 - x.sum(), c_digits)),
    )
    # A row with two digits leaves its slope, and so the place along it, unsure by about 0.1.
    assert not result.success or abs(result.x - 2).max() < (0.3 if c_digits == 2 else 0.2)


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize("start", [[0.5, 0.7], [3.1, 0.2], [7.0, 5.0]])
def test_single_precision_behind_doubles(exact, start):
    def jac(x):
        return (np.float32([6, 12]) * (np.float32(x) - np.float32([4, 3]))).astype(float)

    result = solve(
        lambda x: float(cost(np.float32(x))),
        start,
        jac=jac if exact else None,
        constraints=inequality(lambda x: float(4 - np.float32(x).sum())),
    )
    assert_allclose(result.x, [2, 2], atol=2e-2)
    assert result.success or start == [7, 5]  # whole numbers hide the precision at the start


@pytest.mark.parametrize("level", [1e6, -1e8])
def test_a_large_constant_does_not_pass_for_the_size_of_an_unknown(level):
    with np.errstate(over="ignore"):
        result = solve(lambda x: level + np.cosh(x[0] - 1.5) + (x[1] - 1.5 * x[0]) ** 2, [0.0, 0])
    assert_solved(result, [1.5, 2.25], 1e-2)


@pytest.mark.parametrize(("level", "units"), [(0, 1e-9), (1e6, [1e4, 1e-4, 1e4])])
def test_a_rate_that_has_no_effect_at_the_start(level, units):
    t = np.linspace(0, 5, 25)

    def misfit(x):
        a, rate, b = x / units
        return level + np.sum((a * np.exp(-rate * t) + b - 3 * np.exp(-0.7 * t) - 1) ** 2)

    result = solve(misfit, np.zeros(3), bounds=Bounds(0, np.inf))
    assert_allclose(result.x / units, [3, 0.7, 1], atol=1e-2)


def test_many_tiny_unknowns_that_start_at_zero():
    target = np.linspace(-1, 2, 120)
    result = solve(lambda x: 1e3 + np.sum((x / 1e-6 - target) ** 2), np.zeros(120))
    assert_solved(result, 1e-6 * target, 1e-10)
