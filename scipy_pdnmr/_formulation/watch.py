"""Notices an iteration that still takes steps but gets nowhere."""

import math
from collections import deque

from .._solver.rules import Step
from .._solver.safeguarded import K
from .equalities import Iterate


class Watch:
    def __init__(self) -> None:
        self._idle = 0
        self._least = math.inf
        self._mu = math.inf
        self._recent: deque[tuple[float, float]] = deque(maxlen=int(K("win", 15)))

    def is_stuck(self, point: Iterate, step: Step | None, error: float, restorable: bool) -> bool:
        error = max(error, point.violation)
        if step is None or step.progress or error < 0.8 * self._least or point.form.mu < self._mu:
            self._idle = 0
        else:
            self._idle += 1
        self._least, self._mu = min(self._least, error), point.form.mu
        self._recent.append((point.violation, 1.0 if step is None else step.alpha))
        return self._idle >= 6 or (restorable and self._is_jammed(point))

    def _is_jammed(self, point: Iterate) -> bool:
        """Many short steps in a row have left the violation where it was."""
        latest = list(self._recent)[-5:]
        if sum(alpha < K("tiny", 1e-3) for _, alpha in latest) >= 3 and point.violation > max(1e-6, 0.9 * latest[0][0]):
            return self.is_infeasible(point)
        if len(self._recent) != self._recent.maxlen:
            return False
        violations = [violation for violation, _ in self._recent]
        flat = min(violations) > K("flat", 0.9) * max(violations)
        return flat and self.is_infeasible(point) and point.violation > 1e-6

    def is_infeasible(self, point: Iterate) -> bool:
        rows = point.form.model.rows
        excess = rows.excess(point.evaluation.c)
        return float(excess @ excess) ** 0.5 > 100 * point.c_noise

    def deserves_retry(self, nit: int) -> bool:
        return False
