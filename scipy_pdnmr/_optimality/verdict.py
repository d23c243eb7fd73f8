"""How near a point is to a solution, measured in the user's units from x and the multipliers."""

from typing import TYPE_CHECKING

from .._formulation.scaling import ScaledEvaluation
from .._linalg.arrays import Array, at_least, at_most, clip, highest, largest, lazy, total
from .._linalg.matrices import times
from .._model.model import Evaluation

if TYPE_CHECKING:
    from .judge import Judge

# A limit whose gap and multiplier are both below this is neither clearly active nor inactive.
_UNDECIDED = 1e-3


class Verdict:
    """A point of the user's problem with its multipliers and residuals."""

    def __init__(self, judge: "Judge", here: ScaledEvaluation, multipliers: Array) -> None:
        self._judge, self._here = judge, here
        self.evaluation: Evaluation = here.user
        scaled = judge.scaled
        if judge.has_inequalities:  # a row cannot pull toward a limit that it lacks
            multipliers = clip(multipliers, judge.least_multiplier, judge.most_multiplier)
        self._multipliers = multipliers
        self._r = here.g + here.J.tdot(multipliers)
        self._excess = abs(scaled.model.rows.excess(here.user.c))
        self.violation = highest(self._excess)
        self.scaled_violation = highest(times(scaled.row_scale, self._excess))
        self.noise = 0.0  # if positive, the error in the derivatives that limits the accuracy

        g = here.g
        if scaled.bounds.any_finite:  # a steep variable on its bound must not excuse the others
            held = judge.bound_gaps(here.x, self._r) < _UNDECIDED
            limit = max(100 * largest(scaled.space.xp.where(held, 0.0, g)), 1e-6 * largest(g))
            g = at_most(abs(g), max(limit, 100 * min(scaled.f_scale, judge.reference)))
        size = judge.gradient_size(g, judge.reference)
        self.error = self._kkt_error(self._r, size)  # relative
        self.size = self.least_size = size  # what the error is relative to, in the scaled problem
        self.optimality = self.error * size / scaled.f_scale
        if scaled.x_scale is not None:
            size = judge.gradient_size(g / scaled.x_scale, judge.user_reference)
            error = self._kkt_error(self._r / scaled.x_scale, size, scaled.x_scale)
            self.least_size = min(self.size, size / highest(1 / scaled.x_scale))
            self.optimality, self.error = error * size / scaled.f_scale, max(error, self.error)
        # A gradient that is lost in the rounding of f may look like zero.
        blur = scaled.model.resolution * abs(here.f) / self.size
        self.blurred = False  # in every entry, so that no step can help
        if 0.1 * blur > judge.tolerances.gtol:
            per_entry = blur / at_least(abs(here.x), 1.0)
            self.blurred = self.error <= blur / max(largest(here.x), 1.0)
            self.error = max(self.error, 0.1 * highest(per_entry))

    def _kkt_error(self, r: Array, size: float, x_scale: Array | None = None) -> float:
        here, judge = self._here, self._judge
        if judge.scaled.bounds.any_finite:
            gaps = judge.bound_gaps(here.x, r)
            error = _complementarity(abs(r) / size, times(x_scale, gaps))
        else:
            error = largest(r) / size
        if judge.has_inequalities:
            error = max(error, _complementarity(*self._row_forces_and_gaps(size)))
        return error

    def _row_forces_and_gaps(self, size: float) -> tuple[Array, Array]:
        lengths = clip(self._here.J.row_norms, 1e-2, 1e2)
        gaps = self._judge.row_gaps(self._here.c, -self._multipliers)
        return abs(self._multipliers) * lengths / size, gaps / lengths

    @lazy
    def multipliers(self) -> Array:
        """Of the rows, with grad f + J'v + (the bounds' v) = 0."""
        return self._judge.scaled.user_multipliers(self._multipliers)

    @lazy
    def active_rows(self) -> Array:
        return _is_active(*self._row_forces_and_gaps(self.size))

    @lazy
    def bound_distances(self) -> Array:
        """The step onto each active bound, and zero elsewhere, in the scaled variables."""
        x, scaled = self._here.x, self._judge.scaled
        xp, bounds = scaled.space.xp, scaled.bounds
        down, up = bounds.lower - x, bounds.upper - x
        nearer = xp.where(-down < up, down, up)
        return xp.where(_is_active(100 * abs(self._r) / self.size, abs(nearer)), nearer, 0.0)

    @lazy
    def active_bounds(self) -> Array:
        scaled, xp = self._judge.scaled, self._judge.scaled.space.xp
        active = _is_active(abs(self._r) / self.size, self._judge.bound_gaps(self._here.x, self._r))
        return scaled.free.spread(xp.astype(~active, scaled.space.dtype)) == 0

    @lazy
    def lagrangian_grad(self) -> Array:
        """Without the bounds' part."""
        return self.evaluation.g + self.evaluation.J.tdot(self.multipliers)

    def beats(self, other: "Verdict") -> bool:
        """Whether this point is the better one, with violation priced by the multipliers."""
        if self.violation <= other.violation and self.evaluation.f <= other.evaluation.f:
            return True
        ctol = self._judge.tolerances.loosest_ctol
        mine, theirs = max(self.violation - ctol, 0.0), max(other.violation - ctol, 0.0)
        price = 10 * max(total(abs(self.multipliers)), total(abs(other.multipliers)))
        advantage = other.evaluation.f - self.evaluation.f + price * (theirs - mine)
        return advantage > 0 or (advantage == 0 and mine < theirs)


def _complementarity(force: Array, gaps: Array) -> float:
    """The smaller of force and gap, so that an active limit is met to the tolerance itself."""
    gaps = at_most(gaps, 1.0)
    return highest(force * gaps / clip(at_least(force, gaps), _UNDECIDED, 1.0))


def _is_active(force: Array, gaps: Array) -> Array:
    return gaps <= clip(force, 1e-5, _UNDECIDED)
