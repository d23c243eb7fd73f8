"""Generated convex quadratic programmes beside Ipopt, judged by their known optima."""

from argparse import Namespace
from functools import partial

from ..problems.quadratic import FLAWS, NAMES, load
from ..referee import KNOWN
from ..report import Table, choose
from ..series import Series, titled
from ..solvers import peers


def run(settings: Namespace) -> list[Table]:
    names = choose(settings.only or (["staircase-scaled"] if settings.quick else NAMES), NAMES)
    cases = {
        f"{name} {n}/{seed}": partial(load, name, n, seed)
        for name in names
        for n in settings.sizes or [40 if settings.quick else 1000]
        for seed in settings.seed or [1]
    }
    series = Series(["pdnmr", *peers(settings.peers, ["Ipopt"])], KNOWN, settings.seconds or 3)
    table, results = series.run(cases, settings.out / "quadratic.json")
    groups = {flaw: {k: runs for k, runs in results.items() if f"-{flaw} " in k} for flaw in FLAWS}
    return [table, *(titled(*pair) for pair in (groups | {"all": results}).items() if pair[1])]
