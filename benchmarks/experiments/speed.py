"""Time to a stationary point. One external test stops every solver."""

import json
from argparse import Namespace
from functools import partial
from math import inf
from statistics import median

from ..problems.base import Problem
from ..problems.learning import least_squares, load
from ..problems.networks import PAPER, TINY, network
from ..problems.structured import heating, max_cut, portfolio
from ..race import Trace, describe
from ..report import Table, choose
from ..solvers import peers, racing

FACTORISING = ["Ipopt", "POUNCE", "Uno"]
EVERY = ["Ipopt", "trust-constr", "SLSQP", "POUNCE", "Uno"]
# Each race's usual peers, and its limit in seconds. SLSQP's matrices are dense, the factors of the
# max-cut problem fill in, and on Helmholtz no peer comes near the tolerance.
RACES = {
    "fashion-21": (EVERY, 60),
    "fashion-201": (EVERY, 60),
    "poisson": (["trust-constr", "SLSQP", *FACTORISING], 60),
    "helmholtz": ([], 300),
    "heating-20k": ([*FACTORISING, "trust-constr"], 60),
    "heating-200k": ([*FACTORISING, "trust-constr"], 120),
    "maxcut-16k": (["trust-constr"], 120),
    "portfolio-1k": (EVERY, 60),
}


def build(name: str, seed: int, settings: Namespace) -> Problem:
    k = 10 if settings.quick else 1

    def fashion(planes: int) -> Problem:
        return least_squares(name, load(settings.fashion, 60_000 // k**2), planes, seed)

    return {
        "fashion-21": partial(fashion, 20),
        "fashion-201": partial(fashion, 200),
        "heating-20k": partial(heating, 100 // k),
        "heating-200k": partial(heating, 316 // k),
        "maxcut-16k": partial(max_cut, 2000 // k**2, seed),
        "portfolio-1k": partial(portfolio, 1000 // k, seed=seed),
    }.get(name, partial(network, name, *(TINY if settings.quick else PAPER), seed))()


def heat(problem: Problem, solvers: list[str], limit: float) -> dict[str, Trace]:
    traces: dict[str, Trace] = {}
    for solver in solvers:
        traces[solver] = trace = Trace(problem, limit, curves=False).run(racing(solver))
        describe(solver, trace)
        if trace.reached and solver != "pdnmr" and traces["pdnmr"].reached:
            # A peer that is slower than both of these can change nothing.
            limit = min(limit, max(trace.time, traces["pdnmr"].time))
    return traces


def _times(heats: list[dict[str, Trace]], limit: float) -> list[float | str | None]:
    """Medians over the seeds of our time, the fastest peer's, and their ratio; and who beats us."""
    theirs = {s: [h[s].time if h[s].reached else inf for h in heats] for s in heats[0]}
    ours = theirs.pop("pdnmr")
    own = median(ours) if median(ours) < inf else None
    if not theirs:
        return [own, None, None, None, None]
    best = [min(times) for times in zip(*theirs.values(), strict=True)]
    if median(best) == inf:
        return [own, None, f"over {limit:g}", own and f"over {limit / own:.3g}", "none"]
    ratio = own and median(b / a if a < inf else 0.0 for a, b in zip(ours, best, strict=True))
    ranked = sorted(theirs, key=lambda peer: median(theirs[peer]))
    faster = [peer for peer in ranked if median(theirs[peer]) < median(ours)]
    return [own, ranked[0], median(best), ratio, ", ".join(faster) or "none"]


def run(settings: Namespace) -> list[Table]:
    usual = ["heating-20k", "maxcut-16k", "portfolio-1k"] if settings.quick else list(RACES)
    times = [["problem", "unknowns", "pdnmr, s", "fastest peer", "its s", "ratio", "beaten by"]]
    errors, records = [["network", "L2 error", "its range", "largest error"]], {}
    print("A peer is stopped early once it is slower than both pdnmr and another peer.")
    for name in choose(settings.only or usual, RACES):
        solvers, heats = ["pdnmr", *peers(settings.peers, RACES[name][0])], []
        limit = settings.seconds or (0.3 if settings.quick else RACES[name][1])
        for seed in settings.seed or ([0] if settings.quick else [0, 1, 2]):
            print(f"{name}, seed {seed}: at most {limit:g} s for each run", flush=True)
            heats.append(heat(problem := build(name, seed, settings), solvers, limit))
            records[f"{name} {seed}"] = {s: trace.history[-1] for s, trace in heats[-1].items()}
        times.append([name, problem.x0.size, *_times(heats, limit)])
        if problem.errors(problem.x0):
            found = [traces["pdnmr"].errors for traces in heats]
            L2, largest = ([e[key] for e in found] for key in ("L2", "max"))
            spread = f"{min(L2):.1e} to {max(L2):.1e}"
            errors.append([name, f"{median(L2):.1e}", spread, f"{median(largest):.1e}"])
        (settings.out / "speed.json").write_text(json.dumps(records))
    return [times, errors] if errors[1:] else [times]
