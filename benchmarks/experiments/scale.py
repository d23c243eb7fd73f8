"""Time and peak memory as a sparse problem grows. One constraint for eight unknowns."""

from argparse import Namespace

from ..measure import in_new_process, peak_megabytes, solve
from ..problems.structured import magnet
from ..report import Table


def measure(n: int, products_only: bool) -> str | None:
    result = solve(magnet(n // 8, products_only))
    print(
        f"  n={n:<8} m={n // 8:<7}{result.projector:7}{result.status.name:10}"
        f"{result.nit:3} iterations {result.cg_niter:5} products",
        flush=True,
    )
    return f"{result.execution_time:.2f} s, {peak_megabytes():.0f} MB" if result.success else None


def run(settings: Namespace) -> list[Table]:
    table = [["unknowns", "sparse Jacobian", "Jacobian as products"]]
    for n in (10**3,) if settings.quick else (10**4, 10**5, 10**6):
        table.append([f"{n:,}", *(in_new_process(measure, n, only) for only in (False, True))])
    return [table]
