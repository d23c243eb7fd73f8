"""Decides whether a point is solved, and keeps the scales that its residuals are set against."""

import math

import numpy as np

from .._formulation.equalities import Iterate
from .._formulation.scaling import Scaled, ScaledEvaluation
from .._linalg.arrays import Array, at_least, at_most, highest, largest, norm
from .._model.model import Evaluation, Limits
from .tolerances import Tolerances
from .verdict import Verdict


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
