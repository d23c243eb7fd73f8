"""Sparse problems with 100,000 bounded unknowns, beside Ipopt. Both use their default tests."""

from argparse import Namespace

from ..measure import solve, timed
from ..peers import ipopt
from ..problems.structured import heating, obstacle
from ..report import Table


def run(settings: Namespace) -> list[Table]:
    side, limit = 12 if settings.quick else 317, float(settings.seconds or 300)
    table = [["problem", "bounded unknowns", "pdnmr, s", "Ipopt, s", "over Ipopt's"]]
    for problem in (obstacle(side), heating(side, power=15)):
        times = []
        for name, solver, option in ("pdnmr", solve, "maxtime"), ("Ipopt", ipopt, "max_cpu_time"):
            result, seconds = timed(solver, problem, **{option: limit})
            times.append(seconds if result.success else None)
            outcome = f"success={result.success}, f={problem.fun(result.x):.9g}"
            print(f"  {problem.name:10}{name:6}{seconds:7.1f} s, {outcome}", flush=True)
        table.append([problem.name, side**2, *times, times[0] / times[1] if all(times) else None])
    return [table]
