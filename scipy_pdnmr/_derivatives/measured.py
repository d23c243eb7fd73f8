"""Whole dense Hessians by differences."""

from itertools import combinations

import numpy as np

from .._model.lengths import HAIR, STRIDE
from .._run.plan import Budget
from .functions import Function
from .samples import Sample

_NEAR_BOUND = 0.03  # of the gap: x log(x) and its like vary on that scale


def measure_hessians(
    here: Sample, functions: list[Function], sizes: np.ndarray, mixer: np.ndarray
) -> np.ndarray:
    """One for each row of `mixer`, which weighs the functions' rows. NaN where not measured."""
    sources, x, n = here.sources, here.x, here.x.size
    exact = all(function.has_jacobian for function in functions)
    up, down = sources.bounds.upper - x, x - sources.bounds.lower
    t, gaps = sizes * sources.eps ** (1 / 2 if exact else 1 / 4), np.minimum(up, down)
    t = np.where(gaps > HAIR * sizes, np.minimum(t, _NEAR_BOUND * gaps), t)
    t = (x + np.where(up >= down, np.minimum(t, up / 2), -np.minimum(t, down / 2))) - x

    def read(*columns: int) -> np.ndarray:
        moved = x + np.bincount(columns, minlength=n) * t if columns else x
        there = sources.at(sources.bounds.nearest(moved)) if columns else here
        if not there.allowed:
            return np.nan * base
        parts = (there.jacobian(f).to_dense() if exact else there.value(f) for f in functions)
        return mixer @ np.concatenate(list(parts))

    base, movable = read(), np.flatnonzero(t).tolist()
    B = np.zeros((len(base), n, n))
    changes = {i: read(i) - base for i in movable}
    if exact:
        for i in movable:
            B[:, i] = changes[i] / t[i]
        return (B + B.transpose(0, 2, 1)) / 2
    pairs = list(combinations(movable, 2)) if Budget(n).pairs else []
    B[:] = 0.0 if Budget(n).pairs else np.nan
    noise = 4 * abs(mixer) @ np.concatenate([here.noise(function) for function in functions])
    for i, j in [(i, i) for i in movable] + pairs:
        second = read(i, j) - base - changes[i] - changes[j]
        B[:, i, j] = B[:, j, i] = np.where(abs(second) <= noise, 0.0, second) / (t[i] * t[j])
    return B


def measure_quadratic(here: Sample, function: Function, sizes: np.ndarray) -> np.ndarray:
    """The constant Hessian of one row. Any step is exact, so the steps are long."""
    sources, x = here.sources, here.x
    up, down = sources.bounds.upper - x, x - sources.bounds.lower
    t = np.where(up >= down, 1, -1) * np.minimum(STRIDE * sizes, np.maximum(up, down) / 4)
    steps, t = np.diag(t), np.where(t, t, np.inf)
    table = np.zeros(steps.shape)
    for i, step in enumerate(steps):
        sources.calls.check_time()
        if function.has_jacobian:
            table[i] = function.jacobian(x + step).to_dense()[0]
        else:
            table[i, i:] = [function.value(x + step + other)[0] for other in steps[i:]]
    if function.has_jacobian:
        B = (table - here.jacobian(function).to_dense()) / t[:, None]
        return (B + B.T) / 2
    singles = np.array([function.value(x + step)[0] for step in steps])
    table += np.triu(table, 1).T + here.value(function) - singles - singles[:, None]
    return table / np.outer(t, t)
