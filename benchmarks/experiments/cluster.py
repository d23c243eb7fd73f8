"""Fashion-MNIST least squares on one and on two single-threaded Dask workers."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client, LocalCluster
from scipy.optimize import minimize

from scipy_pdnmr import pdnmr
from scipy_pdnmr.distributed import ShardedObjective

from ..measure import in_new_process, peak_megabytes, solve, timed
from ..problems.learning import forward, least_squares, load, sphere_and_planes
from ..report import Table


def half(folder: Path, rows: int, which: int) -> tuple[np.ndarray, ...]:
    return tuple(array[which % 2 :: 2].copy() for array in load(folder, rows))


def on_workers(folder: Path, rows: int, workers: int, copies: int = 1) -> dict[str, Any]:
    total = rows * copies
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=workers, memory_limit=None, **local) as cluster,
        Client(cluster) as client,
        ShardedObjective(
            range(2 * copies),
            lambda x, terms: terms[1].sum() / total,
            lambda x, terms: terms[2] @ terms[0] / total,
            lambda x, p, terms: (terms[3] * (terms[0] @ p)) @ terms[0] / total,
            prepare=forward,
            loader=partial(half, folder, rows),
            client=client,
        ) as objective,
    ):
        constraint, x0 = sphere_and_planes(785, 20, seed=0)
        objective.fun(0 * x0)  # the workers import their modules before the clock starts
        result = minimize(x0=x0, **objective.keywords, method=pdnmr, constraints=constraint)
        product = np.median([timed(objective.hessp, result.x, x0)[1] for _ in range(21)])
    return {"result": result, "product": product, "memory": peak_megabytes()}


def run(settings: Namespace) -> list[Table]:
    rows = 400 if settings.quick else 60_000
    alone = solve(least_squares("fashion", load(settings.fashion, rows), 20))
    cases = {"1 worker": (rows, 1)}
    if not settings.quick:
        cases |= {
            "2 workers": (rows, 2),
            "a tenth of the rows": (rows // 10, 2),
            "ten times that": (rows // 10, 2, 10),
            "almost no data": (20, 2),
        }
    table = [["case", "seconds", "ms a product", "coordinator, MB", "from one process's x"]]
    for name, case in cases.items():
        print(f"  {name}", flush=True)
        run = in_new_process(on_workers, settings.fashion, *case)
        result = run["result"]
        distance = f"{abs(result.x - alone.x).max():.0e}" if case[0] == rows else ""
        seconds = result.execution_time if result.success else None
        table.append([name, seconds, 1e3 * run["product"], run["memory"], distance])
    return [table]
