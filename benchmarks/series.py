"""A series of short contests in CPU time. Each solver's own test stops it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .attempt import Attempt, attempt
from .measure import workers
from .problems.base import Problem
from .referee import Standard
from .report import Table
from .score import Results, save, score

Loader = Callable[[], Problem]  # must pickle
_TRIES = 3  # of a brief run, whose first would mostly time the loading of code


@dataclass
class Series:
    solvers: list[str]
    standard: Standard
    limit: float  # CPU seconds for each run
    given: str = "exact"
    options: dict[str, dict[str, Any]] = field(default_factory=dict)  # by solver

    def contest(self, load: Loader) -> tuple[int, dict[str, Attempt]]:
        problem = replace(load(), given=self.given)
        judge = partial(self.standard.measure, problem)
        runs = {
            solver: attempt(solver, problem, judge, self.limit, _TRIES, self.options.get(solver))
            for solver in self.solvers
        }
        best = problem.best
        if np.isnan(best):  # the lowest stationary point sets the mark
            found = [run.point.f for run in runs.values() if self.standard.passes(run.point, best)]
            best = min(found, default=best)
        for run in runs.values():
            run.grade(self.standard, best)
        return problem.x0.size, runs

    def run(self, cases: dict[str, Loader], path: Path) -> tuple[Table, Results]:
        """A row for each case. The attempts go to `path` too."""
        heading = [f"{s}, ms" for s in self.solvers] + [f"over {s}'s" for s in self.solvers[1:]]
        table, results = [["problem", "unknowns", *heading]], {}
        with workers(1) as pool:  # a process without threads, which can fork
            for count, (name, load) in enumerate(cases.items(), 1):
                size, results[name] = pool.submit(self.contest, load).result()
                news = "; ".join(f"{s} {run.verdict()}" for s, run in results[name].items())
                print(f"[{count}/{len(cases)}] {name}: {news}", flush=True)
                table.append([name, size, *_times(results[name])])
        save(results, path)
        return table, results


def _times(runs: dict[str, Attempt]) -> list[float | None]:
    ours, *others = (1e3 * run.seconds if run.solved else None for run in runs.values())
    return [ours, *others, *(ours / theirs if ours and theirs else None for theirs in others)]


def titled(title: str, results: Results, cost: str = "seconds") -> Table:
    heading, *rows = score(results, cost)
    return [[title, *heading[1:]], *rows]
