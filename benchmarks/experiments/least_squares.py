"""The paper's constrained least squares: MNIST with 21 rows, Fashion-MNIST with 201."""

from argparse import Namespace

from ..problems.learning import least_squares, load
from ..race import race, save
from ..solvers import line_up


def run(settings: Namespace) -> None:
    rows, seconds = (300, 0.2) if settings.quick else (60_000, 30)
    for name, folder, planes in (("mnist", settings.mnist, 20), ("fashion", settings.fashion, 200)):
        problem = least_squares(f"{name}-{planes + 1}", load(folder, rows), planes)
        traces = race(problem, line_up([0.1, 0.01, 1], [1e-4, 1e-6]), settings.seconds or seconds)
        save(traces, settings.out / problem.name)
