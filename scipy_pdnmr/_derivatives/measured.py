"""Whole dense Hessians by differences."""

from itertools import combinations_with_replacement

import numpy as np

from .._model.lengths import HAIR, STRIDE
from .._run.plan import Budget
from .functions import Function
from .samples import Sample

_NEAR_BOUND = 0.03  # of the gap: x log(x) and its like vary on that scale


def measure_hessians(
    here: Sample,
    functions: list[Function],
    sizes: np.ndarray,
    mixer: np.ndarray,
    quadratic: bool = False,
) -> np.ndarray:
    """One for each row of `mixer`, which weighs the functions' rows. NaN where not measured.

    Any step is exact for a `quadratic`, so its steps are long. It is measured only once, and whole.
    """
    sources, x, n = here.sources, here.x, here.x.size
    exact = all(function.has_jacobian for function in functions)
    up, down = sources.bounds.upper - x, x - sources.bounds.lower
    t, gaps = sizes * sources.eps ** (1 / 2 if exact else 1 / 4), np.minimum(up, down)
    t = np.where(gaps > HAIR * sizes, np.minimum(t, _NEAR_BOUND * gaps), t)
    t = np.minimum(STRIDE * sizes if quadratic else t, np.maximum(up, down) / 4)
    t = (x + np.where(up >= down, t, -t)) - x
    steps, movable = np.diag(t), np.flatnonzero(t).tolist()

    def read(there: Sample) -> np.ndarray:
        sources.calls.check_time()
        if not there.allowed:
            return np.nan * base
        parts = [there.jacobian(f).to_dense() if exact else there.value(f) for f in functions]
        return mixer @ np.concatenate(parts)

    base = read(here)
    changes = {i: read(sources.at(x + steps[i])) - base for i in movable}
    B, t = np.zeros((len(base), n, n)), np.where(t, t, np.inf)
    if exact:
        for i in movable:
            B[:, i] = changes[i] / t[i]
        return (B + B.transpose(0, 2, 1)) / 2
    whole = quadratic or Budget(n).pairs
    B[:] = 0.0 if whole else np.nan
    for i, j in combinations_with_replacement(movable, 2) if whole else np.c_[movable, movable]:
        both = read(sources.at(x + steps[i] + steps[j]))
        B[:, i, j] = B[:, j, i] = both - base - changes[i] - changes[j]
    noise = 4 * abs(mixer) @ np.concatenate([here.noise(function) for function in functions])
    return np.where(abs(B) <= noise[:, None, None], 0.0, B) / np.outer(t, t)
