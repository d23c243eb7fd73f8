"""Iterations of a cold and of a warm start after a 1% change of the data."""

from argparse import Namespace
from dataclasses import replace

from ..measure import solve
from ..problems.structured import heating, obstacle, portfolio


def run(settings: Namespace) -> None:
    k = 3 if settings.quick else 1
    for before, after in (
        (portfolio(500 // k), portfolio(500 // k, change=0.01)),
        (heating(30 // k, 15), heating(30 // k, 15, warmth=3.03)),
        (obstacle(30 // k), obstacle(30 // k, volume=0.101)),
    ):
        old, cold = solve(before), solve(after)
        warm = solve(replace(after, x0=old.x), warm_start=old)
        print(
            f"  {after.name}: cold {cold.nit}, warm {warm.nit} iterations "
            f"({warm.status.name}; f differs by {abs(warm.fun - cold.fun):.0e})"
        )
