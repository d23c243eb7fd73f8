"""Pictures of how solvers compare on a set of problems."""

from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .score import Results


def times(results: Results, reference: str, path: Path) -> None:
    """Each solver's time over the reference's, for each problem that the reference solves."""
    rows = {name: row for name, row in results.items() if row[reference].solved}
    figure = Figure(figsize=(6.5, 1.4 + 0.24 * len(rows)), layout="constrained")
    panel, places = figure.subplots(), np.arange(len(rows))
    solvers = [solver for solver in next(iter(results.values())) if solver != reference]
    for k, (solver, marker) in enumerate(zip(solvers, cycle("osD^v"))):
        solved = np.array([row[solver].solved for row in rows.values()], dtype=bool)
        ratios = [
            r[solver].seconds / r[reference].seconds for r in rows.values() if r[solver].solved
        ]
        style = {"color": f"C{k}", "fillstyle": "none" if k else "full", "zorder": 2 if k else 3}
        panel.plot(ratios, places[solved], marker, label=solver, **style)
        beside = {"transform": panel.get_yaxis_transform(), "clip_on": False, "in_layout": True}
        panel.plot(
            np.full((~solved).sum(), 1.03 + 0.03 * k), places[~solved], "x", **style, **beside
        )
    panel.axvline(1, color="black", linewidth=1)
    panel.set_xscale("log", base=2)
    panel.set_xlim(min(panel.get_xlim()[0], 0.45), max(panel.get_xlim()[1], 2.2))
    panel.xaxis.set_major_formatter(lambda x, _: f"{x:g}" if x >= 1 else f"1/{1 / x:g}")
    panel.set_yticks(places, list(rows))
    panel.set(xlabel=f"CPU time over {reference}'s; × is unsolved", ylim=(len(rows) + 0.01, -1))
    panel.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=len(solvers), frameon=False)
    figure.savefig(path, dpi=90)


def profile(results: Results, path: Path) -> None:
    """Dolan and Moré's performance profile, in evaluations of the objective."""
    rows, factors = list(results.values()), np.geomspace(1, 64, 200)
    costs = np.array([[a.evaluations if a.solved else np.inf for a in r.values()] for r in rows])
    ratios = costs / costs.min(axis=1, keepdims=True).clip(1, np.finfo(float).max)
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    panel = figure.subplots()
    for solver, column in zip(rows[0], ratios.T, strict=True):
        panel.semilogx(factors, (column[:, None] <= factors).mean(axis=0), label=solver, base=2)
    panel.set(xlabel="evaluations over the fewest", ylabel="share of the problems", ylim=(0, 1))
    panel.legend()
    figure.savefig(path, dpi=90)
