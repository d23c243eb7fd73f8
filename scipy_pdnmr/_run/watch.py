"""Detectors of an iteration that still takes steps but gets nowhere. Each sees every iterate."""

import math
from abc import ABC, abstractmethod
from collections import deque

from .._formulation.equalities import Iterate
from .._linalg.arrays import norm
from .._solver.rules import Step


class Detector(ABC):
    @abstractmethod
    def __call__(self, point: Iterate, step: Step | None, error: float, violation: float) -> bool:
        """Whether to stop the loop. `error` is the judge's, and the violation is scaled."""


class Idle(Detector):
    """For several iterations neither the merit, the residuals nor mu have fallen."""

    ITERATIONS, FALL = 6, 0.8

    _idle, _least, _mu = 0, math.inf, math.inf

    def __call__(self, point: Iterate, step: Step | None, error: float, violation: float) -> bool:
        error, mu = max(error, violation), point.form.mu
        moving = step is None or step.progress or error < self.FALL * self._least or mu < self._mu
        self._idle = 0 if moving else self._idle + 1
        self._least, self._mu = min(self._least, error), min(self._mu, mu)
        return self._idle >= self.ITERATIONS


class Stale(Detector):
    """Neither the error nor f has made a real fall for long.

    A barrier with exact derivatives is exempt: it has a guard of its own.
    """

    ITERATIONS = 30  # and two for each unknown, which a quasi-Newton model may need
    FALL = 0.1  # of the fall in f so far: as good as a fall in the error

    _record, _since, _f = math.inf, 0, math.nan

    def __call__(self, point: Iterate, step: Step | None, error: float, violation: float) -> bool:
        error, model, f = max(error, violation), point.form.model, point.evaluation.f
        falls = self._f - f > self.FALL * abs(model.start.f - f) and not point.is_infeasible()
        self._since += model.differenced or not (model.knows_curvature and point.has_duals)
        if falls or error < 0.5 * self._record:
            self._record, self._f, self._since = min(error, self._record), f, 0
        return self._since > self.ITERATIONS + 2 * point.evaluation.x.shape[0]


class Rigid(Detector):
    """The multipliers stay huge, so rows that are almost dependent force tiny steps."""

    ITERATIONS, _count = 5, 0

    def __call__(self, point: Iterate, step: Step | None, error: float, violation: float) -> bool:
        self._count = self._count + 1 if point.is_degenerate() else 0
        return self._count >= self.ITERATIONS


class Jammed(Detector):
    """The violation has stood still for long, or through a few very short steps."""

    ITERATIONS, RECENT, SHORT = 15, 5, 1e-3
    STILL = 0.9  # of the violation at the start of those iterations
    HARMLESS = 1e-6

    def __init__(self) -> None:
        self._violations: deque[float] = deque(maxlen=self.ITERATIONS)
        self._steps: deque[float] = deque(maxlen=self.RECENT)

    def __call__(self, point: Iterate, step: Step | None, error: float, violation: float) -> bool:
        self._violations.append(norm(point.c))
        self._steps.append(1.0 if step is None else step.alpha)
        recent = list(self._violations)
        if recent[-1] <= self.HARMLESS:
            return False
        if sum(alpha < self.SHORT for alpha in self._steps) > self.RECENT / 2:
            flat = recent[-1] > self.STILL * recent[-len(self._steps)]
        else:
            flat = len(recent) == self.ITERATIONS and min(recent) > self.STILL * max(recent)
        return flat and point.is_infeasible()
