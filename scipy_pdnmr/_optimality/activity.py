"""Which limits are active. Everything that needs to know asks here.

Toward a solution each limit's gap times its multiplier vanishes, and the two factors tell which of
them does (El-Bakry, Tapia and Zhang, 1994). So the ratio of multiplier to gap grows at an active
limit and shrinks at any other, whatever the units are and however small the gap.
"""

from typing import NamedTuple

from .._formulation.scaling import ScaledEvaluation
from .._linalg.arrays import Array, at_least, at_most, count, largest
from .._model.lengths import STRIDE
from .._model.sides import Trend

_FALLEN = 3  # the factor by which a gap times its multiplier must fall to show a trend


class Activity(NamedTuple):
    bounds: Array
    rows: Array


def activity(here: ScaledEvaluation, trend: Trend | None, row_blur: Array) -> Activity:
    """A limit is active if it is met, a row's within `row_blur`, or if the trend closes its gap."""
    scaled = here.scaled
    bounds = at_most(here.x - scaled.bounds.lower, scaled.bounds.upper - here.x)
    rows = at_most(here.c - scaled.rows.lower, scaled.rows.upper - here.c)
    met = Activity(bounds <= 0, rows <= row_blur)
    if trend is None:
        return met
    closing = trend.split(scaled.space.xp.astype(_closes(here, trend), here.x.dtype))
    reach = STRIDE * at_least(abs(here.x), 1.0)  # early on, a trend points to far limits too
    on_rows = closing[1] > 0
    return Activity(
        met.bounds | ((closing[0] > 0) & (bounds <= reach)),
        met.rows | (on_rows & (rows <= here.J.reach(reach))) if count(on_rows) else met.rows,
    )


def _closes(here: ScaledEvaluation, trend: Trend) -> Array:
    """Where gap times z has not fallen there is no trend, and the slope of f stands in."""
    space, gaps, z = here.scaled.space, trend.gaps, trend.z
    slope = max(largest(here.g), here.scaled.f_unit)
    if trend.earlier is None:
        return z > slope * gaps
    old_gaps, old_z = trend.earlier
    # A huge ratio counts whichever way it moves, since it drifts if the multipliers are not unique.
    before = at_most(old_z / old_gaps, slope / space.eps**0.5)
    return z > gaps * space.xp.where(_FALLEN * gaps * z < old_gaps * old_z, before, slope)
