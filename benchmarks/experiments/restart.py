"""The Helmholtz network on the paper's points, and then restarted on twice as many."""

from argparse import Namespace
from dataclasses import replace
from statistics import median

from ..measure import solve
from ..problems.networks import PAPER, TINY, network
from ..report import Table


def run(settings: Namespace) -> list[Table]:
    hidden, points = TINY if settings.quick else PAPER
    limits = {points: 90, 2 * points: 150}
    found: dict[int, list[tuple[float, float, float]]] = {size: [] for size in limits}
    for seed in settings.seed or ([0] if settings.quick else [0, 1, 2]):
        x = None
        for size, limit in limits.items():
            limit = settings.seconds or (0.1 if settings.quick else limit)
            print(f"seed {seed}, {size} points: at most {limit:g} s", flush=True)
            problem = network("helmholtz", hidden, size, seed)
            result = solve(problem if x is None else replace(problem, x0=x), maxtime=limit)
            x, errors = result.x, problem.errors(result.x)
            found[size].append((result.execution_time, errors["L2"], errors["max"]))
            print(f"  {result.status.name}, f={result.fun:.1e}, L2={errors['L2']:.2e}", flush=True)
    table = [["points", "seconds", "L2 error", "its range", "largest error"]]
    for size, runs in found.items():
        seconds, L2, largest = zip(*runs, strict=True)
        label, spread = (
            f"{size}" + ", restarted" * (size > points),
            f"{min(L2):.1e} to {max(L2):.1e}",
        )
        table.append(
            [label, median(seconds), f"{median(L2):.1e}", spread, f"{median(largest):.1e}"]
        )
    return [table]
