"""The paper's constrained least squares: MNIST with 21 rows, Fashion-MNIST with 201."""

from argparse import Namespace

from ..problems.learning import least_squares, load
from ..race import race, save
from ..report import Table
from ..solvers import line_up


def run(settings: Namespace) -> list[Table]:
    rows, seconds = (300, 0.03) if settings.quick else (60_000, 30)
    entrants, columns = line_up([0.1, 0.01, 1], [1e-4, 1e-6]), {}
    for name, folder, planes in (("mnist", settings.mnist, 20), ("fashion", settings.fashion, 200)):
        problem = least_squares(f"{name}-{planes + 1}", load(folder, rows), planes)
        traces = race(problem, entrants, settings.seconds or seconds)
        save(traces, settings.out / problem.name)
        columns[f"{problem.name}, s"] = [t.time if t.reached else None for t in traces.values()]
    return [[["solver", *columns], *zip(entrants, *columns.values(), strict=True)]]
