"""The first iterate: cold, or near the limits if x0 comes from an earlier solution."""

from .._formulation.equalities import Iterate
from .._formulation.scaling import ScaledEvaluation
from .._linalg.arrays import Array, at_most, highest, largest, total
from .._linalg.margins import FAIR
from .._linalg.projectors import ProjectorFactory
from .._model.lengths import TOUCHING
from .._optimality.candidate import Candidate
from .._solver.point import NEARLY_FEASIBLE
from .course import Course
from .strategies import PROJECTED

_NEARLY_SOLVED = 0.1  # of the gradient: with less unbalanced, x0 may be an earlier solution
_ROOM = 1e-2  # mu over the squared residual: as much room as the change of the problem calls for
_LEAST_MU = 1e-13


def first_point(course: Course) -> Iterate:
    scaled, form, warm = course.scaled, course.form, course.settings.warm_start
    if course.strategy is PROJECTED and form.can_give:
        point = form.start(scaled.start)
        return course.stabilised(point) if point.would_stray() else point
    if warm is not None:
        rows = scaled.f_scale * warm.rows / (1 if scaled.row_scale is None else scaled.row_scale)
        return _resumed(
            course, course.monitor.assess(scaled.start, rows), rows, warm.mu * scaled.f_scale
        )
    here = _own_start(course) if form.has_limits and not course.settings.as_printed else None
    if here is None or (rows := _old_multipliers(course, here)) is None:
        return form.cold_start(scaled.start)
    candidate = course.monitor.assess(here, rows)
    near = total(_unbalanced(candidate)) <= _NEARLY_SOLVED * total(abs(here.g))
    return _resumed(course, candidate, rows, 0.0) if near else form.cold_start(scaled.start)


def _own_start(course: Course) -> ScaledEvaluation | None:
    """The model at x0 itself, and not pushed inside, if that is nearly feasible."""
    scaled, x0 = course.scaled, course.settings.x0()
    here = scaled.of(course.model.at(x0)) if largest(x0 - scaled.start.user.x) else scaled.start
    near = here.is_defined() and largest(scaled.rows.excess(here.c)) <= NEARLY_FEASIBLE
    return here if near and here.is_smooth() else None


def _old_multipliers(course: Course, here: ScaledEvaluation) -> Array | None:
    """By least squares on the limits that x0 touches, if it touches any."""
    scaled, xp = course.scaled, course.scaled.space.xp
    course.monitor.assess(here, 0 * here.c)
    free = at_most(here.x - scaled.bounds.lower, scaled.bounds.upper - here.x) > TOUCHING
    touching = at_most(here.c - scaled.rows.lower, scaled.rows.upper - here.c) <= TOUCHING
    if xp.all(free) and not xp.any(touching & ~course.monitor.gauge.equal_rows):
        return None
    rows, columns = xp.astype(touching, here.x.dtype), xp.astype(free, here.x.dtype)
    projectors = ProjectorFactory(deadline=course.settings.parameters.deadline)
    projector = projectors(here.J.scaled(rows, columns), scaled.jacobian_noise)
    return rows * projector.multipliers(columns * here.g, FAIR)


def _unbalanced(candidate: Candidate) -> Array:
    slope = max(largest(candidate.here.g), candidate.scaled.f_unit)
    return at_most(abs(candidate.r), candidate.bound_gaps * slope)


def _resumed(course: Course, candidate: Candidate, rows: Array, mu: float) -> Iterate:
    slack = highest(at_most(abs(rows), candidate.row_gaps))  # a limit has receded
    change = min(max(largest(_unbalanced(candidate)), candidate.scaled_violation, slack), 1.0)
    mu = min(max(mu, _ROOM * change**2, _LEAST_MU), course.settings.mu)
    return course.form.resume(candidate.here, rows, mu)
