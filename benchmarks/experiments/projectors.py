"""Seconds that each projector takes on each kind of Jacobian."""

from argparse import Namespace

from ..measure import solve
from ..problems.structured import heating, magnet, moments
from ..report import Table

KINDS = ("dense", "sparse", "lsmr", "krylov", "randomized")


def run(settings: Namespace) -> list[Table]:
    k, limit = (10, 0.2) if settings.quick else (1, 8)
    problems = {
        "few dense rows": moments(20_000 // k, 20),
        "many orthogonal rows": magnet(1000 // k),
        "the same, as products": magnet(1000 // k, products_only=True),
        "a discretised PDE": heating(max(40 // k, 6)),
    }
    table = [["Jacobian", "shape", *KINDS]]
    for name, problem in problems.items():
        print(f"  {name}", flush=True)
        results = [solve(problem, projector=p, maxtime=settings.seconds or limit) for p in KINDS]
        shape = f"{results[0].v[0].size} × {problem.x0.size}"
        table.append([name, shape, *(r.execution_time if r.success else None for r in results)])
    return [table]
