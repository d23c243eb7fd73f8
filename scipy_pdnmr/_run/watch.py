"""Notices an iteration that still takes steps but gets nowhere."""

import math
from collections import deque

from .._formulation.equalities import Iterate
from .._linalg.arrays import Array, at_least, largest
from .._solver.rules import Step


class Watch:
    """Each test has its own memory, and is asked once for each iterate."""

    def __init__(self) -> None:
        # is_idle
        self._idle, self._least, self._mu = 0, math.inf, math.inf
        # is_stale
        self._record, self._since_record, self._tiny, self.stale = math.inf, 0, 0, False
        self._x: Array = None
        # is_rigid
        self.rigid = 0
        # is_slow
        self._restored: deque[float] = deque(maxlen=30)
        # is_jammed
        self._violations: deque[float] = deque(maxlen=15)
        self._steps: deque[float] = deque(maxlen=5)

    def is_idle(self, point: Iterate, step: Step | None, error: float) -> bool:
        """For several iterations neither the merit, the residuals nor mu have fallen."""
        error = max(error, point.violation)
        if step is None or step.progress or error < 0.8 * self._least or point.form.mu < self._mu:
            self._idle = 0
        else:
            self._idle += 1
        self._least, self._mu = min(self._least, error), point.form.mu
        return self._idle >= 6

    def is_stale(self, point: Iterate, error: float) -> bool:
        """With differences: the error has stood still for long, or through steps below theirs."""
        x, last, self._x = point.evaluation.x, self._x, point.evaluation.x
        error = max(error, point.violation)
        if error < 0.5 * self._record:
            self._record, self._since_record, self._tiny = error, 0, 0
            return False
        self._since_record += 1
        if last is not None:
            step = largest((x - last) / at_least(abs(x), 1.0))
            self._tiny += step < 10 * point.form.model.eps**0.5
        self.stale = self._tiny >= 5 or self._since_record > 50 + 2 * x.shape[0]
        return self.stale

    def is_rigid(self, point: Iterate) -> bool:
        """For many iterations the multipliers have been far larger than the gradient."""
        self.rigid = self.rigid + 1 if point.is_degenerate() else 0
        return self.rigid >= 10

    def is_slow(self, violation: float) -> bool:
        """Thirty iterations have cut the violation by less than a tenth."""
        self._restored.append(violation)
        return len(self._restored) == self._restored.maxlen and violation > 0.9 * self._restored[0]

    def is_jammed(self, point: Iterate, step: Step | None) -> bool:
        """The violation has stood still for long, or through a few very short steps."""
        self._violations.append(point.violation)
        self._steps.append(1.0 if step is None else step.alpha)
        if point.violation <= 1e-6:
            return False
        recent = list(self._violations)
        if sum(alpha < 1e-3 for alpha in self._steps) >= 3:
            flat = point.violation > 0.9 * recent[-len(self._steps)]
        else:
            flat = len(recent) == self._violations.maxlen and min(recent) > 0.9 * max(recent)
        return flat and point.is_infeasible()
