"""The restoration phase: the same iteration, run on the violation alone."""

from collections import deque
from contextlib import suppress
from enum import Enum, auto

import numpy as np

from .._formulation.equalities import Iterate
from .._formulation.feasibility import Feasibility, Relaxed
from .._linalg.arrays import dot, largest, norm
from .._linalg.kkt import NoFactor
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, shaken
from .._solver.loop import solve
from .._solver.point import Point
from .._solver.rules import Parameters, Step
from .course import Course
from .watch import Idle

_CUT = 1e-3  # of the violation, at which the main iteration takes over again
_BETTER = 0.999  # of the violation: a point from another start that counts as better
_LEVEL = 1e-9  # of the violation: a rise that counts as none
_FIRST_GAP = 0.01  # of the violation, by which the barrier raises its minimum at first
_FINER = 1e-3  # the inner tolerance, relative to that on the slope
_FLAT = 1e-3  # a slope at which a stuck restoration counts as stationary
_ITERATIONS, _STILL = 30, 0.9  # so many that leave this share of the violation are too slow
_TINY = 1e-30


class Result(Enum):
    RESTORED = auto()
    STATIONARY = auto()  # the violation is at a local minimum
    STALLED = auto()
    STOPPED = auto()  # the run is over


class Restoration:
    def __init__(self, course: Course) -> None:
        self.course, self.model = course, course.scaled
        self.parameters = Parameters(deadline=course.settings.parameters.deadline)
        self._unused_start: Evaluation | None = self.model.start
        self._goal = np.inf

    def __call__(self, here: Evaluation) -> tuple[Evaluation, Result]:
        """Cut the violation deeply. The goal falls with each call, to keep a run from cycling."""
        self._goal = min(_CUT * self._violation(here), 0.5 * self._goal)
        best, outcome = self._minimise(here)
        if outcome is Result.STOPPED:
            return best, outcome
        if self._violation(best) <= _CUT * self._violation(here):
            return best, Result.RESTORED
        # This may be a saddle, such as a sphere's centre, or a pit that the objective led to.
        start, self._unused_start = self._unused_start, None
        others = [shaken(self.model, best)] + ([] if start is None or start is here else [start])
        for there in others if outcome is Result.STATIONARY else reversed(others):
            if not there.J.is_finite():
                continue
            there, other = self._minimise(there)
            if other is Result.RESTORED or self._violation(there) < _BETTER * self._violation(best):
                best, outcome = there, other
            if other in (Result.RESTORED, Result.STOPPED):
                return best, other
        return best, outcome

    def _violation(self, here: Evaluation) -> float:
        return norm(self.model.rows.excess(here.c))

    def _slope(self, here: Evaluation) -> float:
        """The relative fall in violation that a step down its gradient promises."""
        excess, size = self.model.rows.excess(here.c), max(1.0, largest(here.x))
        step = size * size / max(dot(excess, excess), _TINY) * here.J.tdot(excess)
        return largest(here.x - self.model.bounds.nearest(here.x - step)) / size

    def _minimise(self, start: Evaluation) -> tuple[Evaluation, Result]:
        problem = Feasibility(self.model, start)
        form = self.course.strategy.form(
            problem, ProjectorFactory(deadline=self.parameters.deadline), 0.0
        )
        tolerance = max(problem.eps**0.5, self.model.jacobian_noise)
        form.tolerance = _FINER * tolerance * problem.f_unit
        form.gap_tolerance = _FINER * form.tolerance
        point = form.centred_start(problem.start, _FIRST_GAP * problem.size)
        best, slope, outcome = start, self._slope(start), None  # the slope is that at `best`

        def is_slow() -> bool:
            recent.append(self._violation(best))
            return len(recent) == _ITERATIONS and recent[-1] > _STILL * recent[0]

        def should_stop(point: Point, step: Step | None) -> bool:
            nonlocal best, slope, outcome
            assert isinstance(point, Iterate) and isinstance(point.evaluation, Relaxed)
            here = point.evaluation.inner
            slope_here = self._slope(here)
            if self._violation(here) <= (1 + _LEVEL) * self._violation(best):
                best, slope = here, slope_here
            if self.course.monitor.check_restoration(here, step):
                outcome = Result.STOPPED
            elif self._violation(here) <= self._goal:
                outcome = Result.RESTORED
            elif slope <= tolerance:
                outcome = Result.STATIONARY
            elif self._unused_start is not None and is_slow():
                outcome = Result.STALLED
            return outcome is not None or idle(point, step, slope_here, point.violation)

        while outcome is None:
            idle, recent = Idle(), deque[float](maxlen=_ITERATIONS)
            last = None
            with self.course.model.own_errors_caught(), suppress(NoFactor):
                last = solve(point, self.course.strategy.rules(self.parameters), should_stop)
            if last is None:
                return best, Result.STALLED
            assert isinstance(last, Iterate)
            if outcome is None and (following := last.with_lower_mu()):
                point = following
            elif outcome is None:
                outcome = Result.STATIONARY if slope <= _FLAT else Result.STALLED
        return best, outcome
