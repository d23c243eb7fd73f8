"""A whole run, as the loop and the phases that follow each time that it stops."""

from .._formulation.equalities import Iterate
from .._linalg.kkt import NoFactor
from .._linalg.projectors import ProjectorFactory
from .._model.horizon import HorizonReached
from .._optimality.conflict import conflict
from .._optimality.judge import Verdict
from .._solver.loop import Place
from .confirmation import Confirmation
from .course import Course
from .monitor import Fenced, Monitor, Paused
from .recovery import Recovery
from .rescaling import admit_limits, is_outgrown, rescale, stands
from .start import first_point
from .status import Status

_MOST_FRUITLESS = 50  # loops in a row without an iteration: far more than all remedies take
_MOST_RESCALINGS = 3  # a minimum of zero at the origin would ask for them without end


class Run:
    """What it remembers across an iteration is in attributes, so that it can be stored."""

    def __init__(self, monitor: Monitor, projectors: ProjectorFactory) -> None:
        self.monitor, self.projectors = monitor, projectors
        self._rescalings = 0
        self._earlier: object = None  # the evidence with which it ended in the last units

    def __call__(self, place: Place | None = None) -> Status:
        """From the start, or from the place at which it was stored."""
        monitor = self.monitor
        while True:
            try:
                status = self._phases(place)
            except Paused:
                return Status.ITERATION_LIMIT
            except (HorizonReached, Fenced) as reason:
                # Limits that were left out, or rows that serve as bounds, join on the way.
                admit_limits(monitor, isinstance(reason, HorizonReached))
            else:
                if self._keeps_earlier(status):
                    return Status.CONVERGED
                if self._rescalings == _MOST_RESCALINGS or not is_outgrown(monitor, status):
                    return status
                self._earlier = monitor.evidence
                self._rescalings += 1
                rescale(monitor)
            place = None

    def _keeps_earlier(self, status: Status) -> bool:
        """Whether new units have only confirmed the solution that was found in the old ones.

        A run that was cut short confirms nothing.
        """
        verdict = self._earlier
        if not isinstance(verdict, Verdict) or status not in (Status.CONVERGED, Status.STALLED):
            return False
        confirmed = stands(verdict.candidate, self.monitor)
        if confirmed and status is not Status.CONVERGED:
            self.monitor.claim(verdict)
        return confirmed

    def _phases(self, place: Place | None) -> Status:
        monitor = self.monitor
        if monitor.scaled.free.size == 0:
            if monitor.best.violation <= monitor.settings.tolerances.loosest_ctol:
                return Status.CONVERGED
            start = monitor.scaled.start
            monitor.evidence = conflict(monitor.gauge, start, monitor.scaled.rows.excess(start.c))
            return Status.INFEASIBLE

        if place is None:
            self.course = course = Course(monitor, self.projectors)
            course.adopt(course.strategies[0])
            self._recovery, self._confirmation = Recovery(course), Confirmation(course)
        with self.course.model.own_errors_caught():
            resumed = place and (
                self._recovery.resume(place) or self._after(self.course.loop(place))
            )
            point, fruitless = resumed or first_point(self.course), 0
            while monitor.status is None and fruitless < _MOST_FRUITLESS:
                before = monitor.nit
                point = self._after(self.course.iterate(point))
                fruitless = fruitless + 1 if monitor.nit == before else 0
        return self._confirmation.conclude()

    def _after(self, point: Iterate) -> Iterate:
        """The point to go on from, once the loop has stopped at this one."""
        if self.monitor.status is not None:
            return point
        try:
            found = self.course.verdict or self._recovery.recover(point)
            return self._confirmation.confirm(point, found) if isinstance(found, Verdict) else found
        except NoFactor:
            return self._recovery.drop_strategy(point)
