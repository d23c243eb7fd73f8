"""The line search for a point whose step, with its multipliers, comes from one solve.

That solve gives v + w at once. v is then the normal step of least norm in the metric of the
Hessian, and w the tangent step on which CR would end. A subclass says which trials it accepts.
"""

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, NamedTuple

from .._linalg.arrays import Array, dot, is_finite
from .._linalg.cr import Exit
from .._linalg.margins import ABOVE_ERROR, BEYOND_DOUBT, TINY
from .point import NEARLY_FEASIBLE, Point
from .rules import CLEAR_FALL, STILL, Rules, Step, Tangent, allowance

if TYPE_CHECKING:
    from typing_extensions import Self

_CORRECTIONS = 4  # second-order ones, for one step
_STRAIGHT, _BISECTIONS = 0.98, 10  # agreement with the tangent that shows no bend at all
_DEAREST = 100  # times |f|: the most that a record may cost
_WIDTH = 100  # times the least infeasibility, or 1: further out the merit may be unbounded


class Direction(NamedTuple):
    """A solution of Newton's equations."""

    p: Array
    dv: Array = None  # the change in the rows' multipliers
    products: Array | float = 0.0  # of the gaps and their multipliers, at which it aims


class NewtonPoint(Point):
    mu = 0.0
    curvature = 0.0  # along its step, where the point knows that

    @abstractmethod
    def newton(self) -> tuple[Direction, Exit, int]:
        """The step, how its solves ended, and their iterations. It may change f and |c|."""

    @abstractmethod
    def corrected(self, step: Direction, alpha: float, trial: "Self") -> Direction:
        """`step`, bent so that the share alpha of it avoids the miss that it had at `trial`."""

    @abstractmethod
    def stepped(self, trial: "Self", step: Direction, alpha: float) -> Point:
        """The next iterate, with its multipliers."""


class NewtonRules(Rules[NewtonPoint]):
    @abstractmethod
    def _begin(self, point: NewtonPoint, p: Array) -> float:
        """Prepare a search along p, and return the least share of it that is worth a trial."""

    @abstractmethod
    def _accepts(self, point: Point, trial: Point, alpha: float) -> bool: ...

    def _shortening(self, point: Point, trial: Point, alpha: float) -> float:
        return self.parameters.theta

    def _lengthened(
        self, point: NewtonPoint, p: Array, trial: NewtonPoint, alpha: float, refused: float
    ) -> tuple[NewtonPoint, float]:
        """A trial that was accepted, or a better one short of the share that was `refused`."""
        return trial, alpha

    def _progresses(self, point: Point, trial: Point) -> bool:
        return (
            point.f - trial.f > point.f_noise or point.violation - trial.violation > point.c_noise
        )

    def advance(self, point: NewtonPoint) -> Step | None:
        step, flag, products = point.newton()
        if not is_finite(step.p) or (found := self._search(point, step)) is None:
            return None
        trial, step, alpha = found
        progress = self._progresses(point, trial)
        following = point.stepped(trial, step, alpha)
        return Step(following, alpha, self.pi, Tangent(step.p, flag, products), progress)

    def _search(
        self, point: NewtonPoint, step: Direction
    ) -> tuple[NewtonPoint, Direction, float] | None:
        alpha = first = refused = min(1.0, point.longest(step.p))
        least = max(self._begin(point, step.p), point.space.eps * first)
        while alpha >= least:
            trial = straight = point.moved(alpha * step.p)
            if self._accepts(point, trial, alpha):
                trial, alpha = self._lengthened(point, step.p, trial, alpha, refused)
                return trial, step, alpha
            bent, share, before = step, alpha, math.inf
            curves = alpha == first and trial.violation > point.violation * point.has_duals
            for _ in range(_CORRECTIONS * curves):
                if not point.c_noise < trial.violation < before:
                    break
                before, bent = trial.violation, point.corrected(bent, share, trial)
                if not is_finite(bent.p):
                    break
                share = min(1.0, point.longest(bent.p))
                trial = point.moved(share * bent.p)
                if self._accepts(point, trial, alpha):
                    return trial, bent, share
            alpha, refused = alpha * self._shortening(point, straight, alpha), alpha
        return None


class MeritRules(NewtonRules):
    """The paper's Armijo test. The violation weighs each row by its multiplier, so pi >= 1."""

    _funnel = math.inf  # the least infeasibility so far

    def _begin(self, point: NewtonPoint, p: Array) -> float:
        rise, reduction = dot(point.g, p), point.gain(p)
        needed = self.needed_pi(rise + 0.5 * max(point.curvature, 0.0), reduction)
        self.pi = max(needed if point.violation > point.c_noise else 0.0, 0.5 * self.pi, 1.0)
        self._slope = slope = min(rise - self.pi * reduction, 0.0)
        self._noise = noise = point.f_noise + self.pi * point.c_noise
        self._funnel = min(self._funnel, point.infeasibility)
        self._blur = allowance(point, self.merit(point), noise, slope)
        return noise / max(-BEYOND_DOUBT * slope, noise, TINY)

    def _change(self, point: Point, trial: Point) -> float:
        near = trial.allowed and trial.infeasibility <= _WIDTH * max(self._funnel, 1.0)
        merit = self.merit(trial) if near else math.inf
        return merit - self.merit(point) if math.isfinite(merit) else math.inf

    def _accepts(self, point: Point, trial: Point, alpha: float) -> bool:
        most = self.parameters.eta * alpha * self._slope + self._blur
        change = self._change(point, trial)
        # A step that sets a clear record in feasibility is worth more than a poor model of f says.
        record = trial.infeasibility < STILL * self._funnel and self._funnel > NEARLY_FEASIBLE
        accepted = change <= most or (record and change < _DEAREST * max(abs(point.f), 1.0))
        return accepted and trial.is_smooth()

    def _progresses(self, point: Point, trial: Point) -> bool:
        return self._change(point, trial) < -ABOVE_ERROR * self._noise

    def _lengthened(
        self, point: NewtonPoint, p: Array, trial: NewtonPoint, alpha: float, refused: float
    ) -> tuple[NewtonPoint, float]:
        """Bisect while the merit has followed the step in a straight line (Goldstein, 1965).

        A kink lies just beyond, and only a step across it teaches the model of the Hessian.
        """
        best = trial, alpha
        for _ in range(_BISECTIONS * (alpha < refused)):
            promised = alpha * self._slope
            if not self._change(point, trial) <= _STRAIGHT * promised < -CLEAR_FALL * self._noise:
                break
            further = point.moved((middle := (alpha + refused) / 2) * p)
            if self._change(point, further) <= self.parameters.eta * middle * self._slope:
                trial, alpha = further, middle
            else:
                refused = middle
        return (trial, alpha) if trial.is_smooth() else best

    def _shortening(self, point: Point, trial: Point, alpha: float) -> float:
        return self.shortening(alpha * self._slope, self._change(point, trial))
