"""Hessian products from differences of first derivatives, taken within the bounds."""

import numpy as np

from .._linalg.arrays import Array, Map, at_least, dot, highest, largest
from .._linalg.margins import NEAR_ZERO
from .functions import Term
from .samples import Sample

_TRIES, _SHORTER = 8, 0.3  # for a step at whose end the gradient exists


def by_differences(here: Sample, terms: list[Term], sizes: Array) -> Map:
    """The product with the terms' Hessian. `sizes` are the variables'."""
    model = here.sources
    bounds, xp = model.bounds, model.space.xp
    central = any(function.hess == "3-point" for function, _ in terms)
    error = model.eps ** (1 if all(f.has_jacobian for f, _ in terms) else 0.5)
    base = here.pull(terms)

    def fits(step: Array) -> bool:
        return not bounds.any_finite or largest(bounds.excess(here.x + step)) == 0

    def change(p: Array, h: float) -> Array:
        """The derivative along p, from a step of h that stays where it is allowed."""
        for _ in range(_TRIES):
            there = model.at(bounds.nearest(here.x + h * p))
            if there.allowed:
                quotient = (there.pull(terms) - base) / h
                if largest(quotient) < np.inf:
                    return quotient
            h *= -_SHORTER if fits(-_SHORTER * h * p) else _SHORTER
        return 0 * p

    def product(p: Array) -> Array:
        model.calls.check_time()
        if not (reach := highest(abs(p) / at_least(sizes, NEAR_ZERO))) > 0:
            return 0 * p
        h = error ** (1 / 3 if central else 1 / 2) / reach
        if fits(h * p):
            return (change(p, h) + change(p, -h)) / 2 if central and fits(-h * p) else change(p, h)
        # Each entry steps to its roomier side, at the cost of a second gradient.
        up, down = bounds.upper - here.x, here.x - bounds.lower
        h /= max(1.0, h * highest(abs(p) / at_least(at_least(up, down), NEAR_ZERO)))
        forward = xp.where((p > 0) == (up >= down), p, 0.0)
        parts = ((forward, h), (p - forward, -h))
        return sum(change(part, step) for part, step in parts if dot(part, part) > 0)

    return product
