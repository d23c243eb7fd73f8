"""The restoration phase: the same iteration, run on the violation alone."""

from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._formulation.equalities import Iterate
from .._formulation.feasibility import Feasibility, Relaxed
from .._formulation.scaling import ScaledEvaluation
from .._linalg.arrays import norm
from .._linalg.kkt import NoFactor
from .._linalg.projectors import ProjectorFactory
from .._model.model import Evaluation, Model, shaken
from .._optimality.conflict import SURE, Conflict, conflict
from .._solver.loop import Place, solve
from .._solver.rules import STILL, Parameters, Step
from .course import Course
from .strategies import Strategy
from .watch import Idle

_CUT = 1e-3  # of the violation, at which the main iteration takes over again
_BETTER = 0.999  # of the violation: a point from another start that counts as better
_FIRST_GAP = 0.01  # of the violation, by which the barrier raises its minimum at first
_FINER = 1e-3  # the inner tolerances, relative to that on the evidence
_ITERATIONS = 30  # so many in which the violation stands still are too slow


class Result(Enum):
    RESTORED = auto()
    STATIONARY = auto()  # the violation is at a local minimum
    STALLED = auto()
    STOPPED = auto()  # the run is over


class Attempt(NamedTuple):
    result: Result
    here: Evaluation
    violation: float
    conflict: Conflict | None = None  # the evidence that `here` is stationary

    def beats(self, other: "Attempt") -> bool:
        """By a clearly lower violation, or by evidence at about the same."""
        proves = self.conflict is not None and other.conflict is None
        return self.violation < (1 / _BETTER if proves else _BETTER) * other.violation


class Restoration:
    def __init__(self, course: Course) -> None:
        self.course, self.model = course, course.scaled
        self._unfit: list[Strategy] = []
        self._unused_start: Evaluation | None = self.model.start
        self._goal = np.inf

    def begin(self, here: Evaluation) -> None:
        """Aim to cut the violation deeply. The goal falls each time, to keep a run from cycling."""
        self._goal = min(_CUT * _violation(self.model, here), 0.5 * self._goal)
        self._origin, self._starts = here, [here]
        self._best: Attempt | None = None

    def finish(self, place: Place | None) -> Attempt:
        """Descend from one start after another. `place` is in a descent that is under way."""
        while place or self._starts:
            if place is None:
                patient = self._unused_start is None
                self._descent = Descent(self.course, self._starts.pop(0), self._goal, patient)
            found, place = self._minimise(place), None
            if found.result in (Result.RESTORED, Result.STOPPED):
                self._best, self._starts = found, []
            elif self._best is None:
                self._best, self._starts = found, self._other_starts(found)
            elif found.beats(self._best):
                self._best = found
        best = self._best or found
        del self._origin, self._starts, self._best, self._descent
        return best

    def _other_starts(self, first: Attempt) -> list[Evaluation]:
        """It may have met a saddle, as at a sphere's centre, or a pit that the objective led to."""
        start, self._unused_start, near = self._unused_start, None, shaken(self.model, first.here)
        if first.conflict and self._is_linear(first.conflict, first.here, near):
            return []
        others = [near] if start is None or start is self._origin else [near, start]
        return [each for each in others[:: 1 if first.conflict else -1] if each.J.is_finite()]

    def _is_linear(self, conflict: Conflict, here: Evaluation, near: Evaluation) -> bool:
        """Whether the rows in conflict have the same slopes at both points, and not of zero."""
        p, error = near.x - here.x, max(self.model.jacobian_noise, SURE)
        same = abs(near.J.dot(p) - here.J.dot(p)) < error * here.J.reach(p)
        return bool(self.model.space.xp.all(same | (conflict.rows == 0)))

    def _minimise(self, place: Place | None) -> Attempt:
        course = self.course
        later = course.strategies[course.strategies.index(course.strategy) :]
        for strategy in (each for each in later if each not in self._unfit):
            try:
                with course.model.own_errors_caught():
                    self._descent.run(strategy, place)
                break
            except NoFactor:
                self._unfit.append(strategy)
                place = None
        return self._descent.outcome()


class Descent:
    """From one start. Unless `patient`, it gives up when it is slow."""

    def __init__(self, course: Course, start: Evaluation, goal: float, patient: bool) -> None:
        self.course, self.goal, self.patient = course, goal, patient
        self.problem = Feasibility(course.scaled, start)
        self.tolerance = max(SURE, self.problem.eps**0.5)
        self.best = self.surest = Attempt(Result.STALLED, start, _violation(course.scaled, start))

    def run(self, strategy: Strategy, place: Place | None) -> None:
        if place is None:
            projectors = ProjectorFactory(deadline=self.course.settings.parameters.deadline)
            form, gap = strategy.form(self.problem, projectors, 0.0), _FIRST_GAP * self.problem.size
            place = self._afresh(strategy, form.centred_start(self.problem.start, gap))
        while place is not None:
            last = solve(place, self._should_stop, self.course.monitor.mark)
            point = None if self._is_over() else last.with_lower_mu()
            place = None if point is None else self._afresh(strategy, point)

    def _afresh(self, strategy: Strategy, point: Iterate) -> Place:
        self._idle, self._recent = Idle(), deque[float](maxlen=_ITERATIONS)
        given = self.course.settings.parameters
        own = Parameters(deadline=given.deadline, is_small=given.is_small, is_tiny=given.is_tiny)
        return Place(point, strategy.rules(own))

    def outcome(self) -> Attempt:
        """A descent that is stuck settles for weaker evidence."""
        found = self.surest.conflict
        if self.best.result is not Result.STALLED or found is None:
            return self.best
        holds = found.doubt <= self.tolerance**0.5 and self.surest.beats(self.best)
        is_linear = self.course.scaled.is_linear  # then small forces only mean a distant solution
        return self.surest if holds and (found.cancels or not is_linear) else self.best

    def _is_over(self) -> bool:
        recent = self._recent
        slow = len(recent) == _ITERATIONS and recent[-1] > STILL * recent[0]
        return self.best.result is not Result.STALLED or (slow and not self.patient)

    def _should_stop(self, point: Iterate, step: Step | None) -> bool:
        assert isinstance(point.evaluation, Relaxed)
        here, monitor, form = point.evaluation.inner, self.course.monitor, point.form
        assert isinstance(here, ScaledEvaluation)
        found = conflict(monitor.gauge, here, point.multipliers)
        now = Attempt(Result.STATIONARY, here, _violation(monitor.scaled, here), found)
        if now.violation <= self.best.violation:
            self.best = Attempt(Result.STALLED, here, now.violation)
        if self.surest.conflict is None or found.doubt < self.surest.conflict.doubt:
            self.surest = now
        self._recent.append(self.best.violation)
        if monitor.check_restoration(here, step):
            self.best = self.best._replace(result=Result.STOPPED)
        elif now.violation <= self.goal:
            self.best = self.best._replace(result=Result.RESTORED)
        elif found.doubt <= self.tolerance and found.cancels:
            self.best = now
        form.tolerance = _FINER * self.tolerance * point.evaluation.f
        form.gap_tolerance = form.tolerance / self.problem.bounds.size
        return self._is_over() or self._idle(point, step, found.doubt, point.violation)


def _violation(model: Model, here: Evaluation) -> float:
    return norm(model.rows.excess(here.c))
