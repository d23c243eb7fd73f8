"""What a few values show of the functions' form, and so of how hard their Hessians are to learn.

It may be wrong away from the start, so it only guides choices.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.margins import BEYOND_DOUBT
from .model import Evaluation, Model, shaken


class Shape(NamedTuple):
    """The masks have an entry for the objective, and then one for each row."""

    straight: np.ndarray
    separable: np.ndarray  # a sum of terms in one unknown each, perhaps straight
    quadratic: bool  # the objective is, and is not separable

    @property
    def is_general(self) -> bool:
        return not (self.quadratic or self.separable[0])


def find_shape(model: Model, start: Evaluation) -> Shape:
    """From one call if all is straight, and at most about 2 log2(n)."""
    there, values = shaken(model, start), np.append([start.f], start.c)
    p = there.x - start.x

    def bends(at: Evaluation) -> np.ndarray:
        q = at.x - start.x
        found = np.append([at.f], at.c) if at.allowed and q.any() else np.nan
        return found - values - np.append(start.g @ q, start.J.dot(q))

    def toward(q: np.ndarray) -> np.ndarray:
        return bends(model.at(model.bounds.nearest(start.x + q)))

    whole, terms = bends(there), np.append(abs(start.g) @ abs(p), start.J.reach(p))
    rounding = np.append([start.f_noise], start.row_noise) + model.eps * (terms + abs(whole))
    error = BEYOND_DOUBT * (rounding + model.differenced * model.eps**0.5 * terms)
    straight = abs(whole) <= error
    separable = np.isfinite(whole)
    for bit in range((p.size - 1).bit_length()):  # any two unknowns are apart in one such split
        if (separable & ~straight).any():
            half = p * (np.arange(p.size) >> bit & 1)
            separable &= abs(whole - toward(half) - toward(p - half)) <= BEYOND_DOUBT * rounding
    separable |= straight
    quadratic = not separable[0] and (
        abs(whole - 3 * toward(2 * p / 3) + 3 * toward(p / 3))[0] <= BEYOND_DOUBT * rounding[0]
    )
    return Shape(straight, separable, bool(quadratic))
