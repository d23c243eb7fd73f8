"""Ten dense problems in raw units beside SLSQP, in CPU time and in calls of the objective."""

from argparse import Namespace
from functools import partial

from ..problems.dense import BUILDERS, load
from ..referee import RELATIVE
from ..report import Table, choose
from ..series import Series, titled

# With a looser ftol, SLSQP stops early where the objective is small.
OPTIONS = {"SLSQP": {"ftol": 1e-12, "maxiter": 2000}}
SIZES = {"gradient": [50, 160], "none": [30, 60]}


def run(settings: Namespace) -> list[Table]:
    names = choose(settings.only or (["sharpe"] if settings.quick else list(BUILDERS)), BUILDERS)
    given = settings.derivatives
    cases = {
        f"{name} {n}/{seed}": partial(load, name, n, given, seed)
        for name in names
        for n in settings.sizes or ([20] if settings.quick else SIZES[given])
        for seed in settings.seed or [1]
    }
    series = Series(["pdnmr", "SLSQP"], RELATIVE, settings.seconds or 3, given, OPTIONS)
    table, results = series.run(cases, settings.out / f"dense-{given}.json")
    return [table, titled("time", results), titled("calls", results, "evaluations")]
