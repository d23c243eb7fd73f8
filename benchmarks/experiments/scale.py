"""Time and peak memory as a sparse problem grows. One constraint for eight unknowns."""

from argparse import Namespace

from ..measure import in_new_process, peak_megabytes, solve
from ..problems.structured import magnet


def measure(n: int, products_only: bool) -> str:
    result = solve(magnet(n // 8, products_only))
    return (
        f"  n={n:<8} m={n // 8:<7}{result.projector:7}{result.status.name:10}"
        f"{result.execution_time:7.2f} s {peak_megabytes():5.0f} MB peak "
        f"{result.nit:3} iterations {result.cg_niter:5} products"
    )


def run(settings: Namespace) -> None:
    for products_only in (False, True):
        for n in (10**3,) if settings.quick else (10**4, 10**5, 10**6):
            print(in_new_process(measure, n, products_only), flush=True)
