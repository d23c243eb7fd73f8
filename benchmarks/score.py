"""Sums up the attempts of several solvers on a set of problems."""

import json
from dataclasses import asdict
from pathlib import Path

from .attempt import Attempt
from .report import Table, mean_ratio

Results = dict[str, dict[str, Attempt]]  # by problem, and then by solver


def score(results: Results, cost: str) -> Table:
    """`cost` is a field of Attempt. Its ratio is a geometric mean over what both solve.

    A peer beats pdnmr where it solves a problem at a lower cost, or solves one that pdnmr does not.
    """
    heading = ["solver", f"solved of {len(results)}", "unclaimed", "false successes", "exceptions"]
    table = [[*heading, f"pdnmr's {cost} over its", "beats pdnmr on"]]
    for solver in next(iter(results.values())):
        runs = [(row["pdnmr"], row[solver]) for row in results.values()]
        pairs = [(getattr(a, cost), getattr(b, cost)) for a, b in runs if a.solved and b.solved]
        flags = [(b.solved, b.solved and not b.success, b.false_success, b.raised) for _, b in runs]
        wins = sum(b < a for a, b in pairs) + sum(b.solved and not a.solved for a, b in runs)
        versus = mean_ratio(pairs), wins
        counts = map(sum, zip(*flags, strict=True))
        table.append([solver, *counts, *((None, None) if solver == "pdnmr" else versus)])
    return table


def save(results: Results, path: Path) -> None:
    path.write_text(json.dumps(results, default=asdict))
