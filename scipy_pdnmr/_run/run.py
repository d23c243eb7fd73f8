"""A whole run, as a few phases and the outcomes that lead from one to the next."""

from contextlib import suppress

from .._linalg.projectors import ProjectorFactory
from .._model.horizon import HorizonReached
from .confirmation import Confirmation
from .course import Course, Outcome
from .monitor import Monitor
from .recovery import Recovery
from .rescaling import admit_far_limits, is_outgrown, rescale, stands
from .start import first_point
from .status import Status

_MOST_FRUITLESS = 100  # phases in a row without an iteration: far more than all remedies take
_MOST_RESCALINGS = 3  # a minimum of zero at the origin would ask for them without end


def run(monitor: Monitor, projectors: ProjectorFactory) -> Status:
    status = _with_far_limits(monitor, projectors)
    for _ in range(_MOST_RESCALINGS):
        if not is_outgrown(monitor, status):
            break
        solution = monitor.best if status is Status.CONVERGED else None
        rescale(monitor)
        status = _with_far_limits(monitor, projectors)
        if solution and status is not Status.CALLBACK and stands(solution, monitor):
            monitor.finish(Status.CONVERGED, None if status is Status.CONVERGED else solution)
            return Status.CONVERGED
    return status


def _with_far_limits(monitor: Monitor, projectors: ProjectorFactory) -> Status:
    with suppress(HorizonReached):
        return _phases(monitor, projectors)
    admit_far_limits(monitor)
    return _phases(monitor, projectors)


def _phases(monitor: Monitor, projectors: ProjectorFactory) -> Status:
    if monitor.scaled.free.size == 0:
        feasible = monitor.best.violation <= monitor.settings.tolerances.loosest_ctol
        return Status.CONVERGED if feasible else Status.INFEASIBLE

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
