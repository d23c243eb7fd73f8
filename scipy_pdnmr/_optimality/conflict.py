"""The evidence that the limits cannot all hold.

It is a weight y for each row, such that J'y cancels or presses on bounds, and the weighted misses
add up to more than zero. For linear rows that is a proof, by Farkas's lemma.
"""

import math
from typing import NamedTuple

from .._formulation.scaling import ScaledEvaluation
from .._linalg.arrays import Array, at_least, at_most, dot, highest, largest, total
from .._linalg.margins import ABOVE_ERROR
from .candidate import Gauge

SURE = 1e-6  # the share of the weighted misses that a move by the sizes could still take off


class Conflict(NamedTuple):
    """In the scaled problem."""

    rows: Array  # the weights, with the signs of multipliers; zero for a row that takes no part
    bounds: Array  # whether each takes part
    doubt: float  # to compare with `SURE`
    cancels: bool  # the forces balance each other, and are not just small


def conflict(gauge: Gauge, here: ScaledEvaluation, y: Array) -> Conflict:
    scaled, xp, y = gauge.scaled, gauge.scaled.space.xp, gauge.signs.nearest(y)
    rows, bounds, sizes = scaled.rows, scaled.bounds, at_least(abs(here.x), 1.0)
    misses = y * (here.c - xp.where(y > 0, rows.upper, xp.where(y < 0, rows.lower, here.c)))
    margin = total(misses) - dot(abs(y), 2 * here.row_noise + gauge.row_tolerance)
    error, force = max(scaled.jacobian_noise, ABOVE_ERROR * scaled.space.eps), here.J.tdot(y)
    room = at_most(xp.where(force > 0, here.x - bounds.lower, bounds.upper - here.x), sizes)
    gains = at_least(abs(force) - error * here.J.transposed_reach(y), 0.0) * room
    # A row that holds and still has a weight shows that the violation can fall further.
    loss = total(gains) - total(at_most(misses, 0.0))
    share, lengths = max(SURE, ABOVE_ERROR * error), here.J.row_norms
    pulls = abs(y) * xp.where(lengths > 0, lengths, 1.0)  # a row of fixed unknowns pulls on those
    least = share * highest(pulls)
    touches = -misses < share**0.5 * abs(y) * here.J.reach(sizes)
    counts = (touches & (pulls > least)) | (misses > share * highest(misses))
    weights = xp.where(counts, y, 0.0)
    force = here.J.tdot(weights)
    return Conflict(
        weights,
        (abs(force) > least) & (room < share**0.5 * sizes),
        loss / margin if margin > 0 else math.inf,
        largest(force * room / sizes) <= least,
    )
