"""Sizes for problems that are too large to survey: from the limits and the slopes alone."""

import numpy as np

from .._linalg.arrays import norm, to_host
from .._linalg.entries import Entries
from .._model.horizon import near_limits
from .._model.model import BlackBox, Evaluation
from .sizes import Sizes, given

_AGREED = 2.5  # on a log scale: how far two estimates lie from 1, over how far from each other


def estimated(model: BlackBox, start: Evaluation) -> Sizes:
    """Those of the unknowns that start at zero. The others are 1, since a step goes by |x| too."""
    x, sizes = to_host(start.x), np.ones(model.bounds.size)
    if not x.all() and model.space.on_host and (J := start.J.to_entries()) is not None:
        sizes = np.where(x != 0, sizes, _from_limits(model, start, J))
    return given(model, start, sizes)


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
