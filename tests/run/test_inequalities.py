"""Bounds, inequalities, scaling, restoration and warm starts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog, rosen

from benchmarks.problems.structured import magnet, obstacle, portfolio
from scipy_pdnmr import Status
from tests.support import (
    HS71_X,
    assert_solved,
    generators,
    hs71,
    nearest,
    planted_qp,
    recorded,
    solve,
    sphere,
)


@given(generators, st.sampled_from(["dense", "sparse", "lsmr", "krylov", "randomized"]))
def test_planted_solutions_and_active_sets_are_recovered(rng, projector):
    keywords, x, v = planted_qp(rng)
    result = solve(**keywords, options={"projector": projector})
    assert_solved(result, x)
    assert_allclose(np.concatenate(result.v), v, atol=1e-4)
    assert_array_equal(np.concatenate(result.active), v != 0)
    assert_allclose(result.x[v[-8:] != 0], x[v[-8:] != 0], atol=1e-8, rtol=0)


@given(
    generators, st.sampled_from([1e-8, 1, 1e8]), st.sampled_from([1e-8, 1, 1e8]), st.integers(0, 6)
)
def test_rescaling_the_objective_or_a_row_changes_nothing(rng, f_factor, row_factor, row):
    keywords, x, _ = planted_qp(rng)
    for name in ("fun", "jac", "hess"):
        keywords[name] = lambda y, f=keywords[name]: f_factor * f(y)
    old, w = keywords["constraints"], np.where(np.arange(7) == row, row_factor, 1)
    keywords["constraints"] = LinearConstraint(w[:, None] * old.A, w * old.lb, w * old.ub)
    assert_solved(solve(**keywords), x)


@given(generators)
def test_linear_programs_match_highs(rng):
    A, cost = rng.normal(size=(12, 6)), rng.normal(size=6)
    best = linprog(cost, A, np.ones(12), bounds=(-2, 2))
    limits = {"bounds": Bounds(-2, 2), "constraints": LinearConstraint(A, ub=1)}
    assert_solved(solve(cost.dot, np.zeros(6), jac=lambda x: cost, **limits), best.x)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_hs71_stays_within_its_bounds(order):
    keywords, seen = hs71(order), []
    for name in ("fun", "jac", "hess")[: order + 1]:
        keywords[name] = recorded(keywords[name], seen)
    for constraint in keywords["constraints"]:
        constraint.fun = recorded(constraint.fun, seen)
    assert_solved(solve(**keywords), HS71_X, 1e-5)
    assert np.min(seen) >= 1 and np.max(seen) <= 5


def test_bounds_under_the_papers_rules():
    assert_solved(solve(**hs71(), options={"rules": "paper"}), HS71_X, 1e-3)


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 1), (3, None), (-1e20, 1e30)],
        Bounds([-np.inf, 3, -np.inf], [1, np.inf, np.inf]),
        np.array([[-9, 1], [3, 9], [-9, 9]]),
        [(1, 1), (np.array([3]), np.inf), (None, None)],
    ],
)
def test_ways_to_give_bounds(bounds):
    assert_solved(solve(x0=[50, -50, 0], bounds=bounds, **nearest([2, 2, 2])), [1, 3, 2], 1e-8)


@pytest.mark.parametrize("jac", [None, lambda x: 2 * x])
def test_a_bound_that_is_active_without_force_is_met_too(jac):
    assert_solved(solve(lambda x: x @ x, [5.0, 5.0], jac=jac, bounds=Bounds([1, 0])), [1, 0], 2e-10)


def test_active_bounds_far_from_zero():
    result = solve(x0=[2e6, 0.0], bounds=[(1e6, None), (None, -3e5)], **nearest([0, 0]))
    assert result.success
    assert_allclose(result.x, [1e6, -3e5], rtol=1e-11)


@pytest.mark.parametrize("level, status", [(5, Status.CONVERGED), (1, Status.INFEASIBLE)])
def test_every_variable_fixed(level, status):
    result = solve(
        x0=[0, 0], bounds=[(1, 1), (2, 2)], constraints=sphere(level, level), **nearest([0, 0])
    )
    assert result.status is status
    assert_array_equal(result.x, [1, 2])


def test_a_start_at_the_centre_needs_no_step_in_x():
    line = LinearConstraint([1, 1], 1, 1)
    result = solve(lambda x: (x[0] - x[1]) ** 2, [0, 0], bounds=Bounds(0), constraints=line)
    assert_solved(result, [0.5, 0.5])


@pytest.mark.parametrize("x0", [[0.1, 0.1], [1.0, 0.0]])
@pytest.mark.parametrize("order", [0, 1])
def test_keep_feasible_guards_the_objective(x0, order):
    seen, f = [], nearest([3, 4])
    jac = recorded(f["jac"], seen) if order else None
    disc = sphere(-np.inf, 1, keep_feasible=True)
    result = solve(recorded(f["fun"], seen), x0, jac=jac, constraints=disc)
    assert_solved(result, [0.6, 0.8], 1e-5)
    assert max(x @ x for x in seen) <= 1


def test_the_example_of_waechter_and_biegler():
    """Interior methods without restoration jam against a bound here."""
    c = NonlinearConstraint(lambda x: [x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5], 0, 0)
    result = solve(lambda x: x[0], [-2, 3, 1], constraints=c, bounds=Bounds([-np.inf, 0, 0]))
    assert_solved(result, [1, 0, 0.5], 1e-5)


def test_a_thin_winding_feasible_set():
    def rows(x):
        return [np.sin(x[0]) + 1e-4 * x[0] - x[1], x[1] - np.sin(x[0])]

    c = NonlinearConstraint(rows, 0, np.inf, jac="cs")
    # Rounding decides each path, and about one in ten is too long.
    results = [solve(lambda x: x[0], [1.0, 5 + k / 10], constraints=c) for k in range(7)]
    ends = [result.x for result in results if result.success]
    assert len(ends) >= 4
    assert_allclose(ends, 0, atol=1e-3)


@pytest.mark.parametrize("lb", [3, -np.inf])
def test_infeasible_names_the_worst_row_at_the_least_infeasible_point(lb):
    rows = LinearConstraint([[0, 1], [1, 0]], [0, lb], [0, 3])
    result = solve(x0=[9, 1], constraints=rows, bounds=[(5, 10), (None, None)], **nearest([7, 7]))
    assert result.status is Status.INFEASIBLE and not result.success
    assert "constraints[0], row 1" in result.message
    assert_allclose(result.x, [5, 0], atol=1e-4)


def test_infeasible_equalities():
    result = solve(x0=[1.0, 2.0], constraints=sphere(-1, -1), **nearest([3, 4]))
    assert result.status is Status.INFEASIBLE
    assert_allclose(result.x, [0, 0], atol=1e-3)


@pytest.mark.parametrize("ub", [0, np.inf])
@pytest.mark.parametrize("jac", [None, lambda x: -np.ones(2)])
def test_unbounded(ub, jac):
    result = solve(
        lambda x: -x.sum(), [1, 1], jac=jac, constraints=LinearConstraint([1, -1], 0, ub)
    )
    assert result.status is Status.UNBOUNDED and not result.success


@pytest.mark.parametrize("options", [{}, {"x_scale": [1e-6, 1e6]}])
def test_variables_of_very_different_sizes(options):
    unit = np.array([1e-6, 1e6])
    disc = {"type": "ineq", "fun": lambda x: 1 - np.sum((x / unit) ** 2)}
    result = solve(
        lambda x: np.sum((x / unit - [3, 4]) ** 2), 0.3 * unit, options, constraints=disc
    )
    assert result.success
    assert_allclose(result.x / unit, [0.6, 0.8], atol=1e-5)


@pytest.mark.parametrize("weight", [1e6, 1e9])
def test_a_steep_variable_on_its_bound_does_not_excuse_the_others(weight):
    result = solve(lambda x: weight * x[0] + rosen(x[1:]), [1, -1.2, 1], bounds=Bounds([0, -9, -9]))
    assert_solved(result, [0, 1, 1], 1e-2)


def test_a_distant_bound_is_not_unbounded():
    assert solve(lambda x: -x[0], [1.0], bounds=[(0, 1e15)]).fun == pytest.approx(-1e15)
    assert_solved(solve(lambda x: -np.exp(x[0]), [1.0], bounds=[(0, 60)]), [60])


def test_thousands_of_inequalities_on_two_variables():
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    polygon = LinearConstraint(np.c_[np.cos(angles), np.sin(angles)], ub=1)
    result = solve(x0=[0, 0], constraints=polygon, **nearest([0, 5]))
    assert_solved(result, [0, 1], 1e-5)
    assert result.step == "active set"


@pytest.mark.parametrize(
    "before, after",
    [(portfolio(500), portfolio(500, change=0.01)), (obstacle(20), obstacle(20, volume=0.101))],
)
def test_a_warm_start_saves_a_third_of_the_iterations(before, after):
    old, cold = solve(**before.keywords), solve(**after.keywords)
    warm = solve(**after.keywords | {"x0": old.x}, options={"warm_start": old})
    assert_solved(warm, cold.x, 1e-5)
    assert warm.nit <= 2 * cold.nit / 3


def test_cheap_products_buy_closer_solves_under_a_barrier():
    """Solves as loose as those without limits take a sixth more iterations."""
    results = [solve(**portfolio(assets).keywords) for assets in (700, 800, 1000)]
    assert all(result.success and result.step == "projected" for result in results)
    assert sum(result.nit for result in results) <= 51


@pytest.mark.parametrize("width", [1e-6, 1e-4])
def test_narrow_ranges_cost_little_more_than_equalities(width):
    problem = magnet(50)
    exact, rows = solve(**problem.keywords), problem.constraint
    rows.lb, rows.ub = -width, width
    result = solve(**problem.keywords)
    assert result.success and result.nit <= 2 * exact.nit
    # To first order, each row's room buys its multiplier.
    assert exact.fun - result.fun == pytest.approx(width * abs(exact.v[0]).sum(), rel=1e-2)


@pytest.mark.parametrize("declared", [True, False])
def test_a_row_of_fixed_unknowns_that_is_met_only_to_rounding(declared):
    A, b = np.array([[1.0, 1, 0, 0], [0, 0, 1, 1]]), [0.3, 1]
    rows = LinearConstraint(A, b, b) if declared else NonlinearConstraint(lambda x: A @ x, b, b)
    bounds = [(0.1, 0.1), (0.2, 0.2), (0, 5), (0, 5)]
    result = solve(lambda x: np.sum((x - 1) ** 2), np.zeros(4), bounds=bounds, constraints=rows)
    assert_solved(result, [0.1, 0.2, 0.5, 0.5])


def test_a_row_in_tiny_units_that_is_flat_at_the_start_still_counts():
    hinge = NonlinearConstraint(lambda x: 1e-10 * max(x[0] - 3, 0) ** 2, 1e-10, 1e-10)
    assert_solved(solve(lambda x: (x[0] - 9) ** 2, [0.0], constraints=hinge), [4], 1e-5)


def test_the_push_from_a_bound_stays_where_the_objective_is_defined():
    """A hundredth below the bound, x is negative."""
    result = solve(
        lambda x: x[0] * (np.log(1e4 * x[0]) - 1) if x[0] > 0 else np.nan,
        [1e-3],
        {"projector": "dense"},
        bounds=[(None, 1e-3)],
    )
    assert_solved(result, [1e-4], 1e-7)


def test_a_constant_objective_other_than_zero_ends_at_a_feasible_point():
    for seed in range(4):
        rng = np.random.default_rng(seed)
        centre, a = rng.normal(size=450), np.append(rng.normal(size=3), np.zeros(447))
        row = NonlinearConstraint(
            lambda x, c=centre, a=a: a @ (x - c) + abs(a) @ (x - c) ** 2 / 2,
            -np.inf,
            0,
            jac=lambda x, c=centre, a=a: sparse.csr_array([a + abs(a) * (x - c)]),
        )
        x0 = np.zeros(450) if seed % 2 else centre + 3 * rng.normal(size=450)
        bounds = Bounds(centre - 3 * rng.random(450), centre + rng.uniform(0.3, 3, 450))
        result = solve(lambda x: 1.0, x0, {"maxiter": 20}, bounds=bounds, constraints=row)
        assert result.success and row.fun(result.x) <= 1e-8
