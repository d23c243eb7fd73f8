"""The phase after a point passes the stopping test: a search for evidence against it."""

import math

from .._formulation.barrier import BarrierIterate
from .._formulation.equalities import Iterate
from .._formulation.scaling import ScaledEvaluation
from .._linalg.arrays import dot, largest
from .._optimality.candidate import Candidate
from .._optimality.dense_probes import DenseSearch
from .._optimality.grade import MOST_NOISE, Grade
from .._optimality.judge import Verdict, passes
from .._optimality.probes import Search, margin
from .._optimality.tolerances import Test
from .course import Course
from .status import Status
from .strategies import ACTIVE_SET

_SECOND_OPINION = 20  # iterations for a run that only checks a solution
_SUSPECT = 1e5  # multipliers, as a multiple of the gradient
_WEAKER = 1e-3  # mu, relative to the first mu or the fall to a lower point, so as to stay there


class Confirmation:
    """A doubt returns the point to go on from, or None if it has no ground.

    `held` is a solution to fall back on, while the run looks for a better one.
    """

    def __init__(self, course: Course) -> None:
        self.course, self.monitor = course, course.monitor
        self.held: Verdict | None = None
        self._refuted_at = math.inf  # f, where a probe last found a lower point
        self._refuted_in = -1  # and the iteration
        self._revisited: Candidate | None = None

    def confirm(self, point: Iterate, verdict: Verdict) -> Iterate:
        doubts = self._rough_differences, self._dependent_rows, self._lower_point, self._seen_lower
        for doubt in doubts[: 1 if self.course.settings.as_printed else None]:
            if following := doubt(point, verdict):
                return following
        self.monitor.claim(self._landed(point, verdict) or verdict)
        return point

    def conclude(self) -> Status:
        """The run's status, once the solution that was held has been weighed against its end."""
        monitor, held = self.monitor, self.held
        status = Status.STALLED if monitor.status is None else monitor.status
        if held is None or status is Status.CALLBACK:
            return status
        if self._lower_than(held):  # the limit on a second opinion is not the user's
            cut_short = status is Status.ITERATION_LIMIT and monitor.nit < monitor.settings.maxiter
            return Status.STALLED if cut_short else status
        worse = monitor.best.here.f > held.candidate.here.f + held.grade.gtol * held.grade.f
        if worse or status is not Status.CONVERGED:
            monitor.claim(held)
        return Status.CONVERGED

    def _rough_differences(self, point: Iterate, verdict: Verdict) -> Iterate | None:
        """Zeros prove nothing, noise changes with x, and forward differences are no excuse."""
        model, candidate = self.course.model, verdict.candidate
        blank = not largest(candidate.here.g) and model.seems_noisy(candidate.evaluation)
        if (blank or model.is_noisy) and (redone := self.course.with_noise(point)):
            return redone
        if verdict.grade.is_inflated and model.curvature.improve():
            return self.course.sharpened(point) or point.renewed(point.evaluation)
        # At a vertex the multipliers balance any gradient, and its error may have set their signs.
        unsure = verdict.grade.noise_share > MOST_NOISE
        return self.course.sharpened(point) if unsure or verdict.test is Test.NOISE else None

    def _dependent_rows(self, point: Iterate, verdict: Verdict) -> Iterate | None:
        """Rows that are almost dependent balance any gradient, so get a second opinion."""
        if self.held or self.monitor.is_spent or not point.is_degenerate(_SUSPECT):
            return None
        self.held, self.monitor.cap = verdict, self.monitor.nit + _SECOND_OPINION
        return self.course.stabilised(point)

    def _lower_point(self, point: Iterate, verdict: Verdict) -> Iterate | None:
        """Probe for a slope that the test has missed, and for negative curvature."""
        course, monitor, model = self.course, self.monitor, self.course.model
        candidate = verdict.candidate
        # A run that comes back from a probe's point has shown that its fall was not to be had.
        if not course.settings.second_order or candidate.here.f > self._refuted_at:
            return None
        lower = self._probed(point, verdict)
        if lower is None:
            return None
        monitor.assess(lower, candidate.v)
        again, idle = self._refuted_at < math.inf, self._refuted_in == monitor.nit
        fall = min(margin(verdict), max(candidate.here.f - lower.f, 0.0) or math.inf)
        monitor.settled, self._refuted_in = fall, monitor.nit
        self._refuted_at = candidate.here.f - fall / 2
        if again and model.sharpen():
            lower, idle = course.scaled.of(lower.user.without_differences(), lower.x), False
        if again and not model.curvature.improve() and idle:
            return course.end(Status.STALLED, point)
        mu = _WEAKER * min(course.settings.mu, _WEAKER * verdict.grade.variation)
        return course.form.resume(lower, candidate.v, mu)

    def _probed(self, point: Iterate, verdict: Verdict) -> ScaledEvaluation | None:
        course, here = self.course, point.evaluation
        model, plan, strategy = course.model, course.settings.plan, course.strategy
        small = plan.is_small and model.space.on_host and here.J.is_explicit
        if small or strategy is ACTIVE_SET or (strategy.is_dense and model.lacks_hessians):
            return DenseSearch(verdict).everywhere(
                point.H.matrix(), model.knows_curvature, plan.shape
            )
        point = point.renewed(here) if model.curvature.improve() else point
        if not model.knows_curvature:
            return Search(verdict).refutation()
        if point.barrier_parameter > verdict.grade.gtol * verdict.grade.f:
            # The barrier's own curvature would hide that of the problem.
            mu = verdict.fall / self.monitor.gauge.limits
            point = point.form.resume(here, verdict.candidate.v, mu)
        direction, products = point.bend()
        self.monitor.products += products
        return Search(verdict).refutation(direction)

    def _lower_than(self, verdict: Verdict) -> Candidate | None:
        lowest, grade = self.monitor.lowest, verdict.grade
        least = max(margin(verdict), grade.gtol * grade.f)
        return lowest if lowest and verdict.candidate.lies_above(lowest, least) else None

    def _seen_lower(self, point: Iterate, verdict: Verdict) -> Iterate | None:
        """A barrier or a long step may have left a better basin."""
        course, lowest = self.course, self._lower_than(verdict)
        if lowest is None:
            return None
        if redone := course.with_noise(point):
            return redone
        if lowest is self._revisited:
            return course.end(Status.STALLED, point)
        self._revisited, fall = lowest, verdict.candidate.here.f - lowest.here.f
        mu = _WEAKER * min(fall, course.settings.mu)
        return course.form.centred_start(lowest.here, mu)

    def _landed(self, point: Iterate, verdict: Verdict) -> Verdict | None:
        """Close the gaps that a barrier leaves at active bounds, if the point stays solved."""
        if (
            not isinstance(point, BarrierIterate)
            or self.course.settings.as_printed
            or verdict.test is Test.FTOL
        ):
            return None
        there = point.landed(verdict.candidate.bound_distances)
        if not (isinstance(there, ScaledEvaluation) and there.is_defined()):
            return None
        correction = 2 * dot(abs(point.multipliers), abs(point.c))
        if there.f > point.evaluation.f + point.f_noise + correction or not there.is_smooth():
            return None  # a gap that only looked small
        after = Candidate(self.monitor.gauge, there, point.multipliers, point.trend)
        grade = Grade(after, verdict.grade.stiffness)
        solved = passes(grade, point.promise, stuck=True) and not after.breaks_inequality
        return verdict._replace(grade=grade) if solved else None
