"""Solves one optimal-control problem and prints the iterations."""

from argparse import Namespace

from ..measure import solve
from ..problems.structured import heating
from ..report import Table


def run(settings: Namespace) -> list[Table]:
    problem = heating(20 if settings.quick else 100)
    print(f"Heating a plate: {problem.x0.size} unknowns, {problem.x0.size // 2} equalities")
    if not solve(problem, verbose=2).success:
        raise SystemExit(1)
    return []  # the solver's own report is the summary
