"""A point with its multipliers: its residuals, its active limits, and whether it beats another."""

import copy
import math

import numpy as np

from .._formulation.scaling import Scaled, ScaledEvaluation
from .._linalg.arrays import Array, at_least, at_most, clip, highest, largest, lazy, total
from .._linalg.matrices import times
from .._model.model import Evaluation, Limits
from .tolerances import Test, Tolerances

_MET_BOUND = 1e-10  # of an unknown's size: a smaller gap is none
_NEAR, _UNDECIDED = 1e-5, 1e-3  # a gap below the first is active; below the second, given a force
_PRICE = 10  # of a violation, in multiples of the multipliers
_LEAST_PRICE = 10  # the same, in multiples of the slope of f over that of the rows
_MOST_PRICE = 1e3  # the same, in multiples of |f|: huge multipliers must not sell a good point


class Gauge:
    """What all verdicts of a run share."""

    def __init__(self, scaled: Scaled, tolerances: Tolerances) -> None:
        self.scaled, self.tolerances = scaled, tolerances
        space, rows = scaled.space, scaled.rows
        self.has_inequalities = not rows.equal.all()
        self.least_multiplier = space.array(np.where(np.isinf(rows.host_lower), 0.0, -np.inf))
        self.most_multiplier = space.array(np.where(np.isinf(rows.host_upper), 0.0, np.inf))
        self.equal_rows = space.exact(rows.equal)


class Verdict:
    """`here`, `v` and `r` are in the scaled problem; the rest is in the user's units."""

    error = math.inf  # to compare with gtol, once the judge has graded the point
    test: Test | None = None
    noise = 0.0  # in the gradient, where the test is NOISE

    def __init__(self, gauge: Gauge, here: ScaledEvaluation, multipliers: Array) -> None:
        self._gauge, self.here, scaled = gauge, here, gauge.scaled
        self.evaluation: Evaluation = here.user
        if gauge.has_inequalities:  # a row cannot pull toward a limit that it lacks
            multipliers = clip(multipliers, gauge.least_multiplier, gauge.most_multiplier)
        self.v, self.r = multipliers, here.g + here.J.tdot(multipliers)
        self.excess = abs(scaled.model.rows.excess(here.user.c))
        self.violation = highest(self.excess)
        self.scaled_violation = highest(times(scaled.row_scale, self.excess))

    def kept(self) -> "Verdict":
        return copy.copy(self)

    @property
    def breaks_inequality(self) -> bool:
        gauge = self._gauge
        return (
            self.violation > 0
            and gauge.has_inequalities
            and highest(gauge.scaled.space.xp.where(gauge.equal_rows, 0.0, self.excess)) > 0
        )

    @lazy
    def sizes(self) -> Array:
        return at_least(abs(self.here.x), 1.0)

    @lazy
    def bound_gaps(self) -> Array:
        """To the bound that the gradient pushes each unknown toward."""
        scaled, x = self._gauge.scaled, self.here.x
        blur = max(_MET_BOUND, 4 * scaled.space.eps) * self.sizes
        return at_least(_gaps(scaled.bounds, x, self.r, scaled) - blur, 0.0)

    @lazy
    def row_gaps(self) -> Array:
        """To the limit that each multiplier pushes against, beyond what a violation may be."""
        gauge, scaled = self._gauge, self._gauge.scaled
        blur = at_most(4 * self.here.row_noise, _UNDECIDED * largest(self.sizes))
        gaps = _gaps(scaled.rows, self.here.c, -self.v, scaled) - blur
        gaps = at_least(gaps - min(gauge.tolerances.ctol, _NEAR**2 / _UNDECIDED), 0.0)
        return scaled.space.xp.where(gauge.equal_rows, 0.0, gaps)

    @lazy
    def multipliers(self) -> Array:
        """Of the rows, with grad f + J'v + (the bounds' v) = 0."""
        return self._gauge.scaled.user_multipliers(self.v)

    @lazy
    def optimality(self) -> float:
        """The largest force that no limit balances. Near a limit, the force times the gap."""
        scaled = self._gauge.scaled
        forces = abs(self.r if scaled.x_scale is None else self.r / scaled.x_scale)
        if scaled.bounds.any_finite:
            forces = forces * at_most(self.bound_gaps, 1.0)
        rows = (
            abs(self.v) * at_most(self.row_gaps, 1.0)
            if self._gauge.has_inequalities
            else self.v[:0]
        )
        return max(highest(forces), highest(rows)) / scaled.f_scale

    def _is_active(self, forces: Array, gaps: Array) -> Array:
        slope = max(largest(self.here.g), self._gauge.scaled.f_unit)
        return gaps <= clip(forces / slope, _NEAR, _UNDECIDED)

    @lazy
    def active_rows(self) -> Array:
        scaled, c = self._gauge.scaled, self.here.c
        gaps = at_most(c - scaled.rows.lower, scaled.rows.upper - c)
        lengths = at_least(self.here.J.row_norms, _UNDECIDED)
        return self._is_active(abs(self.v) * lengths, gaps / lengths)

    @lazy
    def bound_distances(self) -> Array:
        """The step onto each bound that is active or may be, and zero elsewhere."""
        x, scaled = self.here.x, self._gauge.scaled
        down, up = scaled.bounds.lower - x, scaled.bounds.upper - x
        nearer = scaled.space.xp.where(-down < up, down, up)
        near = self._is_active(abs(self.r) * (_UNDECIDED / _NEAR), abs(nearer))
        return scaled.space.xp.where(near, nearer, 0.0)

    @lazy
    def active_bounds(self) -> Array:
        scaled, xp = self._gauge.scaled, self._gauge.scaled.space.xp
        active = self._is_active(abs(self.r), self.bound_gaps)
        return scaled.free.spread(xp.astype(~active, scaled.space.dtype)) == 0

    @lazy
    def lagrangian_grad(self) -> Array:
        """Without the bounds' part."""
        return self.evaluation.g + self.evaluation.J.tdot(self.multipliers)

    def beats(self, other: "Verdict") -> bool:
        """Whether this point is the better one, with violation priced by the multipliers."""
        f, other_f = self.here.f, other.here.f
        if self.violation <= other.violation and f <= other_f:
            return True
        ctol = self._gauge.tolerances.loosest_ctol
        mine, theirs = (v.scaled_violation * (v.violation > ctol) for v in (self, other))
        lower = self if f < other_f else other
        price = _PRICE * max(total(abs(self.v)), total(abs(other.v)))
        price = min(price, _MOST_PRICE * max(abs(f), abs(other_f)))
        if lower.scaled_violation > _UNDECIDED:  # far from the constraints f says little
            price = max(price, _LEAST_PRICE * largest(lower.here.g))
        advantage = other_f - f + price * (theirs - mine)
        return advantage > 0 or (advantage == 0 and mine < theirs)


def _gaps(limits: Limits, values: Array, r: Array, scaled: Scaled) -> Array:
    return scaled.space.xp.where(r > 0, values - limits.lower, limits.upper - values)
