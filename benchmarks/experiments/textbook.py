"""Small process, design and economic models in raw units, beside Ipopt."""

from argparse import Namespace
from functools import partial

from ..problems.textbook import BUILDERS, load
from ..referee import RELATIVE
from ..report import Table, choose
from ..series import Series, titled
from ..solvers import peers


def run(settings: Namespace) -> list[Table]:
    names = choose(settings.only or (["vessel"] if settings.quick else list(BUILDERS)), BUILDERS)
    seeds = settings.seed or ([1] if settings.quick else [1, 2, 3])
    cases = {f"{name} {seed}": partial(load, name, seed) for name in names for seed in seeds}
    solvers = ["pdnmr", *peers(settings.peers, ["Ipopt"])]
    series = Series(solvers, RELATIVE, settings.seconds or 2, settings.derivatives)
    table, results = series.run(cases, settings.out / f"textbook-{series.given}.json")
    return [table, titled("all", results)]
