"""The first iterate: cold, or near the limits if x0 comes from an earlier solution."""

from .._formulation.equalities import Iterate
from .._formulation.scaling import ScaledEvaluation
from .._formulation.stabilised import Stabilised
from .._linalg.arrays import Array, at_most, highest, largest, total
from .._linalg.projectors import ProjectorFactory
from .._optimality.candidate import Candidate
from .course import Course
from .strategies import ACTIVE_SET

_TOUCHING = 1e-6  # of the sizes: a limit this near to x0 was active in an earlier run
_NEARLY_FEASIBLE = 1e-3  # a scaled violation, up to which x0 may be an earlier solution
_NEARLY_SOLVED = 0.1  # the same for the gradient that no limit balances, relative to all of it
_ROOM = 1e-2  # mu over the squared residual: as much room as the change of the problem calls for
_LEAST_MU = 1e-13


def first_point(course: Course) -> Iterate:
    scaled, form, warm = course.scaled, course.form, course.settings.warm_start
    if form.can_give and not course.settings.as_printed and course.strategy is not ACTIVE_SET:
        point = form.start(scaled.start)
        if not point.would_stray():
            return point
        course.form = Stabilised(form)
        return course.form.start(scaled.start)
    if warm is not None:
        rows = scaled.f_scale * warm.rows / (1 if scaled.row_scale is None else scaled.row_scale)
        return _resumed(course, scaled.start, rows, warm.mu * scaled.f_scale)
    if form.has_limits and not course.settings.as_printed:
        here = _own_start(course)
        rows = None if here is None else _old_multipliers(course, here)
        if here is not None and rows is not None:
            unbalanced = _unbalanced(course, here, rows)
            if total(unbalanced) <= _NEARLY_SOLVED * total(abs(here.g)):
                return _resumed(course, here, rows, 0.0)
    return form.cold_start(scaled.start)


def _own_start(course: Course) -> ScaledEvaluation | None:
    """The model at x0 itself, and not pushed inside, if that is nearly feasible."""
    scaled, x0 = course.scaled, course.settings.x0()
    here = scaled.start
    if largest(x0 - here.user.x) > 0:
        here = scaled.of(course.model.at(x0))
    if not here.is_defined() or largest(scaled.rows.excess(here.c)) > _NEARLY_FEASIBLE:
        return None
    return here if here.is_smooth() else None


def _old_multipliers(course: Course, here: ScaledEvaluation) -> Array | None:
    """By least squares on the limits that x0 touches, if it touches any."""
    scaled, xp = course.scaled, course.scaled.space.xp
    course.monitor.assess(here, 0 * here.c)
    free, touching = (
        xp.astype(at_most(values - limits.lower, limits.upper - values) > _TOUCHING, values.dtype)
        for values, limits in ((here.x, scaled.bounds), (here.c, scaled.rows))
    )
    touching = 1 - touching
    if not highest(1 - free) and not highest(
        touching * xp.astype(~course.monitor.gauge.equal_rows, free.dtype)
    ):
        return None
    projectors = ProjectorFactory(deadline=course.settings.parameters.deadline)
    projector = projectors(here.J.scaled(touching, free), scaled.jacobian_noise)
    return touching * projector.multipliers(free * here.g, _TOUCHING)


def _unbalanced(course: Course, here: ScaledEvaluation, rows: Array) -> Array:
    candidate = course.monitor.assess(here, rows)
    return at_most(
        abs(candidate.r), candidate.bound_gaps * max(largest(here.g), course.scaled.f_unit)
    )


def _resumed(course: Course, here: ScaledEvaluation, rows: Array, mu: float) -> Iterate:
    violation = largest(course.scaled.rows.excess(here.c))
    gaps = Candidate(course.monitor.gauge, here, rows).row_gaps
    slack = highest(at_most(abs(rows), gaps))  # a limit has receded
    change = min(max(largest(_unbalanced(course, here, rows)), violation, slack), 1.0)
    mu = min(max(mu, _ROOM * change**2, _LEAST_MU), course.settings.mu)
    return course.form.resume(here, rows, mu)
