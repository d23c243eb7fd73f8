"""One run of a solver to its own end, in a process of its own, and the referee's verdict on it."""

import importlib
import multiprocessing
import signal
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .measure import cpu_seconds, peak_megabytes, timed
from .problems.base import Problem
from .referee import LENIENCE, Measures, Standard
from .solvers import SOLVERS

Judge = Callable[[np.ndarray, np.ndarray], Measures]  # of x and the multipliers
_BRIEF = 0.2  # CPU seconds, below which a run is worth repeating


@dataclass
class Attempt:
    message: str
    point: Measures = Measures()
    success: bool = False  # the solver's own claim
    raised: bool = False  # or crashed
    seconds: float | None = None  # of CPU time
    megabytes: float | None = None  # the process's peak, with the model in it
    iterations: int | None = None
    evaluations: int = 0  # of the objective
    solved: bool = False
    false_success: bool = False

    def grade(self, standard: Standard, best: float) -> None:
        self.solved = standard.passes(self.point, best)
        self.false_success = self.success and not standard.passes(self.point, best, LENIENCE)

    def verdict(self) -> str:
        if self.solved and self.success:
            return "solved"
        word = "FALSE SUCCESS" if self.false_success else "unclaimed" if self.solved else "unsolved"
        figures = "f={:.8g} violation={:.1e} kkt={:.1e} ".format(*self.point)
        return f"{word}: {figures if self.seconds else ''}({self.message[:70]})"


def _run(
    name: str, problem: Problem, judge: Judge, limit: float, options: dict[str, Any]
) -> Attempt:
    warnings.simplefilter("ignore")
    solver, calls = SOLVERS[name], 0

    def counted(x: np.ndarray) -> float:
        nonlocal calls
        calls += 1
        return problem.fun(x)

    if not (problem.casadi and name == "Ipopt"):  # a second Ipopt would add to the memory
        importlib.import_module(solver.module)
    posed = replace(problem, fun=counted)
    # Unhandled, this signal ends the process, even inside compiled code.
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        result, seconds = timed(solver.solve, posed, **solver.alone | options, clock=cpu_seconds)
    except Exception as error:
        return Attempt(f"raised {error!r}", raised=True)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    run = Attempt(str(result.message), success=bool(result.success), evaluations=calls)
    run.seconds, run.megabytes = result.get("seconds", seconds), peak_megabytes()
    run.iterations = int(result.nit) if "nit" in result else None
    if np.isfinite(result.x).all():
        run.point = judge(result.x, np.concatenate([[], *result.get("v", [])]))
    return run


def _fastest(job: Callable[[], Attempt], tries: int) -> Attempt:
    runs = [job()]
    while len(runs) < tries and not runs[-1].raised and runs[-1].seconds < _BRIEF:
        runs.append(job())
    return runs[-1] if runs[-1].raised else min(runs, key=lambda run: run.seconds)


def attempt(
    name: str,
    problem: Problem,
    judge: Judge,
    limit: float,
    tries: int = 1,
    options: dict[str, Any] | None = None,
) -> Attempt:
    """`limit` is in CPU seconds. A brief run is the fastest of `tries`.

    This forks, so call it where no threads are at work.
    """
    job = partial(_run, name, problem, judge, limit, options or {})
    receiver, sender = multiprocessing.Pipe(duplex=False)
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sender.send(_fastest(job, tries))
    )
    with receiver, sender:
        child.start()
        child.join()
        if receiver.poll():
            return receiver.recv()
    if child.exitcode == -signal.SIGPROF:
        return Attempt("out of time")
    return Attempt(f"crashed with exit code {child.exitcode}", raised=True)
