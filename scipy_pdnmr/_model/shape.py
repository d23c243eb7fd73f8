"""What a few values show of the functions' form, and so of how hard their Hessians are to learn.

It only guides choices. No verdict rests on it.
"""

from enum import IntEnum

import numpy as np

from .model import Evaluation, Model, shaken

_CLEARLY = 100  # times their noise: a bend in the values


class Shape(IntEnum):
    LINEAR = 0  # the objective and every row
    SEPARABLE = 1  # the objective is a sum of terms in one unknown each
    QUADRATIC = 2
    GENERAL = 3


def find_shape(model: Model, start: Evaluation) -> Shape:
    """From one to four calls."""
    there = shaken(model, start)
    p = there.x - start.x
    if not p.any():
        return Shape.GENERAL

    def bend(q: np.ndarray) -> float:
        near = model.at(model.bounds.nearest(start.x + q))
        return near.f - start.f - start.g @ q if near.allowed else np.nan

    whole = there.f - start.f - start.g @ p
    least = _CLEARLY * (start.f_noise + model.eps * abs(there.f))
    slope_error = float(np.sum(start.difference_error(0 * start.c, 0 * p) * abs(p)))
    if abs(whole) <= least + slope_error:
        errors = _CLEARLY * start.row_noise + model.eps**0.5 * _CLEARLY * start.J.reach(p)
        straight = np.all(abs(there.c - start.c - start.J.dot(p)) <= errors)
        return Shape.LINEAR if straight else Shape.SEPARABLE
    half = p * (np.random.default_rng(1).random(p.size) < 0.5)
    if abs(whole - bend(half) - bend(p - half)) <= least:
        return Shape.SEPARABLE
    quadratic = abs(
        whole - 4 * bend(p / 2)
    ) <= least + slope_error + model.differenced * model.eps**0.25 * abs(whole)
    return Shape.QUADRATIC if quadratic else Shape.GENERAL
