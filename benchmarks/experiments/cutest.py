"""Performance profiles on the small constrained problems of CUTEst, in objective evaluations."""

import json
import signal
import warnings
from argparse import Namespace
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from matplotlib import pyplot
from scipy.optimize import minimize

from scipy_pdnmr import pdnmr

from ..problems.base import Problem
from ..problems.cutest import load, select, violation
from ..solvers import ipopt

SOLVERS = {
    "pdnmr": lambda p: minimize(**p.keywords, method=pdnmr),
    "Ipopt": ipopt,
    "SLSQP": lambda p: minimize(**p.keywords, method="SLSQP", tol=1e-10, options={"maxiter": 1000}),
    "trust-constr": lambda p: minimize(**p.keywords, method="trust-constr"),
}


class _Late(BaseException):
    """Not an Exception, which the problems' wrappers would swallow."""


def _attempt(problem: Problem, solver: Any, seconds: float) -> tuple[float, int]:
    """The objective if the answer is feasible, and the evaluations that it took."""
    calls = []

    def counted(x: np.ndarray) -> float:
        calls.append(None)
        return problem.fun(x)

    def late(*_: Any) -> None:
        raise _Late

    signal.signal(signal.SIGVTALRM, late)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds, 0.5)
    try:
        x = solver(replace(problem, fun=counted)).x
    except (_Late, Exception):  # any solver's failure counts as unsolved
        return np.inf, len(calls)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return problem.fun(x) if violation(problem, x) <= 1e-6 else np.inf, len(calls)


def _costs(name: str, seconds: float) -> list[float]:
    """Evaluations of each solver; infinite unless it matched the best feasible objective."""
    warnings.simplefilter("ignore")
    problem = load(name)
    outcomes = [_attempt(problem, solver, seconds) for solver in SOLVERS.values()]
    best = min((f for f, _ in outcomes if np.isfinite(f)), default=0.0)
    return [calls if f <= best + 1e-5 * max(1, abs(best)) else np.inf for f, calls in outcomes]


def run(settings: Namespace) -> None:
    names = ["HS6", "HS35", "HS71"] if settings.quick else select()
    with ProcessPoolExecutor(mp_context=get_context("forkserver")) as pool:
        costs = np.array(list(pool.map(partial(_costs, seconds=settings.seconds or 10), names)))
    ratios = costs / np.minimum(costs.min(axis=1, keepdims=True), 1e300)
    figure, panel = pyplot.subplots(figsize=(6, 3.5), layout="constrained")
    factors = np.geomspace(1, 64, 200)
    for solver, column in zip(SOLVERS, ratios.T, strict=True):
        panel.semilogx(factors, (column[:, None] <= factors).mean(axis=0), label=solver, base=2)
        print(
            f"  {solver:13}best objective on {np.isfinite(column).sum()} of {len(names)}, "
            f"fewest evaluations on {(column == 1).sum()}"
        )
    panel.set(xlabel="evaluations over the fewest", ylabel="share of the problems", ylim=(0, 1))
    panel.legend()
    figure.savefig(settings.out / "cutest.png", dpi=90)
    rows = {
        n: dict(zip(SOLVERS, row, strict=True))
        for n, row in zip(names, costs.tolist(), strict=True)
    }
    (settings.out / "cutest.json").write_text(json.dumps(rows))
