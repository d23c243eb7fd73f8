"""Detectors of an iteration that still takes steps but gets nowhere. Each sees every iterate."""

import math
from abc import ABC, abstractmethod
from collections import deque

from .._formulation.equalities import Iterate
from .._linalg.arrays import Array, at_least, largest
from .._linalg.margins import ABOVE_ERROR
from .._solver.rules import STILL, Step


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
    """Neither the error nor f has made a real fall for long."""

    ITERATIONS = 50  # and two for each unknown, which a quasi-Newton model may need
    FALL = 0.1  # of the fall in f so far: as good as a fall in the error

    TINY_STEPS = 5  # or so many that are hardly longer than those of differences

    spares_exact = True  # a run with exact derivatives, which may have a long way to go

    _record, _since, _tiny, _f = math.inf, 0, 0, math.nan
    _x: Array = math.inf

    def __call__(self, point: Iterate, step: Step | None, error: float, violation: float) -> bool:
        error, model, f = max(error, violation), point.form.model, point.evaluation.f
        falls = self._f - f > self.FALL * abs(model.start.f - f) and not point.is_infeasible()
        x, exact = point.evaluation.x, model.knows_curvature and not model.differenced
        if falls or error < 0.5 * self._record or (exact and self.spares_exact):
            self._record, self._f, self._since, self._tiny = min(error, self._record), f, 0, 0
        else:
            stride = largest((x - self._x) / at_least(abs(x), 1.0))
            self._since, self._tiny = (
                self._since + 1,
                self._tiny + (stride < ABOVE_ERROR * model.eps**0.5),
            )
        self._x = x
        return self._tiny >= self.TINY_STEPS or self._since > self.ITERATIONS + 2 * x.shape[0]


class Slow(Stale):
    """The same with any derivatives, and sooner: on a working set, convergence should be quick."""

    ITERATIONS, spares_exact = 20, False


class Stiff(Detector):
    """The multipliers stay far larger than the gradient, so a merit that they weigh crawls."""

    ITERATIONS, RATIO = 5, 1e2

    _count = 0

    def __call__(self, point: Iterate, step: Step | None, error: float, violation: float) -> bool:
        self._count = self._count + 1 if point.is_degenerate(self.RATIO) else 0
        return self._count >= self.ITERATIONS


class Rigid(Stiff):
    """The same for the projected step, which crawls only where rows are almost dependent."""

    ITERATIONS, RATIO = 10, 1e6


class Jammed(Detector):
    """The violation has stood still for long."""

    ITERATIONS, HARMLESS = 15, 1e-6

    def __init__(self) -> None:
        self._violations: deque[float] = deque(maxlen=self.ITERATIONS)

    def __call__(self, point: Iterate, step: Step | None, error: float, violation: float) -> bool:
        (recent := self._violations).append(point.infeasibility)
        flat = len(recent) == self.ITERATIONS and min(recent) > STILL * max(recent)
        return flat and recent[-1] > self.HARMLESS and point.is_infeasible()
