"""The paper's merit function and line search, for a point whose step solves a quadratic programme.

That solve gives v + w and the multipliers at once. v is then the normal step of least norm in the
metric of the Hessian, and w the tangent step on which CR would end.
"""

import math
from abc import abstractmethod

from .._linalg.arrays import Array, dot, largest
from .point import Point
from .rules import Parameters, Rules, Step, Tangent

_CORRECTIONS = 3  # second-order ones, for one step
_CORRECTION_GAIN = 0.9  # the share of the violation that a correction may leave, to earn another
_SHORTEST = 1e-10  # share of the step at which the search gives up
_STEEPEST_CUT = 0.1  # of the step, in one backtrack
_STRAIGHT, _BISECTIONS = 0.98, 10  # agreement with the tangent that shows no bend at all
_VISIBLE = 1e3  # times its noise: a fall in the merit that shows its agreement
_PROGRESS = 10  # times its noise, by which the merit must fall to count
_RECORD = 0.9  # of the least violation so far
_FEASIBLE = 1e-3  # a violation below which no record counts
_DEAREST = 100  # times |f|: the most that a record may cost


class NewtonPoint(Point):
    """Its violation weighs each row by its multiplier, so pi stays at 1 or above."""

    @property
    @abstractmethod
    def infeasibility(self) -> float:
        """The violation, in a norm that stays the same."""

    @abstractmethod
    def newton(self) -> Tangent:
        """The whole step. It may change the weights in the violation."""

    @abstractmethod
    def corrected(self, p: Array, alpha: float, trial: Point) -> Array:
        """p, which led to `trial`, bent back to where the share alpha of the step should put c."""

    @abstractmethod
    def is_wild(self) -> bool:
        """Whether c is so large that the merit may be unbounded here."""

    @abstractmethod
    def stepped(self, trial: Point, alpha: float, agreement: float) -> Point:
        """The next iterate. The merit fell by `agreement` times the fall along its tangent."""


class NewtonRules(Rules):
    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self._funnel = math.inf  # the least violation so far

    def advance(self, point: Point) -> Step | None:
        assert isinstance(point, NewtonPoint)
        self._funnel = min(self._funnel, point.infeasibility)
        newton = point.newton()
        p = newton.w
        if not largest(p) < math.inf:
            return None
        rise, reduction = dot(point.g, p), point.gain(p)
        needed = self.needed_pi(rise + 0.5 * max(newton.curvature, 0.0), reduction)
        needed = needed if point.violation > point.c_noise else 0.0
        self.pi = max(needed, 0.5 * self.pi, 1.0)
        slope = min(rise - self.pi * reduction, 0.0)
        if (found := self._search(point, p, slope)) is None:
            return None
        trial, alpha = found
        fall, noise = self.merit(point) - self.merit(trial), self.merit_noise(point)
        agreement = fall / (-alpha * slope) if -alpha * slope > _PROGRESS * noise else 0.5
        following = point.stepped(trial, alpha, agreement)
        return Step(following, alpha, self.pi, newton, fall > _PROGRESS * noise)

    def _search(self, point: NewtonPoint, p: Array, slope: float) -> tuple[Point, float] | None:
        allowance, noise = self.allowance(point, slope), self.merit_noise(point)
        alpha = first = min(1.0, point.longest(p))
        refused = 0.0
        while alpha > _SHORTEST * first:
            bar = self.parameters.eta * alpha * slope + allowance
            trial, change = self._attempt(point, p, alpha, bar, _CORRECTIONS * (alpha == first))
            if change <= bar:
                if refused and -alpha * slope > _VISIBLE * noise:
                    trial, alpha = self._past_bend(point, p, slope, (trial, alpha, change), refused)
                if trial.is_smooth():
                    return trial, alpha
                change = math.inf
            if -alpha * slope < _STEEPEST_CUT * noise:
                break
            refused = alpha if change < math.inf else 0.0
            shrink = -0.5 * alpha * slope / (change - alpha * slope)  # to a parabola's minimum
            alpha *= min(max(shrink, _STEEPEST_CUT), self.parameters.theta)
        return None

    def _past_bend(
        self,
        point: NewtonPoint,
        p: Array,
        slope: float,
        found: tuple[Point, float, float],
        high: float,
    ) -> tuple[Point, float]:
        """Lengthen a step that the merit has followed in a straight line (Goldstein, 1965).

        A kink lies just beyond, and only a step across it teaches the model of the Hessian.
        """
        trial, alpha, change = found
        for _ in range(_BISECTIONS):
            if not -math.inf < change <= _STRAIGHT * alpha * slope:
                break
            further = point.moved((middle := (alpha + high) / 2) * p)
            if (fall := self._change(point, further)) <= self.parameters.eta * middle * slope:
                trial, alpha, change = further, middle, fall
            else:
                high = middle
        return trial, alpha

    def _attempt(
        self, point: NewtonPoint, p: Array, alpha: float, bar: float, corrections: int
    ) -> tuple[Point, float]:
        """The best of the trial point and its corrections, and the change in merit there."""
        trial = point.moved(p := alpha * p)
        best = trial, self._change(point, trial)
        expected = (1 - alpha) * point.violation
        for _ in range(corrections):
            if best[1] <= bar:
                break
            if not 0 < largest(trial.c) < math.inf or not trial.violation > expected:
                break
            before, p = trial.violation, point.corrected(p, alpha, trial)
            share = min(1.0, point.longest(p)) if largest(p) < math.inf else 0.0
            if share < 0.5:
                break
            trial = point.moved(share * p)
            change = self._change(point, trial)
            best = (trial, change) if change <= best[1] else best
            if share < 1 or not trial.violation < _CORRECTION_GAIN * before:
                break
        return best

    def _change(self, point: NewtonPoint, trial: Point) -> float:
        assert isinstance(trial, NewtonPoint)
        if not trial.allowed or not math.isfinite(trial.f) or trial.is_wild():
            return math.inf
        change = self.merit(trial) - self.merit(point)
        # A step that sets a clear record in feasibility is worth more than a poor model of f says.
        if 0 < change < _DEAREST * max(abs(point.f), 1.0):
            record = trial.infeasibility < _RECORD * self._funnel and self._funnel > _FEASIBLE
            return -math.inf if record else change
        return change
