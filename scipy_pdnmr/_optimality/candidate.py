"""A point with its multipliers: its residuals, and whether it beats another."""

import numpy as np

from .._formulation.scaling import Scaled, ScaledEvaluation
from .._linalg.arrays import Array, at_least, at_most, clip, dot, highest, largest, lazy, total
from .._linalg.matrices import times
from .._model.lengths import HAIR
from .._model.model import Evaluation, Limits
from .._model.sides import Trend
from .._solver.point import NEARLY_FEASIBLE
from .activity import Activity, activity
from .tolerances import Tolerances

LEAST_SIZE = 1e-2  # an unknown that ends near zero counts as this share of its first size
_MET_ROW = 1e-7  # at most: a row's gap that is none
_PRICE = 10  # of a violation, in multiples of the multipliers, or of the slope of f
_MOST_PRICE = 1e3  # the same, in multiples of |f|: huge multipliers must not sell a good point
_ROW_NOISE = 100  # times ctol, in a row of ordinary slope; and as much again if x has grown
_FAR = 1e18  # stands in for an infinite gap, which a zero force must not turn into NaN


class Gauge:
    """The constants that all candidates of a run share."""

    def __init__(self, scaled: Scaled, tolerances: Tolerances) -> None:
        self.scaled, self.tolerances = scaled, tolerances
        space, rows = scaled.space, scaled.rows
        self.limits = scaled.bounds.size + int((~rows.equal).sum())
        self.has_inequalities = not rows.equal.all()
        # A row cannot pull toward a limit that it lacks.
        self.signs = Limits(
            np.where(np.isinf(rows.host_lower), 0.0, -np.inf),
            np.where(np.isinf(rows.host_upper), 0.0, np.inf),
            space,
        )
        self.equal_rows = space.exact(rows.equal)
        weights = 1.0 if scaled.row_scale is None else at_most(scaled.row_scale, 1.0)
        self.row_tolerance = tolerances.ctol * weights


class Candidate:
    """`here`, `v`, `r`, sizes and gaps are in the scaled problem; the rest is in the user's."""

    def __init__(
        self, gauge: Gauge, here: ScaledEvaluation, multipliers: Array, trend: Trend | None = None
    ) -> None:
        self.gauge, self.scaled, self.here, self._trend = gauge, gauge.scaled, here, trend
        self.evaluation: Evaluation = here.user
        # A constant objective needs no multipliers, and a barrier's would never quite vanish.
        self.v = gauge.signs.nearest(multipliers) if largest(here.g) else 0 * multipliers
        self.r, self.sizes = here.g + here.J.tdot(self.v), at_least(abs(here.x), 1.0)
        self.excess = abs(self.scaled.model.rows.excess(here.user.c))
        self.violation = highest(self.excess)
        self.scaled_violation = highest(times(self.scaled.row_scale, self.excess))

    def meets(self, ctol: float) -> bool:
        """In the row's own units, and scaled too in case those are tiny."""
        return max(self.violation, self.scaled_violation) <= ctol

    def is_feasible(self, ctol: float) -> bool:
        """The same, but allowing for the rows' noise."""
        if self.meets(ctol):
            return True
        most = _ROW_NOISE * ctol * min(largest(self.sizes), _ROW_NOISE)
        if self.scaled_violation > max(most, self.scaled.eps**0.5) or (
            self.gauge.tolerances.ctol_given and self.violation > ctol
        ):
            return False
        excess = self.excess - 2 * self.evaluation.row_noise
        return max(highest(excess), highest(times(self.scaled.row_scale, excess))) <= ctol

    @property
    def breaks_inequality(self) -> bool:
        return (
            self.violation > 0
            and self.gauge.has_inequalities
            and highest(self.scaled.space.xp.where(self.gauge.equal_rows, 0.0, self.excess)) > 0
        )

    @lazy
    def own_sizes(self) -> Array:
        """The same, but less for an unknown that has shrunk."""
        return clip(abs(self.here.x + self.scaled.origin), LEAST_SIZE, self.sizes)

    @lazy
    def forces(self) -> Array:
        """The size of the terms in each entry of r."""
        return abs(self.here.g) + self.here.J.transposed_reach(self.v)

    @lazy
    def f_noise(self) -> float:
        """In the Lagrangian."""
        return self.here.f_noise + dot(abs(self.v), self.here.row_noise)

    @lazy
    def bound_gaps(self) -> Array:
        """To the bound that the gradient pushes each unknown toward."""
        blur = max(HAIR, 4 * self.scaled.space.eps) * self.sizes
        return clip(self._gaps(self.scaled.bounds, self.here.x, self.r) - blur, 0.0, _FAR)

    @lazy
    def _row_blur(self) -> Array:
        most = max(NEARLY_FEASIBLE, self.scaled.eps**0.5) * largest(self.sizes)
        return at_most(4 * self.here.row_noise, most) + min(self.gauge.tolerances.ctol, _MET_ROW)

    @lazy
    def row_gaps(self) -> Array:
        """To the limit that each multiplier pushes against, beyond what a violation may be."""
        gaps = clip(self._gaps(self.scaled.rows, self.here.c, -self.v) - self._row_blur, 0.0, _FAR)
        return self.scaled.space.xp.where(self.gauge.equal_rows, 0.0, gaps)

    def _gaps(self, limits: Limits, values: Array, r: Array) -> Array:
        return self.scaled.space.xp.where(r > 0, values - limits.lower, limits.upper - values)

    @lazy
    def bought(self) -> float:
        """The fall in f that the violation has bought: much, if there are many rows."""
        return abs(dot(self.v, self.scaled.rows.excess(self.here.c)))

    @lazy
    def forgone(self) -> float:
        """The fall in f that closing the gaps to the active limits would bring."""
        gaps = at_most(abs(self.bound_distances), self.sizes)
        return dot(abs(self.r), gaps) + dot(abs(self.v), self.row_gaps)

    @lazy
    def active(self) -> Activity:
        return activity(self.here, self._trend, self._row_blur)

    @lazy
    def pressed(self) -> Array:
        """The bounds that carry a force. Under a barrier, one that is very near does so too."""
        slope = max(largest(self.here.g), self.scaled.f_unit)
        return self.active.bounds | (
            self.bound_gaps < at_most(abs(self.r) / slope, NEARLY_FEASIBLE)
        )

    @lazy
    def bound_distances(self) -> Array:
        """The step onto each active bound, and zero elsewhere."""
        x, bounds, xp = self.here.x, self.scaled.bounds, self.scaled.space.xp
        down, up = bounds.lower - x, bounds.upper - x
        return xp.where(self.active.bounds, xp.where(-down < up, down, up), 0.0)

    @lazy
    def multipliers(self) -> Array:
        """Of the rows, with grad f + J'v + (the bounds' v) = 0."""
        return self.scaled.user_multipliers(self.v)

    @lazy
    def optimality(self) -> float:
        """The largest force that no limit balances. Near a limit, the force times the gap."""
        scaled = self.scaled
        forces = abs(self.r if scaled.x_scale is None else self.r / scaled.x_scale)
        forces = forces * at_most(self.bound_gaps, 1.0)
        rows = abs(self.v) * at_most(self.row_gaps, 1.0)
        return max(highest(forces), highest(rows)) / scaled.f_scale

    def beats(self, other: "Candidate") -> bool:
        """Whether this point is the better one, with violation priced by the multipliers."""
        f, other_f = self.here.f, other.here.f
        if self.violation <= other.violation and f <= other_f:
            return True
        ctol = self.gauge.tolerances.loosest_ctol
        mine, theirs = (v.scaled_violation * (v.violation > ctol) for v in (self, other))
        lower = self if f < other_f else other
        price = _PRICE * max(total(abs(self.v)), total(abs(other.v)))
        price = min(price, _MOST_PRICE * max(abs(f), abs(other_f)))
        if lower.scaled_violation > NEARLY_FEASIBLE:
            price = max(price, _PRICE * largest(lower.here.g))
        advantage = other_f - f + price * (theirs - mine)
        return advantage > 0 or (advantage == 0 and mine < theirs)

    def lies_above(self, other: "Candidate", margin: float) -> bool:
        """Whether `other` is lower, beyond what its violation and the gaps here explain."""
        price = _PRICE * dot(abs(self.v), times(self.scaled.row_scale, other.excess))
        return other.here.f + price + margin < self.here.f - 2 * self.forgone
