"""The benchmarks' problems have right derivatives, and each solver in them solves a small one."""

import gzip

import numpy as np
import pytest

from benchmarks.problems import learning, structured
from benchmarks.race import TOLERANCE, Trace
from benchmarks.solvers import line_up
from scipy_pdnmr import check_derivatives

from .support import solve

rng = np.random.default_rng(0)
SMALL = learning.least_squares("small", (rng.normal(size=(80, 8)), rng.integers(2, size=80)), 2)
SOLVERS = {
    f"{name} {setting}": solver
    for name, settings in line_up([0.1], [0.1]).items()
    for setting, solver in settings.items()
}


@pytest.mark.parametrize(
    "problem",
    [
        SMALL,
        structured.heating(3, 15),
        structured.obstacle(3),
        structured.portfolio(30),
        structured.magnet(3, True),
        structured.moments(9, 2),
    ],
    ids=lambda problem: problem.name,
)
def test_derivatives(problem):
    assert check_derivatives(**problem.keywords | {"x0": problem.x0 + 0.01}).ok


@pytest.mark.parametrize("name", SOLVERS)
def test_each_solver_solves_a_small_problem(name):
    if name.startswith("SLSQP"):
        pytest.importorskip("scipy", minversion="1.17")  # before, no callback can stop it
    if name.startswith("Ipopt"):
        pytest.importorskip("ipyopt")
    trace = Trace(SMALL, 30).run(SOLVERS[name])
    assert trace.error <= TOLERANCE
    assert solve(**SMALL.keywords | {"x0": trace.x}).fun == pytest.approx(
        SMALL.fun(trace.x), abs=1e-4
    )


def test_idx_files(tmp_path):
    raw = bytes([0, 0, 8, 2, 0, 0, 0, 2, 0, 0, 0, 3, *range(6)])
    (tmp_path / "train-images-idx3-ubyte.gz").write_bytes(gzip.compress(raw))
    assert learning.read_idx(tmp_path, "train-images").tolist() == [[0, 1, 2], [3, 4, 5]]
    with pytest.raises(FileNotFoundError, match="train-labels"):
        learning.read_idx(tmp_path, "train-labels")
