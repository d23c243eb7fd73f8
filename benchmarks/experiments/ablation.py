"""The paper's rules on Fashion-MNIST, with a multiple of the identity added to the Hessian."""

from argparse import Namespace

from ..problems.learning import least_squares, load
from ..race import HEADING, Trace, describe, save
from ..report import Table
from ..solvers import paper


def run(settings: Namespace) -> list[Table]:
    rows, seconds = (300, 0.05) if settings.quick else (60_000, 30)
    data, traces = load(settings.fashion, rows), {}
    for shift in (0, 1e-3, 1e-2, 0.1, 1, 10):
        problem, name = least_squares("ablation", data, 200, shift=shift), f"H + {shift:g} I"
        traces[name] = Trace(problem, settings.seconds or seconds).run(paper(0.1))
        describe(name, traces[name])
    save(traces, settings.out / "ablation")
    return [[["Hessian", *HEADING], *([name, *trace.summary()] for name, trace in traces.items())]]
