"""Seconds that each projector takes on each kind of Jacobian."""

from argparse import Namespace

from ..measure import solve
from ..problems.structured import heating, magnet, moments

KINDS = ("dense", "sparse", "lsmr", "krylov", "randomized")


def run(settings: Namespace) -> None:
    k, limit = (10, 1) if settings.quick else (1, 8)
    problems = {
        "few dense rows": moments(20_000 // k, 20),
        "many orthogonal rows": magnet(1000 // k),
        "the same, as products": magnet(1000 // k, products_only=True),
        "a discretised PDE": heating(max(40 // k, 6)),
    }
    print(f"{'':42}", *(f"{kind:>10}" for kind in KINDS))
    for name, problem in problems.items():
        results = [solve(problem, projector=p, maxtime=settings.seconds or limit) for p in KINDS]
        shape = f"{results[0].v[0].size} x {problem.x0.size}"
        cells = (f"{r.execution_time:10.2f}" if r.success else f"{'missed':>10}" for r in results)
        print(f"  {name:24}{shape:16}", *cells, flush=True)
