"""Sparse problems with 100,000 bounded unknowns, beside Ipopt. Both use their default tests."""

from argparse import Namespace

from ..measure import solve, timed
from ..problems.structured import heating, obstacle
from ..solvers import ipopt


def run(settings: Namespace) -> None:
    side, limit = 12 if settings.quick else 317, float(settings.seconds or 300)
    for problem in (obstacle(side), heating(side, power=15)):
        ours, our_time = timed(solve, problem, maxtime=limit)
        theirs, their_time = timed(ipopt, problem, max_cpu_time=limit)
        speed = f"; {their_time / our_time:.2f} times Ipopt's speed"
        print(
            f"  {problem.name}, {side**2} bounded unknowns: pdnmr {our_time:.1f} s "
            f"(success={ours.success}, f={ours.fun:.9g}), Ipopt {their_time:.1f} s "
            f"(success={theirs.success}, f={theirs.fun:.9g})"
            f"{speed if ours.success and theirs.success else ''}",
            flush=True,
        )
