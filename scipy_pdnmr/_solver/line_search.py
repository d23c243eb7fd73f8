"""The safeguarded search on the merit function f + pi |c|."""

import math

from .._linalg.arrays import Array, dot, largest, norm
from .point import Point
from .rules import Parameters, allowance


class LineSearch:
    """One search from one point. Trial points with |c| above `cap` are refused."""

    def __init__(self, point: Point, pi: float, cap: float, parameters: Parameters) -> None:
        self.point, self.pi, self.cap, self.parameters = point, pi, cap, parameters
        self.start = point.f + pi * point.violation
        self.noise = point.f_noise + pi * point.c_noise
        self.refused = False  # the step was too long for its model
        self.agreement = 1.0  # the actual fall of the merit over the fall along its tangent
        self.products = 0  # of the Hessian

    def backtrack(self, p: Array) -> tuple[Point, float] | None:
        point, eps = self.point, self.point.space.eps
        slope = self._slope(p)
        if not slope <= self.noise or not norm(p) > 0:
            return None
        blur = allowance(point, self.start, self.noise, slope)
        alpha = first = min(1.0, point.longest(p))
        for _ in range(60):
            trial, change = self._attempt(alpha * p, -alpha * slope)
            if change <= self.parameters.eta * alpha * slope + blur and trial.is_smooth():
                if -alpha * slope > blur:
                    self.agreement = change / (alpha * slope)
                # Just short of a limit it is the barrier that refuses, not the step's length.
                self.refused = alpha < (0.09 * first if first < 1 else 1.0)
                return trial, alpha
            shrink = 0.25
            if alpha * slope < change < math.inf:  # the minimum of a parabola
                shrink = -0.5 * alpha * slope / (change - alpha * slope)
            alpha *= min(max(shrink, 0.1), self.parameters.theta)
            if -alpha * slope <= 0.1 * self.noise or alpha * norm(p) <= eps * eps:
                break
        return None

    def track_forward(self, v: Array, w: Array, trial: Point) -> tuple[Point, float]:
        """Lengthen the tangent part for as long as the merit keeps falling."""
        if self.agreement < 0.75:
            return trial, 1.0
        best, stretch = trial, 1.0
        fall = -self.change_at(trial)
        while fall > 1e3 * self.noise and stretch < 1e6:
            p = v + 2 * stretch * w
            if self.point.longest(p) < 1:
                break
            further, change = self._attempt(p, 2 * fall)
            if not -change > fall:
                break
            best, stretch, fall, before = further, 2 * stretch, -change, fall
            if fall < 1.3 * before:  # the next doubling would overshoot
                break
        return (best, stretch) if best.is_smooth() else (trial, 1.0)

    def is_progress(self, trial: Point) -> bool:
        return self.change_at(trial) < -10 * self.noise

    def change_at(self, trial: Point) -> float:
        return trial.f + self.pi * trial.violation - self.start

    def _slope(self, p: Array) -> float:
        return dot(self.point.g, p) - self.pi * self.point.gain(p)

    def _attempt(self, p: Array, hoped: float) -> tuple[Point, float]:
        """The corrected trial point and its change in merit, which is infinite if it is refused."""
        trial = self._corrected(p, hoped)
        if not (trial.allowed and _violation(trial) <= self.cap and math.isfinite(trial.f)):
            return trial, math.inf
        return trial, self.change_at(trial)

    def _corrected(self, p: Array, hoped: float) -> Point:
        """Pull x + p back toward the linearised constraints, which costs values of c only."""
        point = self.point
        trial = point.moved(p)
        if not point.c.shape[0]:
            return trial
        target, length = point.c + point.J.dot(p), norm(p)
        expected = norm(target)
        for first in (True, False):
            excess = _violation(trial) - expected
            harmless = self.pi * excess <= 0.1 * hoped and excess <= 0.1 * point.violation
            if not 10 * point.c_noise < excess < math.inf or (harmless and trial.allowed):
                break
            back = self._correction(target - trial.c, length, excess)
            if first and largest(back) > largest(p) and trial.violation > point.violation:
                trial.violation = math.inf  # the step is far beyond where J describes c
            if not norm(back) <= length or trial.violation == math.inf:
                break
            p = p + back
            room = point.longest(p)
            if room < 0.99:
                break
            pulled = point.moved(min(room, 1.0) * p)
            if not _violation(pulled) < trial.violation:
                break
            trial = pulled
        return trial

    def _correction(self, miss: Array, length: float, excess: float) -> Array:
        P = self.point.projector
        back = P.solve(miss, accuracy=1e-4)
        if norm(back) > 0.1 * length and P.damps_cheaply:
            # Most of a long correction may serve directions in which J is almost flat.
            damped = P.solve_within(miss, 0.1 * length)[0]
            if norm(self.point.J.dot(damped) - miss) < 0.5 * excess:
                return damped
        return back


def _violation(point: Point) -> float:
    """|c|, or infinity where c is not finite or its square would overflow."""
    if not largest(point.c) < 1e150:
        point.violation = math.inf
    return point.violation
