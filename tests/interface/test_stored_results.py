"""Results that each release pickled still load, and still serve as warm starts."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeResult

from benchmarks.problems.structured import obstacle
from scipy_pdnmr import Status
from tests.interface.stoppable import PROBLEMS, go_on, run
from tests.support import HS71_X, assert_solved, hs71, solve


def stored(name, format=1):
    pytest.importorskip(
        "numpy._core.numeric", reason="NumPy 1.26.0 cannot read arrays from NumPy 2"
    )
    return pickle.loads(
        (Path(__file__).parents[1] / f"data/format{format}_{name}.pickle").read_bytes()
    )


@pytest.mark.parametrize("name", ["hs71_result", "obstacle_result", "0.2_hs71_result"])
def test_result_loads_whole(name):
    old, new = stored(name), solve(**hs71(), options={"history": True})
    assert type(old) is OptimizeResult
    assert old.status is Status.CONVERGED
    assert set(old) | {"history"} <= set(new)
    assert {"x", "fun", "v", "active", "multipliers", "barrier_parameter"} <= set(old)
    assert "Converged" in repr(old)


@pytest.mark.parametrize("name", ["hs71_result", "0.2_hs71_result"])
def test_fields_keep_their_meaning(name):
    old, new = stored(name), solve(**hs71(), options={"history": True})
    for field in ("x", "fun", "jac", "multipliers"):
        assert_allclose(new[field], old[field], atol=1e-5)
    for field in ("v", "constr", "active"):
        for now, before in zip(new[field], old[field], strict=True):
            assert_allclose(now, before, atol=1e-5)
    assert set(old.history[-1]) <= set(new.history[-1])


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize(
    ("name", "most"),
    [
        ("hs71_result", 2),
        ("hs71_intermediate", 8),
        ("0.2_hs71_result", 2),
        ("0.2_hs71_intermediate", 8),
        ("0.2_hs71_stopped", 8),
    ],
)
def test_small_warm_start(name, most, order):
    old = stored(name)
    result = solve(**hs71(order) | {"x0": old.x}, options={"warm_start": old})
    assert_solved(result, HS71_X, 1e-5)
    assert result.nit <= most


def test_sparse_warm_start():
    old, problem = stored("obstacle_result"), obstacle(20)
    result = solve(
        problem.fun,
        old.x,
        {"warm_start": old},
        jac=problem.jac,
        hess=problem.hess,
        bounds=problem.bounds,
        constraints=problem.constraint,
    )
    assert_solved(result, old.x, 1e-4)
    assert result.nit <= 0.4 * old.nit


def test_checkpoints_in_format_2_resume():
    checkpoints = stored("checkpoints", format=2)
    assert len(checkpoints) == 7
    for name, saved in checkpoints.items():
        whole, piece = run(PROBLEMS[name]), go_on(PROBLEMS[name], saved, maxiter=1)
        assert piece.nit == 1 and "started warm" not in piece.message
        rest = go_on(PROBLEMS[name], piece)
        assert rest.status is whole.status
        assert_allclose(rest.x, whole.x, atol=1e-4)
