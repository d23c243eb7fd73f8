"""Notices a derivative that a library has dropped without a word, by comparing with differences."""

from collections.abc import Callable

import numpy as np

Function = Callable[[np.ndarray], np.ndarray]
Pull = Callable[[np.ndarray, np.ndarray], np.ndarray]  # (x, u) to u times the Jacobian at x

_AWAY = 0.05  # of each unknown's size: far enough to leave the kinks and zeros of a tidy start
_STEPS = (4.0, 1.0, 0.25)  # times the cube root of the precision
_CLEAR = 100  # a change of fewer roundings than this says nothing about a slope
_LOST = 0.01  # of the slope; an adjoint that is only approximate stays below this
_STEADY = 0.05  # a lost slope is the same for every step, unlike noise, curvature and kinks


class Audit:
    """Works at a random `point` near the start and within the bounds."""

    def __init__(self, x0: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
        self.rng = np.random.default_rng(0)
        x0 = np.clip(x0, lower, upper)
        self._sizes = np.minimum(np.where(x0 == 0, 1.0, abs(x0)), np.fmax(upper - lower, 0.0))
        # Towards zero and from there upwards, which leaves the fewest domains.
        move = np.where(x0 > 0, -_AWAY, _AWAY) * self._sizes * self.rng.uniform(0.5, 1, x0.size)
        self.point = np.where((x0 + move > lower) & (x0 + move < upper), x0 + move, x0 - move)
        self.point = np.clip(self.point, lower, upper)
        self._limits = lower, upper

    def finds_loss(self, function: Function, pull: Pull, eps: float) -> bool:
        """Whether the function has a slope that `pull` lacks."""
        eps = max(eps, float(np.finfo(float).eps))
        with np.errstate(all="ignore"):
            gradient = pull(self.point, self.rng.normal(size=function(self.point).size))
            # A few unknowns with no derivative at all would drown among the others.
            for moved in np.ones(gradient.size, dtype=bool), gradient == 0:
                if moved.any() and all(self._differs(function, pull, eps, moved) for _ in range(2)):
                    return True
        return False

    def _differs(self, function: Function, pull: Pull, eps: float, moved: np.ndarray) -> bool:
        x, steps = self.point, [step * eps ** (1 / 3) for step in _STEPS]
        room = np.minimum(x - self._limits[0], self._limits[1] - x) / steps[0]
        p = moved * np.minimum(self._sizes, room) * self.rng.uniform(-1, 1, x.size)
        ahead, behind = function(x + steps[0] * p), function(x - steps[0] * p)
        rows = abs(ahead - behind) > _CLEAR * eps * abs(ahead)
        if not rows.any():
            return False
        # With these weights each row's slope is 1, so no row hides or cancels another.
        slopes = ((ahead - behind) / (2 * steps[0]))[rows]
        u = np.zeros(rows.size)
        u[rows] = 1 / slopes
        claimed = pull(x, u) @ p
        gap = slopes.size - claimed
        if not abs(gap) > min(_LOST * slopes.size**0.5, 0.5):
            return False
        others = (
            u[rows] @ (function(x + h * p) - function(x - h * p))[rows] / (2 * h) for h in steps[1:]
        )
        return all(abs(slope - claimed - gap) < _STEADY * abs(gap) for slope in others)
