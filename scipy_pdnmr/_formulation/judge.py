"""How near a point is to a solution, judged in the user's units from x and the multipliers."""

import math

import numpy as np

from .._linalg.arrays import Array, at_least, at_most, clip, highest, largest, lazy, norm, total
from .._linalg.matrices import times
from .equalities import Iterate
from .model import Evaluation, Limits
from .scaling import Scaled, ScaledEvaluation
from .settings import Tolerances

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


class Judge:
    def __init__(self, scaled: Scaled, tolerances: Tolerances) -> None:
        self.scaled, self.tolerances = scaled, tolerances
        space, rows = scaled.space, scaled.rows
        self.has_inequalities = not rows.equal.all()
        self.least_multiplier = space.array(np.where(np.isinf(rows.host_lower), 0.0, -np.inf))
        self.most_multiplier = space.array(np.where(np.isinf(rows.host_upper), 0.0, np.inf))
        self.bound_gaps, self.row_gaps = _Gaps(scaled.bounds, scaled), _Gaps(rows, scaled)
        self.reference = self.user_reference = 0.0
        self.bending = 0.0  # |H| |x|, from the last step that was too long to be misled by a kink
        self._last: Evaluation | None = None

    def __call__(self, here: ScaledEvaluation, multipliers: Array) -> Verdict:
        self._observe(here)
        return Verdict(self, here, multipliers)

    def _observe(self, here: Evaluation) -> None:
        """Track how large the gradient gets; its size at a start may be small by accident."""
        last, self._last, x_scale = self._last, here, self.scaled.x_scale
        if last is not None and (step := largest(here.x - last.x)) > 0:
            bending = largest(here.g - last.g) / step * (size := largest(here.x))
            self.reference = max(self.reference, bending)
            self.bending = bending if step > 0.01 * size else self.bending
        self.reference = max(self.reference, largest(here.g))
        if x_scale is not None:
            least = self.reference / highest(x_scale)
            self.user_reference = max(self.user_reference, largest(here.g / x_scale), least)

    def gradient_size(self, g: Array, reference: float) -> float:
        """max(|g|, min(1, the largest |g| seen)) in the user's units of f, but scaled."""
        unit = self.scaled.f_scale
        # A tiny objective is held to the standard of one whose largest gradient is 100.
        reference *= min(max(100 * reference / unit, 0.01), 1.0)
        return max(largest(g), min(unit, reference)) or unit

    def is_feasible(self, verdict: Verdict, point: Iterate, ctol: float) -> bool:
        if max(verdict.violation, verdict.scaled_violation) <= ctol:
            return True
        if verdict.violation > (1 if self.tolerances.ctol_given else 100) * ctol:
            return False
        excess = abs(self.scaled.rows.excess(point.evaluation.c)) - 2 * point.row_noise
        row_scale = self.scaled.row_scale
        return highest(excess if row_scale is None else excess / at_most(row_scale, 1.0)) <= ctol

    def is_solved(self, verdict: Verdict, point: Iterate) -> bool:
        t = self.tolerances
        return verdict.error <= t.gtol and self.is_feasible(verdict, point, t.ctol)

    def is_solved_within_noise(self, verdict: Verdict, point: Iterate) -> bool:
        """The test for a point that no step improves: is only the derivatives' error left?"""
        t, here = self.tolerances, point.evaluation
        if not self.is_feasible(verdict, point, t.loosest_ctol):
            return False
        if verdict.error <= t.loosest_gtol:
            return True
        residual, noise = verdict.error * verdict.size, 0.0
        error = here.uncertainty(point.multipliers)
        if error is not None:
            # Measured noise in f has also spoilt the gradients that `bending` comes from.
            bending = 0.0 if here.f_noise > 100 * self.scaled.eps * self.bending else self.bending
            noise = min(5 * norm(error), max(5e-4 * verdict.size, 1e-6 * bending))
        elif not t.gtol_given:  # the change in the gradient over a few floats
            wobble = 4 * self.scaled.eps * here.x * self.scaled.space.signs(here.x.shape[0])
            there = self.scaled.at(self.scaled.bounds.nearest(here.x + wobble))
            if there.allowed:
                v = point.multipliers
                change = largest(there.g - here.g + there.J.tdot(v) - here.J.tdot(v))
                # A kink changes it too, but by far more than the curvature explains.
                noise = min(2 * change, max(1e-5 * verdict.size, 1e-12 * self.bending))
        if residual <= noise < math.inf:
            verdict.noise = noise / self.scaled.f_scale
        return verdict.noise > 0


class _Gaps:
    """The distance from each value to the limit that a gradient r pushes it toward."""

    def __init__(self, limits: Limits, scaled: Scaled) -> None:
        self.limits, self.xp = limits, scaled.space.xp
        sizes = np.nan_to_num(np.abs([limits.host_lower, limits.host_upper]), posinf=0).max(axis=0)
        self.weights = scaled.space.array(1 / np.maximum(1.0, 1e-4 * sizes))
        self.equal = scaled.space.exact(limits.equal)

    def __call__(self, values: Array, r: Array) -> Array:
        gaps = self.xp.where(r > 0, values - self.limits.lower, self.limits.upper - values)
        return self.xp.where(self.equal, 0.0, self.weights * at_least(gaps, 0.0))


def _complementarity(force: Array, gaps: Array) -> float:
    """The smaller of force and gap, so that an active limit is met to the tolerance itself."""
    gaps = at_most(gaps, 1.0)
    return highest(force * gaps / clip(at_least(force, gaps), _UNDECIDED, 1.0))


def _is_active(force: Array, gaps: Array) -> Array:
    return gaps <= clip(force, 1e-5, _UNDECIDED)
