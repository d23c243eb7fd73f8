"""The paper's Poisson network."""

from argparse import Namespace

from matplotlib import pyplot

from ..problems.networks import PAPER, TINY, network
from ..race import HEADING, race, save
from ..report import Table
from ..solvers import line_up


def run(settings: Namespace) -> list[Table]:
    return compare(settings, "poisson", [1, 0.1], 60)


def compare(settings: Namespace, name: str, taus: list[float], seconds: float) -> list[Table]:
    problem = network(name, *(TINY if settings.quick else PAPER), 0)
    seconds = settings.seconds or (0.03 if settings.quick else seconds)
    traces = race(problem, line_up(taus, [0.1, 1e-3]), seconds)
    save(traces, settings.out / name)

    shown = ("pdnmr", "paper, least squares", "paper, zero", "ALM")
    figure, panels = pyplot.subplots(1, 4, figsize=(11, 2.5), layout="constrained")
    for panel, solver in zip(panels, shown, strict=True):
        image = panel.imshow(traces[solver].errors["map"], origin="lower")
        figure.colorbar(image, format="%.1e")
        panel.set(title=solver, xticks=[], yticks=[])
    figure.savefig(settings.out / f"{name}-errors.png", dpi=90)
    rows = ([solver, *t.summary(), f"{t.errors['L2']:.1e}"] for solver, t in traces.items())
    return [[["solver", *HEADING, "L2 error"], *rows]]
