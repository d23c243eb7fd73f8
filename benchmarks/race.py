"""One external test that stops every solver, and the traces and pictures of a race."""

import json
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.linalg import norm
from threadpoolctl import ThreadpoolController

from scipy_pdnmr import plot_history

from .problems.base import Problem
from .referee import projected_gradient
from .solvers import Solver

HEADING = ["seconds", "violation", "stationarity"]


@dataclass
class Trace:
    """Called with each iterate. Its own work is kept off the clock."""

    problem: Problem
    seconds: float
    setting: str = ""
    curves: bool = True  # whether to record enough for a picture
    history: list[dict[str, float]] = field(default_factory=list)

    def run(self, solver: Solver) -> "Trace":
        self._threads = ThreadpoolController()
        self.x, self._origin = self.problem.x0, time.perf_counter()
        self(self.x)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the peers warn of the Hessians that they ignore
            result = solver(self.problem, self)
        if result is not None and not self.reached and self.time <= self.seconds:
            self.curves = True  # it gave up, and its last point is the one to report
            self(result.x)
        return self

    def __call__(self, x: np.ndarray) -> bool:
        now = time.perf_counter()
        spent, violation = now - self._origin, float(norm(self.problem.constraint.fun(x)))
        # An infeasible iterate cannot end the race, so the pictures need only some of those.
        due = not self.history or spent > self.seconds or (self.curves and spent > 1.01 * self.time)
        if due or violation <= self.problem.tolerance:
            self._record(x, spent, violation)
        self._origin += time.perf_counter() - now
        return self.reached or spent > self.seconds

    def _record(self, x: np.ndarray, spent: float, violation: float) -> None:
        with self._threads.limit(limits=1):  # woken threads would spin on the solver's clock
            optimality = projected_gradient(self.problem, x)
        if np.isnan(optimality):
            return
        self.x, f = x.copy(), float(self.problem.fun(x))
        self.history.append(
            {"time": spent, "fun": f, "constr_violation": violation, "optimality": optimality}
        )

    @property
    def error(self) -> float:
        return max(self.history[-1]["constr_violation"], self.history[-1]["optimality"])

    @property
    def reached(self) -> bool:
        return self.error <= self.problem.tolerance

    @property
    def time(self) -> float:
        return self.history[-1]["time"]

    @property
    def errors(self) -> dict[str, Any]:
        return self.problem.errors(self.x)

    def summary(self) -> list[Any]:
        """A row under HEADING."""
        last = self.history[-1]
        residuals = (f"{last[key]:.1e}" for key in ("constr_violation", "optimality"))
        return [self.time if self.reached else None, *residuals]

    def rank(self) -> tuple[float, float]:
        return max(self.error, self.problem.tolerance), self.time


def race(
    problem: Problem, entrants: dict[str, dict[str, Solver]], seconds: float
) -> dict[str, Trace]:
    """Each entrant's best trace among its settings."""
    print(f"{problem.name}: {problem.x0.size} unknowns, at most {seconds:g} s for each run")
    traces: dict[str, Trace] = {}
    for name, settings in entrants.items():
        limit, tried = seconds, []
        for setting, solver in settings.items():
            tried.append(Trace(problem, limit, setting).run(solver))
            if tried[-1].reached:  # a slower setting can no longer win
                limit = min(limit, tried[-1].time)
        traces[name] = min(tried, key=Trace.rank)
        describe(name, traces[name])
    return traces


def describe(name: str, trace: Trace) -> None:
    last, errors = trace.history[-1], trace.errors
    print(
        f"  {name:22}{trace.setting:14}{'reached' if trace.reached else 'missed':8}"
        f"{last['time']:7.2f} s  f={last['fun']:.6g} violation={last['constr_violation']:.1e} "
        f"stationarity={last['optimality']:.1e}",
        *(f"{key}={errors[key]:.2e}" for key in ("L2", "max") if key in errors),
        flush=True,
    )


def save(traces: dict[str, Trace], stem: Path) -> None:
    figure = None
    for name, trace in traces.items():
        figure = plot_history(vars(trace), axes=figure and figure.axes, label=name)
    assert figure is not None
    figure.axes[0].get_legend().remove()
    figure.legend(figure.axes[0].lines, traces, loc="outside right center", fontsize="small")
    values = [record["fun"] for trace in traces.values() for record in trace.history]
    figure.axes[0].set_ylim(0.7 * min(values), min(1.5 * max(values), 10 * values[0]))
    figure.axes[1].set_ylim(1e-12, min(figure.axes[1].get_ylim()[1], 1e4))
    figure.axes[2].set_ylim(1e-6, min(figure.axes[2].get_ylim()[1], 1e5))
    figure.savefig(stem.with_suffix(".png"), dpi=90)
    records = {name: {"setting": t.setting, "history": t.history} for name, t in traces.items()}
    stem.with_suffix(".json").write_text(json.dumps(records))
