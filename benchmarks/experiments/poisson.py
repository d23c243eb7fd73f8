"""The paper's Poisson network."""

from argparse import Namespace

from matplotlib import pyplot

from ..problems.networks import network
from ..race import race, save
from ..solvers import line_up


def run(settings: Namespace) -> None:
    compare(settings, "poisson", [1, 0.1], 60)


def compare(settings: Namespace, name: str, taus: list[float], seconds: float) -> None:
    problem = network(name, 6, 64) if settings.quick else network(name)
    seconds = settings.seconds or (0.2 if settings.quick else seconds)
    traces = race(problem, line_up(taus, [0.1, 1e-3]), seconds)
    save(traces, settings.out / name)

    shown = ("pdnmr", "paper, least squares", "paper, zero", "ALM")
    figure, panels = pyplot.subplots(1, 4, figsize=(11, 2.5), layout="constrained")
    for panel, solver in zip(panels, shown, strict=True):
        image = panel.imshow(problem.errors(traces[solver].x)["map"], origin="lower")
        figure.colorbar(image, format="%.1e")
        panel.set(title=solver, xticks=[], yticks=[])
    figure.savefig(settings.out / f"{name}-errors.png", dpi=90)
