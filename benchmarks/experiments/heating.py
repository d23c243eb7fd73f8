"""Solves one optimal-control problem and prints the iterations."""

from argparse import Namespace

from ..measure import solve
from ..problems.structured import heating


def run(settings: Namespace) -> None:
    problem = heating(20 if settings.quick else 100)
    print(f"Heating a plate: {problem.x0.size} unknowns, {problem.x0.size // 2} equalities")
    if not solve(problem, verbose=2).success:
        raise SystemExit(1)
