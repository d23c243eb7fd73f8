"""The state that the phases of a run share: the strategy in use, its form, and the loop itself."""

from dataclasses import replace

from .._formulation.equalities import Equalities, Iterate
from .._formulation.stabilised import Stabilised
from .._linalg.arrays import largest
from .._linalg.kkt import NoFactor
from .._linalg.projectors import ProjectorFactory
from .._optimality.grade import Grade
from .._optimality.judge import Verdict
from .._solver.loop import Place, solve
from .._solver.rules import Step
from .monitor import Monitor
from .status import Status
from .strategies import PROJECTED, Strategy
from .watch import Detector

_FINER = 0.1  # of the gradient in hand: how accurately to solve when only the promise is too large


class Course:
    def __init__(self, monitor: Monitor, projectors: ProjectorFactory) -> None:
        self.monitor, self.settings = monitor, monitor.settings
        self.scaled, self.model, self._projectors = monitor.scaled, monitor.scaled.model, projectors
        self.strategies = self.settings.plan.strategies
        self.least_pi = 0.0
        self.verdict: Verdict | None = None  # on the last iterate
        self.alarm: Detector | None = None  # the one that stopped the loop
        self.unfit = False  # the strategy cannot serve this problem at all

    def adopt(self, strategy: Strategy) -> None:
        self.strategy, self.unfit, self.monitor.step = strategy, False, strategy.step
        self.model.curvature.use_rows(strategy.is_dense)
        self._present(strategy.form(self.scaled, self._projectors, self.settings.mu))

    def stabilised(self, point: Iterate) -> Iterate:
        """From this point, with some give in each row. Only the projected step can take that."""
        if self.strategy is not PROJECTED:
            self.adopt(PROJECTED)
        self._present(Stabilised(self.scaled, self._projectors))
        return self.form.start(point.evaluation)

    def _present(self, form: Equalities) -> None:
        self.form = form
        self.form.gap_tolerance = self.settings.tolerances.gtol**2
        self.form.row_tolerance = self.monitor.gauge.row_tolerance

    def end(self, status: Status, point: Iterate) -> Iterate:
        """With this status, unless the run has one already. The point is then of no more use."""
        self.monitor.status = self.monitor.status or status
        return point

    def sharpened(self, point: Iterate) -> Iterate | None:
        """The point with better first derivatives, if there are any."""
        return self.redone(point) if self.model.sharpen() else None

    def with_noise(self, point: Iterate) -> Iterate | None:
        """The point with differences that suit its noise, if a measurement of that is news."""
        return self.redone(point) if self.model.finds_noise(self.monitor.last.evaluation) else None

    def redone(self, point: Iterate) -> Iterate | None:
        """The point with its differences taken anew."""
        renewed = point.renewed(
            self.scaled.of(self.monitor.last.evaluation.without_differences(), point.evaluation.x)
        )
        return renewed if renewed.is_smooth() else None

    def iterate(self, point: Iterate) -> Iterate:
        """With rules and detectors that remember nothing."""
        self._detectors = [make() for make in self.strategy.detectors]
        parameters = replace(self.settings.parameters, least_pi=self.least_pi)
        return self.loop(Place(point, self.strategy.rules(parameters)))

    def loop(self, place: Place) -> Iterate:
        """Run the loop until the point is solved, the run is over, or the loop is stuck."""
        self._point, self.verdict, self.alarm = place.point, None, None
        self.unfit = place.step is None
        with self.model.own_errors_caught():
            try:
                solve(place, self._should_stop, self.monitor.mark)
            except NoFactor:
                self.unfit = True
        return self._point

    def _should_stop(self, point: Iterate, step: Step | None) -> bool:
        self.verdict = self.monitor.check(point, step)
        self._point, self.unfit = point, False
        if self.verdict is not None or self.monitor.status is not None:
            return True
        grade, last = self.monitor.grader.grade, self.monitor.last
        if grade.candidate is last:
            self._pass_on_tolerances(point, grade)
        error = grade.error if grade.candidate is last else 1.0
        alarms = [d for d in self._detectors if d(point, step, error, last.scaled_violation)]
        self.alarm = alarms[0] if alarms else None
        return bool(alarms)

    def _pass_on_tolerances(self, point: Iterate, grade: Grade) -> None:
        """Tell the form how far its inner solves, and its barrier parameter, need to go."""
        candidate, t = grade.candidate, self.settings.tolerances
        tolerance = t.gtol * min(grade.variation, grade.f) / largest(candidate.own_sizes)
        # The scale leaps where f counts as zero, and mu must not follow it and lift f again.
        gap = (
            t.gtol
            * grade.gap_aim
            * (min(grade.f, max(grade.level, grade.zero)) if grade.is_zero else grade.f)
        )
        if grade.error <= t.gtol:
            tolerance = min(tolerance, _FINER * largest(candidate.r))
        if t.gtol_given:
            gap = min(gap, t.gtol * self.scaled.f_scale)
        point.form.tolerance, point.form.gap_tolerance = tolerance, gap
        point.form.is_accurate = grade.error <= t.gtol and candidate.is_feasible(t.ctol)
