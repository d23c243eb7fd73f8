"""Calls against size, in pairs of sizes on both sides of each point where the plan changes."""

from argparse import Namespace

import numpy as np
from matplotlib.figure import Figure

from ..measure import solve
from ..problems import dense
from ..report import Table, choose

PAIRS = {
    "gradient": [(28, 33), (95, 105), (145, 155), (390, 420)],
    "none": [(28, 33), (95, 105), (210, 230)],
}


def calls(name: str, n: int, given: str, seconds: float) -> float:
    """Of the objective, or NaN for a run that fails."""
    result = solve(dense.load(name, n, given), maxtime=seconds)
    print(
        f"{name} {n} {given}: {result.nfev} calls, {result.step}, {result.status.name}", flush=True
    )
    return result.nfev if result.success else np.nan


def run(settings: Namespace) -> list[Table]:
    names = choose(settings.only or list(dense.BUILDERS), dense.BUILDERS)
    figure, tables = Figure(figsize=(8, 4), layout="constrained"), []
    for panel, (given, pairs) in zip(figure.subplots(1, 2), PAIRS.items(), strict=True):
        sizes = np.array(pairs[:1] if settings.quick else pairs)
        table = [[f"derivatives: {given}", *(f"{b} over {a}" for a, b in sizes)]]
        for name in names:
            counts = np.vectorize(calls, [float])(name, sizes, given, settings.seconds or 30)
            panel.loglog(sizes.ravel(), counts.ravel(), ".-", label=name)
            jumps = counts[:, 1] / counts[:, 0] * sizes[:, 0] / sizes[:, 1]
            table.append([name, *(f"{jump:.1f}" if jump > 0 else None for jump in jumps)])
        panel.set(xlabel="unknowns", ylabel="calls of the objective", title=table[0][0])
        panel.set_xticks([30, 100, 300], ["30", "100", "300"])
        panel.tick_params(axis="x", which="minor", labelbottom=False)
        panel.grid(alpha=0.3)
        tables.append(table)
    figure.legend(*panel.get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(settings.out / "sizes.png", dpi=90)
    return tables
