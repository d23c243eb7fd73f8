"""Iterations of a cold and of a warm start after a 1% change of the data."""

from argparse import Namespace
from dataclasses import replace

from ..measure import solve
from ..problems.structured import heating, obstacle, portfolio
from ..report import Table


def run(settings: Namespace) -> list[Table]:
    k = 3 if settings.quick else 1
    table = [["problem", "unknowns", "cold", "warm", "f differs by"]]
    for before, after in (
        (portfolio(500 // k), portfolio(500 // k, change=0.01)),
        (heating(30 // k, 15), heating(30 // k, 15, warmth=3.03)),
        (obstacle(30 // k), obstacle(30 // k, volume=0.101)),
    ):
        old, cold = solve(before), solve(after)
        warm = solve(replace(after, x0=old.x), warm_start=old)
        counts = (result.nit if result.success else None for result in (cold, warm))
        table.append([after.name, after.x0.size, *counts, f"{abs(warm.fun - cold.fun):.0e}"])
    return [table]
