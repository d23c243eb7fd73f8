"""The derivative of a power network's dispatch with respect to ten loads."""

from argparse import Namespace
from statistics import median
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint, minimize

from scipy_pdnmr import pdnmr, sensitivity

from ..measure import cpu_seconds, timed
from ..problems.large import load
from ..report import Table

LOADS, STEP = 10, 1e-4  # the step, per unit, is that of the solves that check the derivative


def run(settings: Namespace) -> list[Table]:
    name, repeats = ("opf118", 1) if settings.quick else ("opf300", 9)
    network, buses = load(name), int(name.removeprefix("opf"))
    rows, limits = network.constraint, network.limits
    # The last rows balance each bus's active power, and then its reactive power.
    places = limits.shape[1] - 2 * buses + np.arange(LOADS)

    def problem(extra: np.ndarray) -> dict[str, Any]:
        moved = limits + np.bincount(places, extra, limits.shape[1])
        constraint = NonlinearConstraint(rows.fun, *moved, jac=rows.jac, hess=rows.hess)
        return network.keywords | {"constraints": constraint}

    theta, times = np.zeros(LOADS), []
    for _ in range(repeats):
        result, solving = timed(minimize, **problem(theta), method=pdnmr, clock=cpu_seconds)
        change, deriving = timed(sensitivity, problem, theta, result, clock=cpu_seconds)
        times.append((solving, deriving, deriving / solving))
    more, less = (minimize(**problem(theta + h), method=pdnmr).x for h in (STEP, -STEP))
    slope = change.x.sum(axis=1)
    gap = abs((more - less) / (2 * STEP) - slope).max() / abs(slope).max()
    heading = ["problem", "solve, s", "derivative, s", "ratio", "gap to differences of solves"]
    return [[heading, [name, *map(median, zip(*times, strict=True)), f"{gap:.1e}"]]]
