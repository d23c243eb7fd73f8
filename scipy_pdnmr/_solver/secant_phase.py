"""A stretch of quasi-Newton steps that saves dear Hessian products far from a solution.

Once an exact Hessian has shown itself indefinite or a poor guide, the secant model of the steps
so far often does as well, at no products. It is dropped for good when it stops paying.
"""

import math
from collections import deque

from .._linalg.arrays import Array, norm
from .._linalg.matrices import Matrix
from .._linalg.quasi_newton import LimitedBfgs
from .point import Hessian, Point

_PATIENCE = 20  # steps: the phase ends when so many fail to halve the least error


class SecantPhase:
    """Learns a model from every step, and offers it once it is `active`, until progress slows."""

    def __init__(self) -> None:
        self.active = False
        self.allowed: bool | None = None  # until the first Hessian has shown what products cost
        self._model: LimitedBfgs | None = None
        self._last: tuple[Array, Array, Matrix] | None = None
        self._errors: deque[float] = deque(maxlen=_PATIENCE)

    def hessian(self, point: Point) -> Hessian | None:
        """The model at this point, if the phase is on."""
        if not self.allowed:
            return None
        gradient = point.lagrangian_gradient()
        if self._last is not None:
            x, g, J = self._last
            s, y = point.x - x, gradient - g - J.tdot(point.multipliers)
            if norm(s) > 0 and (self._model or norm(y) > 0):
                self._model = self._model or LimitedBfgs(s.shape[0], norm(y) / norm(s), point.space)
                self._model.update(s, y)
        self._last = point.x, point.g, point.J
        if not self.active or self._model is None:
            return None
        error = math.hypot(norm(gradient), point.violation)
        self._errors.append(min(error, self._errors[-1]) if self._errors else error)
        if len(self._errors) == self._errors.maxlen and self._errors[-1] > 0.5 * self._errors[0]:
            self.active, self.allowed, self._model, self._last = False, False, None, None
            return None
        return Hessian(self._model.product, True)
