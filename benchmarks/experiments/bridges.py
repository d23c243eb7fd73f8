"""What a bridge adds to a solve, and Pyomo's examples beside Ipopt."""

import os
import shutil
import sysconfig
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from scipy_pdnmr import minimize
from scipy_pdnmr.bridges import from_casadi, from_nl
from scipy_pdnmr.bridges._ampl import command, solving
from scipy_pdnmr.bridges._ampl.reader import read_model

from ..measure import timed
from ..problems.large import NETWORKS, SCALABLE, build
from ..problems.large.as_pyomo import as_pyomo
from ..problems.large.compiled import compile_model
from ..problems.pyomo_examples import EXAMPLES
from ..report import Table, choose


def _cpu(job: Callable[..., Any], *args: Any, **keywords: Any) -> tuple[Any, float]:
    return timed(job, *args, clock=time.process_time, **keywords)


def _overhead(name: str, folder: Path, repeats: int) -> list[Any]:
    """The solver's own time is with one function for each derivative, compiled beforehand."""
    model, path = build(name), folder / f"{name}.nl"
    own = compile_model(name, model)
    (x0, lbx, ubx), (lbg, ubg) = (
        np.hstack(model.x_data),
        np.hstack([np.empty((2, 0)), *model.c_data]),
    )
    nlp = {"x": ca.vertcat(*model.x), "f": model.f, "g": ca.vertcat(*model.c)}
    posed, building = _cpu(from_casadi, nlp, x0=x0, lbx=lbx, ubx=ubx, lbg=lbg, ubg=ubg)
    as_pyomo(model).write(str(path))
    (read, reading), file = _cpu(from_nl, path), read_model(path)

    def by_command() -> bool:
        with mock.patch.multiple(solving, read_model=lambda _: file, pose=lambda *_: read):
            command.execute([str(path), "-AMPL", "verbose=0"], "")
        return "objno 0 0\n" in path.with_suffix(".sol").read_text()

    jobs = lambda: minimize(**own.keywords).success, lambda: minimize(**posed).success, by_command
    runs = np.array([[_cpu(job) for job in jobs] for _ in range(repeats)])
    best = np.where(runs[:, :, 0].all(axis=0), runs[:, :, 1].min(axis=0), np.nan)
    ratios = [None if np.isnan(ratio) else float(ratio) for ratio in best[1:] / best[0]]
    return [name, x0.size, float(best[0]), ratios[0], building, ratios[1], reading]


def _answer(name: str, solver: str) -> tuple[float, np.ndarray] | None:
    """The objective, negated if it is maximised, and the duals."""
    model = EXAMPLES[name]().clone()
    model.del_component("dual")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = pyo.SolverFactory(solver).solve(model, load_solutions=False)
    if not pyo.check_optimal_termination(results):
        return None
    model.solutions.load_from(results)
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return int(goal.sense) * goal(), np.array([model.dual.get(row, 0.0) for row in rows])


def _examples(names: list[str]) -> Table:
    table = [["example", "objective", "above Ipopt's by", "duals differ by"]]
    for name in names:
        ours, gaps = _answer(name, "pdnmr"), [None, None]
        if ours and shutil.which("ipopt") and (theirs := _answer(name, "ipopt")):
            f, duals = (
                (a - b) / max(1.0, np.abs(b).max()) for a, b in zip(ours, theirs, strict=True)
            )
            gaps = [f"{f:.0e}", f"{abs(duals).max():.0e}"]
        table.append([name, ours and f"{ours[0]:.9g}", *gaps])
    return table


def run(settings: Namespace) -> list[Table]:
    usual = ["opf118", "parameter"] if settings.quick else [*NETWORKS, *EXAMPLES]
    names = choose(settings.only or usual, NETWORKS | SCALABLE | EXAMPLES)
    times = [["model", "unknowns", "own, s", "CasADi", "building, s", "command", "reading, s"]]
    repeats = 1 if settings.quick else 15
    times += [_overhead(name, settings.out, repeats) for name in names if name not in EXAMPLES]
    if not shutil.which("ipopt"):
        print("  There is no ipopt command on the path, so Pyomo's examples have no judge.")
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    with mock.patch.dict(os.environ, PATH=path):
        return [times, _examples([name for name in names if name in EXAMPLES])]
