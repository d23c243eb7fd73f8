"""For each heuristic that no other test needs, a case that fails or costs far more without it."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from benchmarks.problems import cutest, variants
from benchmarks.problems.structured import obstacle
from scipy_pdnmr import Status
from tests.support import assert_solved, complex_step, nearest, needs_s2mpj, solve

PROJECTED = {"projector": "dense"}


def run(name, given, shake=0, options=None):
    problem = replace(cutest.load(name), given=given)
    problem = variants.shaken(problem, shake) if shake else problem
    return solve(**problem.keywords, options=options)


# The heuristic; the problem, its derivatives and a seed for its start; the optimum and a budget.
CASES = {
    "a failed programme is stiffened": ("CONGIGMZ", "none", 0, 28.0, 100),
    "the same at a network's vertex": ("WATER", "none", 0, 10549.3795, 2000),
    "a straight step is lengthened": ("TENBARS1", "gradient", 7, 2302.5485, 400),
    "a record in feasibility is taken": ("ORTHREGB", "gradient", 0, 0.0, 32),
    "huge multipliers end the active set": ("LUKVLE18", "gradient", 0, 17.7, 950),
    "cancellation is not single precision": ("LIN", "none", 2, -0.01960628, 3000),
    "probes keep to limits without force": ("MAKELA4", "gradient", 0, 0.0, 20),
    "blind differences are sharpened": ("LIN", "none", 0, -0.01960628, 3000),
}


PROJECTED_CASES = {
    "a slack moves to its row": ("HS109", "gradient", 0, 5362.06918, 1000),
    "a refusal shortens the tangent step": ("SCW1", "exact", 0, -16.0, 200),
}


@needs_s2mpj
@pytest.mark.parametrize("heuristic", CASES | PROJECTED_CASES)
def test_within_a_budget(heuristic):
    *case, optimum, budget = (CASES | PROJECTED_CASES)[heuristic]
    result = run(*case, PROJECTED if heuristic in PROJECTED_CASES else None)
    assert result.success, result.message
    assert result.fun <= optimum + 1e-6 * max(abs(optimum), 1e-2)
    assert result.nfev < budget


@needs_s2mpj
@pytest.mark.parametrize(
    ("name", "given", "seed", "optimum"),
    [("HS109", "exact", 7, 5362.06918), ("S268", "none", 1, 0)],
)
def test_a_stall_is_left_by_a_lower_mu_or_by_central_differences(name, given, seed, optimum):
    result = run(name, given, seed, PROJECTED)
    assert result.success, result.message
    assert_allclose(result.fun, optimum, atol=1e-4)


@needs_s2mpj
@pytest.mark.parametrize(("options", "gap"), [(None, 1e-10), (PROJECTED, 1e-15)])
def test_a_run_that_needed_the_barrier_closes_its_gaps(options, gap):
    result = run("ALJAZZAF", "exact", options=options)
    assert result.success and result.x.min() <= gap


def test_a_long_run_measures_its_hessian(monkeypatch):
    monkeypatch.setattr("scipy_pdnmr._derivatives.learning._PATIENCE", 30)
    result = solve(rosen, np.tile([-1.2, 1], 5), jac=rosen_der)
    assert result.success, result.message
    assert abs(rosen_der(result.x)).max() < 1e-4  # at either of the two minima
    assert result.njev > result.nit + 5  # a measurement takes ten gradients


def test_a_flat_minimum_of_zero_is_not_chased_to_the_last_float():
    result = solve(
        lambda x: ((x - 1) ** 4).sum(), np.arange(150) + 2.0, jac=lambda x: 4 * (x - 1) ** 3
    )
    assert_solved(result, np.ones(150), 1e-2)
    assert result.nit < 50


def test_a_noisy_gradient_is_solved_as_far_as_it_can_be():
    w = np.arange(1, 4.0)

    def jac(x):
        return w * np.sinh(x - 1) / 3 + 1e-4 * np.sin(1e15 * x + w)

    assert_solved(solve(lambda x: w @ np.cosh(x - 1) / 3, np.zeros(3), jac=jac), np.ones(3), 1e-3)


def test_a_start_beside_almost_dependent_rows_is_not_left_for_a_trivial_gain():
    rng = np.random.default_rng(0)
    A, t = rng.normal(size=(10, 160)), rng.normal(size=160)
    A[9] = A[8] + 1e-8 * rng.normal(size=160)
    b, seen = A @ t + 1e-8 * (np.arange(10) == 9), []
    result = solve(
        lambda x: (x - t) @ (x - t),
        t + 1e-7,
        PROJECTED,
        jac=lambda x: 2 * (x - t),
        constraints=LinearConstraint(A, b, b),
        callback=lambda x: seen.append(abs(x - t).max()),
    )
    assert_solved(result, t)
    assert max(seen) < 1e-4


def test_the_barrier_does_not_push_a_run_out_of_a_better_basin():
    def fun(x):
        rest = (x[1:] - 0.7) ** 2 - 0.6 * np.exp(-x[1:] / 0.02)
        return 1e4 * (x[0] - 0.5) ** 2 + 1e-3 * rest.sum()

    def jac(x):
        rest = 2 * (x[1:] - 0.7) + 30 * np.exp(-x[1:] / 0.02)
        return np.append(2e4 * (x[0] - 0.5), 1e-3 * rest)

    x0 = np.append(0.5001, np.full(119, 0.002))
    result = solve(fun, x0, PROJECTED, jac=jac, bounds=[(0, 1)] * 120)
    assert_solved(result, np.append(0.5, np.zeros(119)))


def test_least_effort_from_rest_without_derivatives():
    """At the start the cost and its gradient are zero, and only effort leads to feasibility."""

    def end(u):
        angle, rate = 0.0, 0.0
        for push in u:
            angle, rate = angle + 0.2 * rate, rate + 0.2 * (push - np.sin(angle))
        return [angle - 2, rate]

    keywords = {"bounds": [(-3, 3)] * 12, "constraints": {"type": "eq", "fun": end}}
    result = solve(lambda u: u @ u, np.zeros(12), **keywords)
    assert result.success and result.nit < 15
    free = abs(result.x) < 3
    J = np.array([np.subtract(end(result.x + h), end(result.x - h)) for h in 1e-6 * np.eye(12)])
    assert np.linalg.lstsq(J[free], result.x[free], rcond=None)[1] < 1e-9


@needs_s2mpj
def test_differences_that_stay_zero_after_a_probe_has_seen_a_slope():
    original = replace(cutest.load("LIN"), given="none")
    problem, back = variants.restated(original, 3)
    result = solve(**problem.keywords)
    assert result.success and original.fun(back(result.x)) < -0.0196


def test_an_unbounded_run_returns_a_point_that_meets_its_rows():
    """Where the run gives up, x is over 1e13, and rounding alone breaks some of twenty rows."""
    A = np.random.default_rng(0).normal(size=(20, 21))
    result = solve(
        lambda x: x.sum() - x @ x,
        np.zeros(21),
        jac=lambda x: 1 - 2 * x,
        constraints=LinearConstraint(A, 0, 0),
    )
    assert result.status is Status.UNBOUNDED
    assert result.fun < -1e6 and abs(A @ result.x).max() <= 1e-8


@needs_s2mpj
def test_the_narrow_rows_of_a_gas_network_are_not_held_to_diagonals():
    result = run("NET1", "none")
    assert result.success and result.fun == pytest.approx(941194.33) and result.nfev < 2800


@needs_s2mpj
def test_a_slight_miss_of_steep_rows_is_no_jam():
    assert run("HS87", "gradient").fun < 8996.89


def test_the_active_set_corrects_its_steps_along_a_sphere():
    """The Maratos effect: near the answer, a full step raises both f and the violation."""
    ball = NonlinearConstraint(
        lambda x: x @ x, 1, 1, jac=lambda x: 2 * x, hess=lambda x, v: 2 * v[0] * np.eye(2)
    )
    result = solve(
        lambda x: 20 * (x @ x - 1) - x[0],
        [np.cos(0.8), np.sin(0.8)],
        jac=lambda x: 40 * x - [1, 0],
        hess=lambda x: 40 * np.eye(2),
        constraints=ball,
    )
    assert_solved(result, [1, 0])
    assert result.step == "active set" and result.nit < 14


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_large_problem_takes_its_sizes_from_the_start(unit):
    """The points nearest to the targets on 200 circles, whose second coordinates have a unit."""
    t = np.linspace(0.3, 1.2, 200)
    answer, s = np.append(np.cos(t), np.sin(t)), np.repeat([1, unit], 200)
    pairs = sparse.hstack([sparse.eye_array(200)] * 2, format="csr")
    result = solve(
        lambda u: np.sum((u / s - 2 * answer) ** 2),
        5 * s,
        jac=lambda u: 2 * (u / s - 2 * answer) / s,
        hess=lambda u: sparse.diags_array(2 / s**2),
        bounds=Bounds(0, np.inf),
        constraints=NonlinearConstraint(
            lambda u: pairs @ (u / s) ** 2,
            1,
            1,
            jac=lambda u: pairs @ sparse.diags_array(2 * u / s**2),
            hess=lambda u, v: sparse.diags_array(2 * np.tile(v, 2) / s**2),
        ),
    )
    assert result.success and result.nit < 20
    assert_allclose(result.x / s, answer, atol=1e-6)


def test_each_step_of_a_trajectory_learns_a_hessian_of_its_own():
    """COPS's catalyst mixing with a dense Jacobian, where whole models would not fit."""
    k = 63

    def defects(z):
        a, b, u = z.reshape(3, k)
        flow = u * (10 * b - a)
        rises = np.diff(a, prepend=1), np.diff(b, prepend=0)
        return np.append(rises[0] - flow / k, rises[1] + (flow + (1 - u) * b) / k)

    cost = np.bincount([k - 1, 2 * k - 1], minlength=3 * k)
    result = solve(
        lambda z: cost @ z - 1,
        np.repeat([1.0, 0, 0], k),
        jac=lambda z: cost,
        bounds=Bounds(np.repeat([-np.inf, -np.inf, 0], k), np.repeat([np.inf, np.inf, 1], k)),
        constraints=NonlinearConstraint(defects, 0, 0, jac=complex_step(defects)),
    )
    assert result.success and result.njev < 70
    assert result.fun == pytest.approx(-0.04805, rel=0.02)  # the published value, on a finer mesh


def test_a_start_at_an_earlier_solution_keeps_its_place():
    problem = obstacle(20)
    cold = solve(**problem.keywords)
    again = solve(**problem.keywords | {"x0": cold.x})
    assert_solved(again, cold.x, 1e-5)
    assert again.nit <= cold.nit / 3


def test_rows_without_derivatives_may_bend_the_lagrangian_down():
    """The circle's curvature cancels nearly all of the objective's, so its model needs a sign."""
    result = solve(
        lambda x: 100 * x @ x - x[0],
        [0.08, 0.06],
        PROJECTED,
        jac=lambda x: 200 * x - [1, 0],
        hess=lambda x: 200 * np.eye(2),
        constraints=NonlinearConstraint(lambda x: x @ x, 1, 1),
    )
    assert_solved(result, [1, 0], 1e-4)
    assert result.nit < 100


@needs_s2mpj
@pytest.mark.parametrize(("name", "optimum"), [("BT4", -45.51055), ("BT12", 6.188119)])
def test_single_precision_is_known_by_its_last_bits(name, optimum):
    def single(function):
        return lambda x: np.float32(function(np.float32(x).astype(float))).astype(float)

    keywords = replace(cutest.load(name), given="gradient").keywords
    result = solve(**keywords | {key: single(keywords[key]) for key in ("fun", "jac")})
    assert result.success and result.nfev < 60
    assert_allclose(result.fun, optimum, rtol=1e-4)


@needs_s2mpj
def test_the_objective_does_not_undo_a_restoration_at_once():
    """In these units a winding strip needs many restorations, and not every run gets through."""
    problem = replace(cutest.load("SNAKE"), given="exact")
    runs = (variants.restated(problem, seed)[0].keywords for seed in (6, 8, 11, 15, 18))
    assert any(solve(**keywords, options={"maxiter": 600}).success for keywords in runs)


def test_a_step_is_lengthened_while_the_merit_falls_in_a_straight_line():
    """The first radius is tiny, and would else only double in each iteration."""
    options = PROJECTED | {"initial_tr_radius": 1e-6}
    result = solve(x0=np.zeros(3), options=options, **nearest([1.0, 2, 3]))
    assert_solved(result, [1, 2, 3])
    assert result.nit < 8


def parabola_in_units(seed):
    """Hock and Schittkowski's problem 6, whose least value is zero, with one far origin."""
    rng = np.random.default_rng(seed)
    unit, weight = 10 ** rng.uniform(-3, 4, 2), 10 ** rng.uniform(-3, 5)
    origin = unit * [200, 0]

    def own(x):
        return (x - origin) / unit

    row = NonlinearConstraint(
        lambda x: 10 * (own(x)[1] - own(x)[0] ** 2),
        0,
        0,
        jac=lambda x: np.array([-20 * own(x)[0], 10]) / unit,
    )
    return {
        "fun": lambda x: weight * (1 - own(x)[0]) ** 2,
        "jac": lambda x: weight * np.array([2 * (own(x)[0] - 1), 0]) / unit,
        "x0": origin + unit * [-1.2, 1],
        "constraints": row,
    }


def test_a_gradient_within_its_tolerance_is_still_solved_for_while_a_fall_is_promised():
    """Or the step is skipped as negligible, and one run in twenty stalls at the solution."""
    for seed in range(60):
        result = solve(**parabola_in_units(seed), options=PROJECTED)
        assert result.success and result.fun < 1e-10, seed


def test_central_differences_are_short_for_a_trace_species():
    """Chemical equilibria, in which x log(x) varies on the scale of the gap to the bound."""
    solved = 0
    for seed in (5, 15, 19, 22):
        rng = np.random.default_rng(seed)
        n = rng.integers(3, 15)
        atoms = rng.integers(0, 4, (rng.integers(1, min(n, 4)), n)).astype(float)
        atoms[0] += 1
        totals = atoms @ rng.random(n) * 10 ** rng.uniform(-4, 4)
        solved += solve(
            lambda x, energies: x @ (energies + np.log(x / x.sum())),
            args=(5 * rng.normal(size=n),),
            x0=np.full(n, rng.choice([1, 0.1])),
            bounds=Bounds(1e-14, np.inf),
            constraints=NonlinearConstraint(atoms.dot, totals, totals),
        ).success
    assert solved >= 3


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_the_curvature_of_differences_does_not_cancel_where_the_unknowns_agree(n, seed):
    rng, B = np.random.default_rng(seed), np.diff(np.eye(n), axis=0)
    weights, H = rng.uniform(0.5, 2, n), 2 * B.T @ B / 0.7
    result = solve(
        lambda x: np.sum((B @ x) ** 2) / 0.7,
        rng.random(n),
        PROJECTED,
        jac=H.dot,
        hess=lambda x: H,
        constraints=LinearConstraint(weights, 5, 5),
    )
    assert_solved(result, np.full(n, 5 / weights.sum()))
