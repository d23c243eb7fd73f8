"""Large sparse problems beside Ipopt, in CPU time. Each solver's own test stops it."""

from argparse import Namespace
from dataclasses import replace
from functools import partial

from ..attempt import Attempt, attempt
from ..measure import in_new_process
from ..problems.large import NETWORKS, SCALABLE, load
from ..referee import SPARSE
from ..report import Table, choose
from ..score import Results, save, score
from ..solvers import peers


def contest(
    name: str, scale: float, settings: Namespace, solvers: list[str], limit: float
) -> tuple[int, dict[str, Attempt]]:
    problem = replace(load(name, scale, settings.twist, settings.seed), given=settings.derivatives)
    runs = {s: attempt(s, problem, partial(SPARSE.measure, problem), limit) for s in solvers}
    # At a size with no known objective, the lowest stationary point sets the mark.
    found = [run.point.f for run in runs.values() if SPARSE.passes(run.point, problem.best)]
    known = name in NETWORKS or scale == 1
    for run in runs.values():
        run.grade(SPARSE, problem.best if known else min(found, default=problem.best))
    return problem.x0.size, runs


def _row(runs: dict[str, Attempt]) -> list[float | None]:
    """Every time, the ratio of the first two, and their memory."""
    seconds = [run.seconds if run.solved else None for run in runs.values()]
    ratio = [seconds[0] / theirs if seconds[0] and theirs else None for theirs in seconds[1:2]]
    return [*seconds, *ratio, *(run.megabytes for run in list(runs.values())[:2])]


def run(settings: Namespace) -> list[Table]:
    from .. import pictures  # here, so that Matplotlib stays out of each run's memory

    scale, given = settings.scale or (0.02 if settings.quick else 1), settings.derivatives
    usual = [*NETWORKS, *SCALABLE] if scale == 1 else list(SCALABLE)
    usual = ["opf118", "chain"] if settings.quick else usual
    names = choose(settings.only or usual, NETWORKS | SCALABLE)
    solvers = ["pdnmr", *peers(settings.peers, ["Ipopt", "POUNCE", "Uno"])]
    limit = settings.seconds or (1 if settings.quick else 30)
    stem = f"large-{given}" + f"-x{scale:g}" * (scale != 1)
    stem += f"-{settings.twist}-{settings.seed}" if settings.twist else ""
    if given != "exact":
        print("  Ipopt, POUNCE and Uno run with exact gradients and their own L-BFGS.")

    heading = [f"{s}, s" for s in solvers] + [f"over {s}'s" for s in solvers[1:2]]
    table = [["problem", "unknowns", *heading, *(f"{s}, MB" for s in solvers[:2])]]
    results: Results = {}
    for count, name in enumerate(names, 1):
        print(f"[{count}/{len(names)}] {name}", flush=True)
        size, results[name] = in_new_process(contest, name, scale, settings, solvers, limit)
        for solver, a in results[name].items():
            cost = a.seconds and f"{a.seconds:6.2f} s {a.iterations:4} it {a.megabytes:5.0f} MB"
            print(f"  {solver:13}{cost or '':26} {a.verdict()}", flush=True)
        table.append([name, size, *_row(results[name])])
        save(results, settings.out / f"{stem}.json")
    if solvers[1:]:
        pictures.times(results, solvers[1], settings.out / f"{stem}.png")
    return [table, score(results, "seconds")]
