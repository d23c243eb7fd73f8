"""Sizes for problems that are too large to survey: from x0, the bounds and the slopes alone."""

import numpy as np

from .._linalg.arrays import norm, to_host
from .._linalg.entries import Entries
from .._linalg.margins import TINY
from .._model.horizon import near_limits
from .._model.model import BlackBox, Evaluation
from .sizes import Sizes, given

_DOUBTFUL, _HARMLESS = 1e3, 1e2  # sizes that raise doubt, and those that are then left at 1
_AGREED = 2.5  # on a log scale: how far two estimates lie from 1, over how far from each other


def estimated(model: BlackBox, start: Evaluation) -> Sizes:
    """Sizes leave 1 only as far as x0, the bounds and the slopes all suggest.

    x0 alone misleads, because a tiny entry often just stands for zero.
    """
    x = np.abs(to_host(start.x)).astype(float)
    doubtful = ((x > _DOUBTFUL) | ((x > 0) & (x < 1 / _DOUBTFUL))).any()
    sizes = _from_start(model, start, x) if doubtful else np.ones(x.size)
    if not x.all() and model.space.on_host and (J := start.J.to_entries()) is not None:
        sizes = np.where(x > 0, sizes, _from_limits(model, start, J))
    return given(model, start, sizes)


def _from_start(model: BlackBox, start: Evaluation, x: np.ndarray) -> np.ndarray:
    g, lengths = np.abs(to_host(start.g)), to_host(start.J.row_norms).astype(float)
    weights = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > TINY)
    influence = to_host(start.J.scaled(model.space.array(weights), None).transposed().row_norms)
    distances = [(np.abs(to_host(model.rows.excess(start.c))) * weights).max(initial=0.0)]
    if g.max() > TINY:
        influence = np.maximum(influence, g / g.max())
        distances.append(abs(start.f) / g.max())
    known = (influence > TINY) & (x > 0) & ~model.bounds.equal
    if not known.any():
        return np.ones(x.size)
    x = np.minimum(x, model.bounds.host_upper - model.bounds.host_lower)
    typical, influence = float(np.median((x * influence)[known])), np.where(known, influence, 1.0)
    most = np.maximum(x, max(typical, *distances) / influence)
    least = np.minimum(x, typical / influence)

    def around(size: float) -> np.ndarray:
        larger = np.where(least > size * _HARMLESS, least, size)
        return np.where(most < size / _HARMLESS, most, larger)

    # If most unknowns leave 1, the rest go along. Else chance would split those that are alike.
    return np.where(known, around(float(np.median(around(1.0)[known]))), 1.0)


def _from_limits(model: BlackBox, start: Evaluation, J: Entries) -> np.ndarray:
    """By the moves that would meet the rows' limits, if the bounds or the objective confirm them.

    A single witness misleads: real models have tiny slopes and limits in the best of units.
    """
    rows, bounds, n = (
        near_limits(model.rows, start.c),
        near_limits(model.bounds, start.x),
        start.x.size,
    )
    levels = np.minimum(abs(start.c - rows.lower), abs(start.c - rows.upper))
    moves = np.log(levels[J.rows] / abs(J.values))
    columns = J.columns[known := np.isfinite(moves)]
    moves = np.bincount(columns, moves[known], n) / np.bincount(columns, minlength=n)
    for witness, is_absolute in (
        (np.log(bounds.upper - bounds.lower), True),
        (-np.log(abs(start.g)), False),
    ):
        votes = np.array([moves, witness])
        both = np.isfinite(votes).all(axis=0)
        if both.mean() > 0.5:
            votes -= 0.0 if is_absolute else votes[:, both].mean(axis=1, keepdims=True)
            a, b = votes[:, both]
            if norm(a + b) / 2 > _AGREED * max(norm(a - b), a.size**0.5):
                logs = np.where(
                    both, votes.mean(axis=0), np.nan_to_num(votes[1], posinf=0, neginf=0)
                )
                return np.exp(np.clip(logs, a.min(), a.max()))
    return np.ones(n)
