"""The state that the phases of a run share: the strategy in use, its form, and the loop itself."""

from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from .._formulation.equalities import Iterate
from .._linalg.arrays import at_most, largest
from .._linalg.kkt import NoFactor
from .._linalg.projectors import ProjectorFactory
from .._optimality.verdict import Verdict
from .._solver.loop import solve
from .._solver.point import Point
from .._solver.rules import Step
from .monitor import Monitor
from .plan import Strategy, plan
from .watch import Detector

_FINER = 0.1  # of the gradient in hand: how accurately to solve when only the promise is too large


class Outcome(Enum):
    """How a phase ends, and so which comes next."""

    GO_ON = auto()  # iterate from this point
    SOLVED = auto()  # the point passes the stopping test
    STUCK = auto()  # the loop can go no further from this point
    ENDED = auto()  # the monitor has a status


class State(NamedTuple):
    outcome: Outcome
    point: Iterate


class Course:
    def __init__(self, monitor: Monitor, projectors: ProjectorFactory) -> None:
        self.monitor, self.settings, self.judge = monitor, monitor.settings, monitor.judge
        self.scaled, self.model, self._projectors = monitor.scaled, monitor.scaled.model, projectors
        self.strategies = plan(self.scaled, self.settings)
        self.least_pi = 0.0
        self.verdict = monitor.best  # of the last iterate
        self.alarm: Detector | None = None  # the one that stopped the loop
        self.unfit = False  # the strategy cannot serve this problem at all
        self.adopt(self.strategies[0])

    def adopt(self, strategy: Strategy) -> None:
        self.strategy, self.unfit = strategy, False
        self.model.use_dense_models(strategy.is_dense)
        self.form = strategy.form(self.scaled, self._projectors, self.settings.mu)
        self.form.gap_tolerance = self.settings.tolerances.gtol**2
        weights = 1.0 if self.scaled.row_scale is None else at_most(self.scaled.row_scale, 1.0)
        self.form.row_tolerance = self.settings.tolerances.ctol * weights

    def can_give(self) -> bool:
        """Whether the problem has equalities alone, so that `Stabilised` can present it."""
        return (
            not self.scaled.bounds.any_finite
            and not self.judge.has_inequalities
            and not self.form.gives
        )

    def sharpened(self, point: Iterate) -> State | None:
        """The point with better first derivatives, or with its noise known, if either is news."""
        if not self.model.sharpen(self.verdict.evaluation):
            return None
        renewed = point.renewed(
            self.scaled.of(self.verdict.evaluation.without_differences(), point.evaluation.x)
        )
        return State(Outcome.GO_ON, renewed) if renewed.is_smooth() else None

    def iterate(self, point: Iterate) -> State:
        """Run the loop until the point is solved, the run is over, or the loop is stuck."""
        self._detectors, self.alarm = [make() for make in self.strategy.detectors], None
        self._point, self.verdict.test, self.unfit = point, None, True
        parameters = replace(self.settings.parameters, least_pi=self.least_pi)
        with self.model.own_errors_caught():
            try:
                solve(point, self.strategy.rules(parameters), self._should_stop)
            except NoFactor:
                self.unfit = True
        if self.monitor.status is not None:
            return State(Outcome.ENDED, self._point)
        return State(Outcome.STUCK if self.verdict.test is None else Outcome.SOLVED, self._point)

    def _should_stop(self, point: Point, step: Step | None) -> bool:
        assert isinstance(point, Iterate)
        self.verdict = verdict = self.monitor.check(point, step)
        self._point, self.unfit = point, False
        if verdict.test is not None or self.monitor.status is not None:
            return True
        self._pass_on_tolerances(point, verdict)
        alarms = [
            d for d in self._detectors if d(point, step, verdict.error, verdict.scaled_violation)
        ]
        self.alarm = alarms[0] if alarms else None
        return bool(alarms)

    def _pass_on_tolerances(self, point: Iterate, verdict: Verdict) -> None:
        """Tell the form how far its inner solves, and its barrier parameter, need to go."""
        scales, t = self.judge.last, self.settings.tolerances
        tolerance = t.gtol * min(scales.variation, scales.f) / largest(scales.sizes)
        gap = self.judge.allowed_gap()
        if verdict.error <= t.gtol:
            tolerance = min(tolerance, _FINER * largest(verdict.r))
        if t.gtol_given:
            gap = min(gap, t.gtol * self.scaled.f_scale)
        point.form.tolerance, point.form.gap_tolerance = tolerance, gap
        point.form.is_accurate = verdict.error <= t.gtol and self.judge.is_feasible(verdict, t.ctol)
