"""Small problems with dear, rough or stateful functions, as SLSQP's users pose them."""

import math
import time
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, lsq_linear, minimize, rosen
from scipy.special import softmax

from scipy_pdnmr import Status
from tests.support import HS71_X, assert_solved, hs71, recorded, solve

TARGET, ANSWER = np.array([3.0, 2, 1]), np.array([2, 1.5, 0.5])
BUDGET = {"type": "ineq", "fun": lambda x: 4 - x.sum()}


def bowl(x):
    return 2 + (x - TARGET) ** 2 @ [1, 2, 2]


@pytest.mark.parametrize("n", [3, 150])
@pytest.mark.parametrize("given", ["both", "gradient", "jacobian", "none"])
def test_order_of_calls(n, given):
    target, last, faults = np.linspace(-1, 2, n), SimpleNamespace(x=None), []

    def fun(x):
        last.x = x.copy()
        return np.sum((x - target) ** 2)

    def reading(name, function, may_step=False):
        def call(x):
            is_step = may_step and last.x is not None and abs(x - last.x).max() < 0.05
            if not (is_step or np.array_equal(x, last.x)):
                faults.append(name)
            return function(x)

        return call

    has_jacobian = given in ("both", "jacobian")
    ball = {"type": "ineq", "fun": reading("row", lambda x: 1 - x @ x, not has_jacobian)}
    if has_jacobian:
        ball["jac"] = reading("jacobian", lambda x: -2 * x)
    jac = reading("gradient", lambda x: 2 * (x - target)) if given in ("both", "gradient") else None
    result = solve(fun, np.full(n, 0.05), jac=jac, bounds=Bounds(0, 5), constraints=ball)
    assert_solved(result, target.clip(0) / np.linalg.norm(target.clip(0)), 1e-3)
    assert not faults
    assert_array_equal(last.x, result.x)


def test_differences_of_constraints_do_not_call_the_objective():
    target, seen, rows = np.linspace(1, 2, 20), [], []
    result = solve(
        recorded(lambda x: np.sum((x - target) ** 2), seen),
        np.full(20, 0.1),
        jac=lambda x: 2 * (x - target),
        constraints={"type": "ineq", "fun": recorded(lambda x: 1 - x @ x, rows)},
    )
    assert_solved(result, target / np.linalg.norm(target), 1e-5)
    assert result.nfev == len(seen) < len(rows) / 2


def boxed_fit(n, exact=True):
    rng = np.random.default_rng(n)
    A, y = rng.normal(size=(3 * n, n)), np.sqrt(n) * rng.normal(size=3 * n)
    return {
        "fun": lambda x: np.sum((A @ x - y) ** 2),
        "jac": (lambda x: 2 * (A @ x - y) @ A) if exact else None,
        "bounds": Bounds(-0.1, 0.7),
    }, lsq_linear(A, y, (-0.1, 0.7), method="bvls", tol=1e-14).x.clip(-0.1, 0.7)


@pytest.mark.parametrize("exact", [True, False])
def test_active_bounds_are_met_exactly_and_never_crossed(exact):
    (keywords, x), seen = boxed_fit(12, exact), []
    result = solve(**keywords | {"fun": recorded(keywords["fun"], seen)}, x0=np.full(12, 0.3))
    assert_solved(result, x, 1e-5)
    for bound in (-0.1, 0.7):
        assert_array_equal(result.x == bound, np.isclose(x, bound))
    assert -0.1 <= np.min(seen) <= np.max(seen) <= 0.7


@pytest.mark.parametrize("start", [[0.25] * 4, [1.0, 0, 0, 0]])
@pytest.mark.parametrize("failure", ["nan", "ValueError", "ZeroDivisionError", "errstate"])
def test_function_that_fails_on_the_bound(failure, start):
    energy = np.array([0, 1, 3, 7.0])

    def fun(p):
        if failure == "ValueError":
            return energy @ p + sum(v * math.log(v) for v in p)
        if failure == "ZeroDivisionError":
            return energy @ p - sum(v * math.log(1 / v) for v in p.tolist())
        with np.errstate(all="ignore" if failure == "nan" else "raise"):
            return p @ (energy + np.log(p))

    total = {"type": "eq", "fun": lambda p: p.sum() - 1}
    assert_solved(solve(fun, start, bounds=Bounds(0, 1), constraints=total), softmax(-energy), 1e-4)


@pytest.mark.parametrize("error", [AssertionError, RuntimeError, np.linalg.LinAlgError])
def test_model_that_refuses_the_bound_where_the_answer_lies(error):
    def fun(x):
        if x.min() <= 0:
            raise error("the thickness must be positive")
        return np.sum((x - [-1, 2]) ** 2)

    assert_solved(solve(fun, [1.0, 1], bounds=Bounds(0, 5)), [0, 2], 1e-4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_gradient_that_is_infinite_on_the_bound():
    result = solve(
        lambda x: np.sum([1, 20] * x - np.sqrt(x)),
        [1.0, 1],
        jac=lambda x: [1, 20] - 0.5 / np.sqrt(x),
        bounds=Bounds(0, 5),
    )
    assert_solved(result, [1 / 4, 1 / 1600], 1e-5)


@pytest.mark.parametrize(("n", "exact"), [(10, False), (10, True), (200, True)])
@pytest.mark.parametrize("maxiter", [1, 4])
@pytest.mark.parametrize("miss", [0, 1e-3])
def test_short_restart_is_no_worse_than_its_start(n, exact, maxiter, miss):
    keywords, x = boxed_fit(n, exact)
    x0 = x + miss * (x + 0.1) * (0.7 - x)
    result = solve(**keywords, x0=x0, options={"maxiter": maxiter})
    assert result.fun <= keywords["fun"](x0) * (1 + 1e-9)
    assert result.success or miss or n > 10


@pytest.mark.parametrize("order", [0, 1, 2])
def test_restart_from_a_plain_answer_is_cheap(order):
    result = solve(**hs71(order) | {"x0": HS71_X})
    assert_solved(result, HS71_X, 1e-5)
    assert result.nit <= 3
    assert result.nfev <= 50


def test_predictive_control_with_ten_iterations():
    def cost(u, state):
        total, (angle, speed) = 0.0, state
        for push in u:
            speed += 0.2 * (push - math.sin(angle))
            angle += 0.2 * speed
            total += angle**2 + 0.1 * speed**2 + 0.1 * push**2
        return total

    u, state, solved = np.zeros(8), (2.0, 0.0), 0
    for _ in range(25):
        options = {"maxiter": 10, "ftol": 1e-4}
        result = solve(cost, u, options, args=(state,), bounds=Bounds(-0.6, 0.6))
        assert result.fun <= cost(u, state)
        speed = state[1] + 0.2 * (result.x[0] - math.sin(state[0]))
        u, state = np.r_[result.x[1:], result.x[-1]], (state[0] + 0.2 * speed, speed)
        solved += result.success
    assert solved >= 23


def quartic(x):
    return np.sum((x - np.arange(5) / 4) ** 4)


@pytest.mark.parametrize("exact", [True, False])
def test_minimum_without_curvature(exact):
    jac = (lambda x: 4 * (x - np.arange(5) / 4) ** 3) if exact else None
    result = solve(quartic, np.full(5, 2.0), {"maxiter": 400}, jac=jac)
    assert_solved(result, np.arange(5) / 4, 1e-2)


def test_loose_ftol_saves_evaluations():
    loose, tight = (
        solve(quartic, np.full(5, 2.0), {"ftol": f, "maxiter": 60}) for f in (1e-3, None)
    )
    assert loose.success
    assert "ftol" in loose.message
    assert loose.fun < 1e-2
    assert loose.nfev < tight.nfev / 2


@pytest.mark.parametrize("degree", [5, 7, 9])
def test_a_fall_below_ftol_refutes_nothing(degree):
    """The fit could be all but exact, and a long probe shows it."""
    t = np.linspace(0, 1, 30)
    V, y = np.vander(t, degree + 1), np.exp(2 * t)
    result = solve(lambda p: np.sum((V @ p - y) ** 2), np.zeros(degree + 1), {"ftol": 0.1})
    assert result.success
    assert "ftol" in result.message
    assert result.fun < 0.1


@pytest.mark.parametrize("noise", ["random", "rounded", "ripple"])
@pytest.mark.parametrize("start", [[0.2, 0.3, 0.1], [4.0, 0, 3]])
def test_noise_with_a_step_to_suit(noise, start):
    rng = np.random.default_rng(0)
    fun = {
        "random": lambda x: bowl(x) + 2e-5 * rng.normal(),
        "rounded": lambda x: round(bowl(x), 4),
        "ripple": lambda x: bowl(x) + 5e-5 * np.cos(1e7 * x @ x),
    }[noise]
    result = solve(fun, start, {"eps": 5e-3, "ftol": 5e-4}, bounds=Bounds(0, 6), constraints=BUDGET)
    assert_solved(result, ANSWER, 3e-2)
    assert result.nfev <= 130


@pytest.mark.parametrize("value", [1e10, 1e30, np.inf, np.nan])
@pytest.mark.parametrize("curved", [True, False])
def test_huge_value_beyond_a_constraint(value, curved):
    row = {"type": "ineq", "fun": lambda x: 1 - x @ x} if curved else BUDGET

    def fun(x):
        if row["fun"](x) < 0:
            return value
        return np.sum((x - TARGET) ** 2) if curved else bowl(x)

    result = solve(fun, [0.2, 0.3, 0.1], constraints=row)
    assert_solved(result, TARGET / np.sqrt(14) if curved else ANSWER, 1e-2)
    assert result.nfev <= 400


@pytest.mark.parametrize(
    ("fun", "least"),
    [
        (lambda x: 1 + abs(x - TARGET) @ [1, 2, 3], 3),
        (lambda x: 1 + abs(x - TARGET).max(), 5 / 3),
        (lambda x: np.interp(x, [-9, 0, 1, 2, 9], [50, 5, 2, 1, 8]).sum(), 5),
        (lambda x: 1 + np.sum((x - 1) ** 2) + 5 * abs(x[0] - 0.5), 1.25),
    ],
    ids=["abs", "max", "table", "lasso"],
)
def test_kinks_end_promptly_with_an_accurate_objective(fun, least):
    result = solve(fun, [0.2, 0.3, 0.1], bounds=Bounds(0, 6), constraints=BUDGET)
    assert_allclose(result.fun, least, rtol=5e-4)
    assert result.success or "kink" in result.message, result.message
    assert result.nfev <= 1000


@pytest.mark.parametrize("error", [KeyError, ValueError, ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("owner", ["fun", "jac", "constraint"])
def test_exception_carries_the_best_point(error, owner):
    keywords, seen, raised = hs71(1), [], error("the model has crashed")
    holder = vars(keywords["constraints"][0]) if owner == "constraint" else keywords
    name = "jac" if owner == "jac" else "fun"
    function = recorded(holder[name], seen)

    def failing(x):
        if len(seen) >= 3:
            raise raised
        return function(x)

    holder[name] = failing
    with pytest.raises(error) as caught:
        solve(**keywords)
    assert caught.value is raised
    assert raised.result.status == Status.INTERRUPTED
    assert raised.result.fun == hs71()["fun"](raised.result.x)


@pytest.mark.parametrize("slow", ["objective", "constraint"])
def test_maxtime_inside_long_differences(slow, monkeypatch):
    seen, clock = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: clock() + 100 * len(seen))
    fun, row = (recorded(rosen, seen), np.sum) if slow == "objective" else (rosen, np.sum)
    row = recorded(row, seen) if slow == "constraint" else row
    result = solve(fun, np.zeros(400), {"maxtime": 2000}, constraints={"type": "eq", "fun": row})
    assert result.status == Status.TIME_LIMIT
    assert len(seen) <= 30
    assert result.fun == rosen(result.x)


@pytest.mark.parametrize("failures", [[4], range(4, 10**6)], ids=["once", "from then on"])
def test_an_error_on_a_bound_that_is_not_about_the_bound_reaches_the_user(failures):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) in failures:
            raise RuntimeError("the licence server is down")
        return np.sum((x - [-1, 2]) ** 2)

    with pytest.raises(RuntimeError, match="licence") as caught:
        solve(fun, [0.0, 1], bounds=Bounds(0, 5))
    assert caught.value.result.fun <= 2


@pytest.mark.parametrize("lost", [np.linalg.norm, lambda x: abs(x).sum(), lambda x: x.real.sum()])
def test_a_complex_step_that_loses_part_of_the_slope_is_refused(lost):
    with pytest.raises(ValueError, match="fun does not suit the complex step"):
        solve(lambda x: x @ x + lost(x - 1) ** 2, [5.0, 7], {"finite_diff": "cs"})


def test_a_curved_valley_costs_about_what_it_costs_slsqp():
    result = solve(rosen, np.zeros(10))
    assert_solved(result, np.ones(10), 1e-3)
    assert result.nfev < 2.5 * minimize(rosen, np.zeros(10), method="SLSQP").nfev
