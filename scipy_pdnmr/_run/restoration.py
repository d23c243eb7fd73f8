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
from .._model.model import Evaluation, shaken
from .._optimality.conflict import SURE, Conflict, conflict
from .._solver.loop import solve
from .._solver.point import Point
from .._solver.rules import Parameters, Step
from .course import Course
from .watch import Idle

GU=1;DA=1;NR=1
_CUT = 1e-3  # of the violation, at which the main iteration takes over again
_BETTER = 0.999  # of the violation: a point from another start that counts as better
_FIRST_GAP = 0.01  # of the violation, by which the barrier raises its minimum at first
_FINER = 1e-3  # the inner tolerance, relative to that on the evidence
_ITERATIONS, _STILL = 30, 0.9  # so many that leave this share of the violation are too slow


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


class Restoration:
    def __init__(self, course: Course) -> None:
        self.course, self.model = course, course.scaled
        self.parameters = Parameters(deadline=course.settings.parameters.deadline)
        self._strategies = [strategy for strategy in course.strategies if strategy.restores]
        self._unused_start: Evaluation | None = self.model.start
        self._goal = np.inf

    def __call__(self, here: Evaluation) -> Attempt:
        """Cut the violation deeply. The goal falls with each call, to keep a run from cycling."""
        self._goal = min(_CUT * self._violation(here), 0.5 * self._goal)
        best = self._minimise(here)
        stationary = best.result is Result.STATIONARY
        if best.result is Result.STOPPED:
            return best
        if best.violation <= _CUT * self._violation(here) and not (stationary and NR):
            return best._replace(result=Result.RESTORED)
        # This may be a saddle, such as a sphere's centre, or a pit that the objective led to.
        start, self._unused_start, near = self._unused_start, None, shaken(self.model, best.here)
        if best.conflict and _is_linear(best.conflict, best.here, near):
            return best
        others = [near] + ([] if start in (None, here) else [start])
        for there in others if stationary else reversed(others):
            if there is None or not there.J.is_finite():
                continue
            other = self._minimise(there)
            if other.result in (Result.RESTORED, Result.STOPPED):
                return other
            as_good = (
                other.conflict and not best.conflict and _BETTER * other.violation < best.violation
            )
            best = other if as_good or other.violation < _BETTER * best.violation else best
        return best

    def _violation(self, here: Evaluation) -> float:
        return norm(self.model.rows.excess(here.c))

    def _minimise(self, start: Evaluation) -> Attempt:
        try:
            with self.course.model.own_errors_caught():
                return self._iterate(start)
        except NoFactor:
            if len(self._strategies) > 1:
                del self._strategies[0]
                return self._minimise(start)
        return Attempt(Result.STALLED, start, self._violation(start))

    def _iterate(self, start: Evaluation) -> Attempt:
        problem, strategy = Feasibility(self.model, start), self._strategies[0]
        form = strategy.form(problem, ProjectorFactory(deadline=self.parameters.deadline), 0.0)
        tolerance = max(SURE, problem.eps**0.5)
        point: Iterate | None = form.centred_start(problem.start, _FIRST_GAP * problem.size)
        if GU: point.guess = problem.start.r / problem.size
        best = surest = Attempt(Result.STALLED, start, self._violation(start))

        def should_stop(point: Point, step: Step | None) -> bool:
            nonlocal best, surest
            assert isinstance(point, Iterate) and isinstance(point.evaluation, Relaxed)
            here = point.evaluation.inner
            assert isinstance(here, ScaledEvaluation)
            found = conflict(self.course.monitor.gauge, here, point.multipliers)
            now = Attempt(Result.STALLED, here, self._violation(here))
            best = min(now, best, key=lambda attempt: attempt.violation)
            if surest.conflict is None or found.doubt < surest.conflict.doubt:
                surest = now._replace(result=Result.STATIONARY, conflict=found)
            recent.append(best.violation)
            form.gap_tolerance = _FINER * tolerance * point.evaluation.f / problem.bounds.size
            problem.damping = max(DA*form.mu, self.model.jacobian_noise)
            form.tolerance = _FINER * tolerance * point.evaluation.f
            if self.course.monitor.check_restoration(here, step):
                best = best._replace(result=Result.STOPPED)
            elif now.violation <= self._goal:
                best = now._replace(result=Result.RESTORED)
            elif found.doubt <= tolerance and found.cancels:
                best = now._replace(result=Result.STATIONARY, conflict=found)
            return (
                best.result is not Result.STALLED
                or is_slow()
                or idle(point, step, found.doubt, point.violation)
            )

        def is_slow() -> bool:
            full = len(recent) == _ITERATIONS and self._unused_start is not None
            return full and not self.model.is_linear and recent[-1] > _STILL * recent[0]

        while point is not None:
            idle, recent = Idle(), deque[float](maxlen=_ITERATIONS)
            last = solve(point, strategy.rules(self.parameters), should_stop)
            assert isinstance(last, Iterate)
            if best.result is not Result.STALLED:
                return best
            point = None if is_slow() else last.with_lower_mu()
        found = surest.conflict
        if found is None or not (found.cancels or not self.model.is_linear):
            return best
        return (
            surest
            if found.doubt <= tolerance**0.5 and _BETTER * surest.violation < best.violation
            else best
        )


def _is_linear(conflict: Conflict, here: Evaluation, near: Evaluation) -> bool:
    """Whether the rows in conflict have the same slopes at both points, and these are not zero."""
    assert isinstance(here, ScaledEvaluation)
    p, error = near.x - here.x, max(here.scaled.jacobian_noise, SURE)
    same = abs(near.J.dot(p) - here.J.dot(p)) < error * here.J.reach(p)
    return bool(here.scaled.space.xp.all(same | (conflict.rows == 0)))
