"""The answer as text, by the model's own names."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import OptimizeResult

from .posing import NlKeywords
from .reader import NlModel
from .solution import Solution


def answer(keywords: NlKeywords, solution: Solution, values: np.ndarray) -> Iterator[str]:
    """`values` are those of the rows."""
    bounds = solution.lower + solution.upper
    yield from _table("variable", keywords.variable_names, solution.x, bounds)
    yield from _table("constraint", keywords.row_names, values, solution.duals)


def conflict(model: NlModel, keywords: NlKeywords, result: OptimizeResult) -> Iterator[str]:
    yield "\nThese limits cannot all hold:"
    for names, limits, weights in (
        (keywords.row_names, model.limits, keywords.rows(result.conflict)),
        (keywords.variable_names, model.bounds, result.conflict[-1]),
    ):
        for i in np.flatnonzero(weights):
            lower, upper = limits[i]
            sign, limit = ("<=", upper) if weights[i] > 0 else (">=", lower)
            yield f"  {names[i]} {'==' if lower == upper else sign} {limit:.10g}"


def _table(
    title: str, names: Sequence[str], values: np.ndarray, duals: np.ndarray
) -> Iterator[str]:
    if names:
        width = max(map(len, [title, *names]))
        yield f"\n{title:<{width}} {'value':>18} {'dual':>14}"
        for name, value, dual in zip(names, values, duals, strict=True):
            yield f"{name:<{width}} {value + 0:18.10g} {dual + 0:14.6g}"
