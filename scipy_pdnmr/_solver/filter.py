"""The filter line search of Waechter and Biegler (2006), section 2, with their constants.

A step must lower either the violation theta or the barrier function phi, and no multiplier weighs
one against the other. Where no step does, the loop ends, and restoration takes over.
"""

import math

from .._linalg.arrays import Array, dot
from .newton import NewtonPoint, NewtonRules
from .point import Point
from .rules import Parameters, allowance

_GAMMA_THETA, _GAMMA_PHI = 1e-5, 1e-8  # of theta: the least falls in theta and in phi that count
_S_THETA, _S_PHI = 1.1, 2.3  # the powers in the switching condition
_RANGE = 1e4  # theta is small this far below its first value, and refused this far above it


class FilterRules(NewtonRules):
    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.pi, self._mu, self._first_theta = 0.0, math.nan, 0.0
        self._filter: list[tuple[float, float]] = []  # no trial may exceed a pair in both parts

    def _begin(self, point: NewtonPoint, p: Array) -> float:
        self._first_theta = self._first_theta or max(point.violation, 1.0)
        if point.mu != self._mu:  # phi is another function now
            self._mu, self._filter = point.mu, []
        self._slope = slope = dot(point.g, p)
        # Below this the linear models promise too little for any of the tests in `_accepts`.
        return min(_GAMMA_THETA, _GAMMA_PHI * point.violation / -slope if slope < 0 else 1.0)

    def _accepts(self, point: Point, trial: Point, alpha: float) -> bool:
        """A step that is taken for its fall in theta leaves its origin in the filter."""
        if not (trial.allowed and trial.violation <= _RANGE * self._first_theta):
            return False
        old, slope = point.violation, self._slope
        theta, phi = trial.violation, trial.f - allowance(point, point.f, point.f_noise, slope)
        if not math.isfinite(phi) or any(theta > t and phi > f for t, f in self._filter):
            return False
        switches = slope < 0 and alpha ** (1 / _S_PHI) * -slope > old ** (_S_THETA / _S_PHI)
        if old <= point.c_noise or (switches and old <= self._first_theta / _RANGE):
            armijo = point.f + self.parameters.eta * alpha * min(slope, 0.0)
            return phi <= armijo and trial.is_smooth()
        corner = max((1 - _GAMMA_THETA) * old, point.c_noise), point.f - _GAMMA_PHI * old
        if accepted := (theta <= corner[0] or phi <= corner[1]) and trial.is_smooth():
            self._filter.append(corner)
        return accepted
