"""The filter line search of Waechter and Biegler (2006), section 2, with their constants.

A step must lower either the violation theta or the barrier function phi, and no multiplier weighs
one against the other. Where no step does, the loop ends, and restoration takes over.
"""

import math
from abc import abstractmethod
from typing import NamedTuple

from .._linalg.arrays import Array, dot, largest
from .._linalg.cr import Exit
from .point import Point
from .rules import Parameters, Rules, Step, Tangent, allowance

_GAMMA_THETA, _GAMMA_PHI = 1e-5, 1e-8  # of theta: the least falls in theta and in phi that count
_S_THETA, _S_PHI = 1.1, 2.3  # the powers in the switching condition
_RANGE = 1e4  # theta is small this far below its first value, and refused this far above it
_CORRECTIONS = 4  # second-order ones, for one step


class Direction(NamedTuple):
    """A solution of Newton's equations."""

    p: Array
    dv: Array  # the change in the rows' multipliers
    products: Array | float  # of the gaps and their multipliers, at which it aims


class FilterPoint(Point):
    mu: float

    @abstractmethod
    def newton(self) -> tuple[Direction, Exit, int]:
        """The step, how its solves ended, and their iterations. It may change mu, and so f."""

    @abstractmethod
    def corrected(self, step: Direction, alpha: float, trial: Point) -> Direction:
        """`step`, bent so that the share alpha of it avoids the miss that it had at `trial`."""

    @abstractmethod
    def stepped(self, trial: Point, step: Direction, alpha: float) -> Point:
        """The next iterate, with its multipliers."""


class FilterRules(Rules):
    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.pi, self._mu, self._first_theta = 0.0, math.nan, 0.0
        self._filter: list[tuple[float, float]] = []  # no trial may exceed a pair in both parts

    def advance(self, point: Point) -> Step | None:
        assert isinstance(point, FilterPoint)
        self._first_theta = self._first_theta or max(point.violation, 1.0)
        step, flag, products = point.newton()
        if point.mu != self._mu:  # phi is another function now
            self._mu, self._filter = point.mu, []
        if not largest(step.p) < math.inf or (found := self._search(point, step)) is None:
            return None
        trial, step, alpha = found
        fall, cut = point.f - trial.f, point.violation - trial.violation
        progress = fall > point.f_noise or cut > point.c_noise
        following = point.stepped(trial, step, alpha)
        return Step(following, alpha, self.pi, Tangent(step.p, flag, products), progress)

    def _search(self, point: FilterPoint, step: Direction) -> tuple[Point, Direction, float] | None:
        theta, slope = point.violation, dot(point.g, step.p)
        alpha = first = min(1.0, point.longest(step.p))
        # Below this the linear models promise too little for any of the tests in `_accepts`.
        least = min(_GAMMA_THETA, _GAMMA_PHI * theta / -slope) if slope < 0 else _GAMMA_THETA
        while alpha >= max(least, point.space.eps * first):
            trial = point.moved(alpha * step.p)
            if self._accepts(point, trial, alpha, slope):
                return trial, step, alpha
            bent, share, before = step, alpha, math.inf
            for _ in range(_CORRECTIONS if alpha == first and trial.violation > theta else 0):
                if not point.c_noise < trial.violation < before:
                    break
                before, bent = trial.violation, point.corrected(bent, share, trial)
                if not largest(bent.p) < math.inf:
                    break
                share = min(1.0, point.longest(bent.p))
                trial = point.moved(share * bent.p)
                if self._accepts(point, trial, alpha, slope):
                    return trial, bent, share
            alpha *= self.parameters.theta
        return None

    def _accepts(self, point: Point, trial: Point, alpha: float, slope: float) -> bool:
        """A step that is taken for its fall in theta leaves its origin in the filter."""
        if not (trial.allowed and trial.violation <= _RANGE * self._first_theta):
            return False
        theta, phi = trial.violation, trial.f - allowance(point, point.f, point.f_noise, slope)
        if not math.isfinite(phi) or any(theta > t and phi > f for t, f in self._filter):
            return False
        old = point.violation
        switches = slope < 0 and alpha ** (1 / _S_PHI) * -slope > old ** (_S_THETA / _S_PHI)
        if old <= point.c_noise or (switches and old <= self._first_theta / _RANGE):
            armijo = point.f + self.parameters.eta * alpha * min(slope, 0.0)
            return phi <= armijo and trial.is_smooth()
        corner = max((1 - _GAMMA_THETA) * old, point.c_noise), point.f - _GAMMA_PHI * old
        if accepted := (theta <= corner[0] or phi <= corner[1]) and trial.is_smooth():
            self._filter.append(corner)
        return accepted
