"""Which limits are active. Everything that needs to know asks here.

Toward a solution each limit's gap times its multiplier vanishes, and the two factors tell which of
them does (El-Bakry, Tapia and Zhang, 1994). So the ratio of multiplier to gap grows at an active
limit and shrinks at any other, whatever the units are and however small the gap.
"""

from typing import NamedTuple

from .._formulation.scaling import ScaledEvaluation
from .._linalg.arrays import Array, at_least, at_most, largest
from .._model.sides import Trend

_IN_REACH = 0.1  # of the sizes: early in a run, a trend also points to limits that are far away


class Activity(NamedTuple):
    bounds: Array
    rows: Array


def activity(here: ScaledEvaluation, trend: Trend | None, row_blur: Array) -> Activity:
    """A limit is active if it is met, a row's within `row_blur`, or if the trend closes its gap."""
    scaled, n = here.scaled, here.x.shape[0]
    bounds = at_most(here.x - scaled.bounds.lower, scaled.bounds.upper - here.x)
    rows = at_most(here.c - scaled.rows.lower, scaled.rows.upper - here.c)
    met = Activity(bounds <= 0, rows <= row_blur)
    if trend is None:
        return met
    # Without a past, the slope of f stands in. A huge ratio counts whichever way it moves, since
    # it drifts where the multipliers are not unique.
    slope = max(largest(here.g), scaled.f_unit)
    before = slope if trend.before is None else at_most(trend.before, slope / scaled.space.eps**0.5)
    closes = scaled.space.xp.astype(trend.now > before, here.x.dtype)
    reach = _IN_REACH * at_least(abs(here.x), 1.0)
    return Activity(
        met.bounds | (bounds <= closes[:n] * reach),
        met.rows | (rows <= trend.rows.spread(closes[n:]) * here.J.reach(reach)),
    )
