"""The safeguarded search on the merit function f + pi |c|."""

import math

from .._linalg.arrays import Array, dot, largest, norm
from .._linalg.margins import ABOVE_ERROR, ROUGH
from .point import Point
from .rules import CLEAR_FALL, Rules, allowance

# Backtracking.
_TRIALS = 60  # even halving takes a step below rounding in so many

# Forward tracking.
_STRAIGHT = 0.75  # an agreement below this puts a parabola's minimum short of the doubled step
_LONGEST_STRETCH = 1e6  # of the tangent step, since the merit may be unbounded
_STILL_FALLING = 1.3  # of the fall before a doubling: with less, the next would overshoot

# Second-order corrections.
_HARMLESS = 0.1  # of the promised fall, and of |c|: an excess violation that can stay
_LONG_CORRECTION = 0.1  # of the step: beyond this, a damped correction is tried


class LineSearch:
    """One search from one point. Trial points with |c| above `cap` are refused."""

    def __init__(self, point: Point, rules: Rules[Point], cap: float) -> None:
        self.point, self.rules, self.pi, self.cap = point, rules, rules.pi, cap
        self.start = rules.merit(point)
        self.noise = point.f_noise + self.pi * point.c_noise
        self.refused = False  # the step was too long for its model
        self.agreement = 1.0  # the actual fall of the merit over the fall along its tangent
        self.products = 0  # of the Hessian

    def backtrack(self, p: Array) -> tuple[Point, float] | None:
        """The first point along p that passes the Armijo test, and its multiple of p."""
        point = self.point
        slope = dot(point.g, p) - self.pi * point.gain(p)
        if not slope <= self.noise or not norm(p) > 0:
            return None
        blur = allowance(point, self.start, self.noise, slope)
        alpha = first = min(1.0, point.longest(p))
        for _ in range(_TRIALS):
            trial, change = self._attempt(alpha * p, -alpha * slope)
            if change <= self.rules.parameters.eta * alpha * slope + blur and trial.is_smooth():
                if -alpha * slope > blur:
                    self.agreement = change / (alpha * slope)
                self.refused = alpha < first
                return trial, alpha
            alpha *= self.rules.shortening(alpha * slope, change)
            if -ABOVE_ERROR * alpha * slope <= self.noise:
                break
        return None

    def track_forward(self, v: Array, w: Array, trial: Point) -> tuple[Point, float]:
        """Lengthen the tangent part for as long as the merit keeps falling."""
        if self.agreement < _STRAIGHT:
            return trial, 1.0
        best, stretch = trial, 1.0
        fall = -self.change_at(trial)
        while fall > CLEAR_FALL * self.noise and stretch < _LONGEST_STRETCH:
            p = v + 2 * stretch * w
            if self.point.longest(p) < 1:
                break
            further, change = self._attempt(p, 2 * fall)
            if not -change > fall:
                break
            best, stretch, fall, before = further, 2 * stretch, -change, fall
            if fall < _STILL_FALLING * before:
                break
        return (best, stretch) if best.is_smooth() else (trial, 1.0)

    def change_at(self, trial: Point) -> float:
        return trial.f + self.pi * trial.violation - self.start

    def _attempt(self, p: Array, hoped: float) -> tuple[Point, float]:
        """The corrected trial point and its change in merit, which is infinite if it is refused."""
        trial = self._corrected(p, hoped)
        if not (trial.allowed and trial.violation <= self.cap and math.isfinite(trial.f)):
            return trial, math.inf
        return trial, self.change_at(trial)

    def _corrected(self, p: Array, hoped: float) -> Point:
        """Pull x + p back toward the linearised constraints, which costs values of c only."""
        point = self.point
        trial = point.moved(p)
        target, length = point.c + point.J.dot(p), norm(p)
        expected = norm(target)
        for first in (True, False):
            excess = trial.violation - expected
            harmless = (
                self.pi * excess <= _HARMLESS * hoped and excess <= _HARMLESS * point.violation
            )
            if not ABOVE_ERROR * point.c_noise < excess < math.inf or (harmless and trial.allowed):
                break
            back = self._correction(target - trial.c, length, excess)
            if first and largest(back) > largest(p) and trial.violation > point.violation:
                trial.violation = math.inf  # the step is far beyond where J describes c
            if not norm(back) <= length or trial.violation == math.inf:
                break
            p = p + back
            pulled = point.moved(min(point.longest(p), 1.0) * p)
            if not pulled.violation < trial.violation:
                break
            trial = pulled
        return trial

    def _correction(self, miss: Array, length: float, excess: float) -> Array:
        """A step that changes the linearised c by `miss`, after a step of this `length`."""
        P = self.point.projector
        back = P.solve(miss, accuracy=ROUGH)
        if norm(back) > _LONG_CORRECTION * length and P.is_dense:
            # Most of a long correction may serve directions in which J is almost flat.
            damped = P.solve_within(miss, _LONG_CORRECTION * length)[0]
            if norm(self.point.J.dot(damped) - miss) < 0.5 * excess:
                return damped
        return back
