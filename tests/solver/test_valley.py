"""Curved valleys, with Hessians that exist only as products."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from scipy_pdnmr._solver.valley import ValleySearch
from tests.support import solve

N = 300
WALLS = np.geomspace(1e3, 1e6, 30)


def valley(differenced=False, **options):
    """Each of 30 unknowns is tied to the square of another, and the last to a cube."""
    a, b = slice(0, 30), slice(30, 60)
    weights = np.r_[np.ones(30), np.zeros(30), np.ones(N - 60)]

    def fun(x):
        return (WALLS @ (x[b] - x[a] ** 2) ** 2 + weights @ (x - 1) ** 2) / 2

    def jac(x):
        force = WALLS * (x[b] - x[a] ** 2)
        return weights * (x - 1) + np.r_[-2 * x[a] * force, force, np.zeros(N - 60)]

    def hessp(x, p):
        force, change = WALLS * (x[b] - x[a] ** 2), WALLS * (p[b] - 2 * x[a] * p[a])
        return weights * p + np.r_[-2 * (x[a] * change + p[a] * force), change, np.zeros(N - 60)]

    def row(x):
        return np.r_[-3 * x[0] ** 2, np.zeros(N - 2), 1]

    curve = NonlinearConstraint(
        lambda x: x[-1] - x[0] ** 3, 0, 0, jac="2-point" if differenced else row
    )
    x0 = np.r_[np.full(30, -0.5), np.full(30, 0.25), np.ones(N - 61), -0.125]
    values = []
    result = solve(
        fun,
        x0,
        options,
        jac=jac,
        hessp=hessp,
        constraints=curve,
        callback=lambda x: values.append(fun(x)),
    )
    return result, values


@pytest.mark.parametrize("projector", ["dense", "sparse", "lsmr", "krylov"])
def test_it_reaches_the_end_of_the_valley(projector):
    result, values = valley(projector=projector)
    assert result.success
    assert result.x == pytest.approx(1, abs=1e-5)
    assert len(values) == result.nit


def test_returning_to_the_floor_saves_iterations_and_its_products_are_counted(monkeypatch):
    result, _ = valley(projector="sparse")
    assert result.cg_niter == result.nhev
    monkeypatch.setattr(ValleySearch, "_descend", lambda *_: None)
    assert result.nit < 0.5 * valley(projector="sparse")[0].nit


def test_no_short_solves_where_each_would_cost_a_differenced_jacobian():
    result, _ = valley(differenced=True, projector="sparse", maxiter=60)
    assert result.constr_njev[0] <= 1.5 * result.nit


def test_no_short_solves_on_a_convex_problem(monkeypatch):
    monkeypatch.setattr(ValleySearch, "_descend", lambda *_: pytest.fail("a short solve"))
    h = np.geomspace(1, 1e4, N)
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 4, jac=lambda x: 2 * x)
    derivatives = {"jac": lambda x: h * (x - 1), "hessp": lambda x, p: h * p}
    result = solve(lambda x: h @ (x - 1) ** 2 / 2, np.zeros(N), constraints=ball, **derivatives)
    assert result.success
    assert result.x == pytest.approx(h / (h + 2 * result.v[0]), abs=1e-6)
