"""A whole run, as a few phases and the outcomes that lead from one to the next."""

from .._linalg.projectors import ProjectorFactory
from .._model.horizon import HorizonReached
from .._optimality.conflict import conflict
from .._optimality.judge import Verdict
from .confirmation import Confirmation
from .course import Course, Outcome
from .monitor import Fenced, Monitor
from .recovery import Recovery
from .rescaling import admit_limits, is_outgrown, rescale, stands
from .start import first_point
from .status import Status

_MOST_FRUITLESS = 100  # phases in a row without an iteration: far more than all remedies take
_MOST_RESCALINGS = 3  # a minimum of zero at the origin would ask for them without end


def run(monitor: Monitor, projectors: ProjectorFactory) -> Status:
    status = _with_new_limits(monitor, projectors)
    for _ in range(_MOST_RESCALINGS):
        if not is_outgrown(monitor, status):
            break
        verdict = monitor.evidence
        rescale(monitor)
        status = _with_new_limits(monitor, projectors)
        if (
            isinstance(verdict, Verdict)
            and status is not Status.CALLBACK
            and stands(verdict.candidate, monitor)
        ):
            if status is not Status.CONVERGED:
                monitor.claim(verdict)
            return Status.CONVERGED
    return status


def _with_new_limits(monitor: Monitor, projectors: ProjectorFactory) -> Status:
    """Limits that were left out, or rows that serve as bounds, may join on the way."""
    far = False
    while True:
        try:
            return _phases(monitor, projectors)
        except (HorizonReached, Fenced) as reason:
            far |= isinstance(reason, HorizonReached)
            admit_limits(monitor, far)


def _phases(monitor: Monitor, projectors: ProjectorFactory) -> Status:
    if monitor.scaled.free.size == 0:
        if monitor.best.violation <= monitor.settings.tolerances.loosest_ctol:
            return Status.CONVERGED
        start = monitor.scaled.start
        monitor.evidence = conflict(monitor.gauge, start, monitor.scaled.rows.excess(start.c))
        return Status.INFEASIBLE

    course = Course(monitor, projectors)
    confirmation = Confirmation(course)
    phases = {
        Outcome.GO_ON: course.iterate,
        Outcome.STUCK: Recovery(course).recover,
        Outcome.SOLVED: confirmation.confirm,
    }
    outcome, fruitless = Outcome.GO_ON, 0
    with course.model.own_errors_caught():
        point = first_point(course)
        while outcome is not Outcome.ENDED and fruitless < _MOST_FRUITLESS:
            before = monitor.nit
            outcome, point = phases[outcome](point)
            fruitless = fruitless + 1 if monitor.nit == before else 0
    return confirmation.conclude()
