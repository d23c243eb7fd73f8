"""The phase after a point passes the stopping test: doubts, and then a last polish."""

import math

from .._formulation.equalities import Iterate
from .._formulation.scaling import ScaledEvaluation
from .._formulation.stabilised import Stabilised
from .._linalg.arrays import dot, largest
from .._linalg.kkt import NoFactor
from .._model.model import Evaluation, is_small, shaken
from .._optimality.probes import DenseProber, Prober
from .._optimality.tolerances import Test
from .._optimality.verdict import Verdict
from .course import Course, Outcome, State
from .status import Status

_SECOND_OPINION = 20  # iterations for a run that only checks a solution
_UNMOVED = 1e-6  # of the sizes: as far as the errors of differences lead from a stationary start
_SUSPECT = 1e5  # multipliers, as a multiple of the gradient
_DWARFED = 1e-6  # of its variation: an f below this, unless it is as good as zero, raises doubt
_RISE = 1e-4  # of the scale of f: a rise above a feasible start that shows a lost basin
_WEAKER = 1e-3  # mu, relative to that rise or to the first mu, for a run that stays in its basin


class Confirmation:
    """A doubt returns the state to go on from, or None if it has no ground.

    `held` is a solution to fall back on, while the run looks for a better one.
    """

    def __init__(self, course: Course) -> None:
        self.course, self.monitor, self.judge = course, course.monitor, course.judge
        self.held: Verdict | None = None
        self._polishes = False  # the run goes on from `held` only to refine it
        self._refuted_at: float | None = None  # f, where a lower point was last found
        self._refuted_in = -1  # and the iteration
        self._feasible_start = (
            self.monitor.best.violation <= course.settings.tolerances.loosest_ctol
        )
        self._doubts = (
            (self._rough_differences,)
            if course.settings.as_printed
            else (
                self._rough_differences,
                self._dependent_rows,
                self._lost_basin,
                self._stiff_direction,
                self._lower_point,
                self._stationary_start,
                self._not_on_bounds,
            )
        )

    def confirm(self, point: Iterate) -> State:
        for doubt in self._doubts:
            if state := doubt(point):
                return state
        self.monitor.finish(Status.CONVERGED, self._landed(point) or self.course.verdict)
        return State(Outcome.ENDED, point)

    def conclude(self) -> Status:
        """The run's status, once the solution that was held has been weighed against its end."""
        monitor, held = self.monitor, self.held
        if held is not None and monitor.status is not Status.CALLBACK:
            slack = self.judge.allowed_fall(held, 1.0)
            if monitor.status is not Status.CONVERGED and self._is_refuted(held):
                return Status.STALLED
            if monitor.status is not Status.CONVERGED or monitor.best.here.f > held.here.f + slack:
                monitor.finish(Status.CONVERGED, held)
        return Status.STALLED if monitor.status is None else monitor.status

    def _is_refuted(self, held: Verdict) -> bool:
        """Whether a few last steps from it, meant as a polish, have led clearly lower."""
        best = self.monitor.best
        lower = best.here.f < held.here.f - _RISE * max(abs(held.here.f), self.judge.last.f)
        return self._polishes and lower and best.violation <= held.violation

    def _hold(self, iterations: float) -> bool:
        """Keep the solution in hand, if the run has not yet had its one second opinion."""
        monitor = self.monitor
        if self.held is not None or monitor.nit >= monitor.maxiter:
            return False
        self.held = self.course.verdict.kept()
        monitor.maxiter = min(monitor.maxiter, monitor.nit + iterations)
        return True

    def _rough_differences(self, point: Iterate) -> State | None:
        """The noise of forward differences is no excuse, and all zeros prove nothing."""
        model, verdict = self.course.model, self.course.verdict
        unprobed = not self._is_small() or self._refuted_at is not None  # or probes saw a slope
        blank = model.differenced and not largest(verdict.here.g) and unprobed
        rough = verdict.test is Test.NOISE and model.provisional
        return self.course.sharpened(point) if rough or blank else None

    def _dependent_rows(self, point: Iterate) -> State | None:
        """Rows that are almost dependent balance any gradient."""
        course = self.course
        if not (
            point.is_degenerate(_SUSPECT)
            and largest(point.evaluation.g)
            and course.can_give()
            and self._hold(_SECOND_OPINION)
        ):
            return None
        course.adopt(course.strategies[-1])
        course.form = Stabilised(course.form)
        return State(Outcome.GO_ON, course.form.start(point.evaluation))

    def _lost_basin(self, point: Iterate) -> State | None:
        """The barrier has pushed the run out of a better basin."""
        course, start = self.course, self.course.scaled.start
        rise = (
            point.evaluation.f - start.f - _RISE * max(self.judge.last.f, self.judge.last.variation)
        )
        if not (point.has_duals and rise > 0 and self._feasible_start and self._hold(math.inf)):
            return None
        return State(
            Outcome.GO_ON, course.form.centred_start(start, _WEAKER * min(rise, course.settings.mu))
        )

    def _stiff_direction(self, point: Iterate) -> State | None:
        """A huge penalty term inflates the scale of f, and teaches a model too much curvature."""
        course, verdict, judge = self.course, self.course.verdict, self.judge
        f, zero = abs(verdict.here.f), judge.allowed_fall(verdict) + judge.f_noise(verdict)
        doubted = course.strategy.is_dense and course.settings.second_order
        dwarfed = zero < f < _DWARFED * judge.last.variation and verdict.test is not Test.FTOL
        if not (doubted and dwarfed and self._hold(_SECOND_OPINION)):
            return None
        judge.most_fall, self._polishes = course.settings.tolerances.gtol * f, True
        course.model.improve_hessian()
        sharper = course.sharpened(point) if course.model.provisional else None
        return sharper or State(Outcome.GO_ON, point.renewed(point.evaluation))

    def _is_small(self) -> bool:
        return is_small(self.course.model, self.course.scaled.start.J)

    def _lower_point(self, point: Iterate) -> State | None:
        """Look for negative curvature, and for a slope that the model has missed."""
        course, verdict, model = self.course, self.course.verdict, self.course.model
        # A model that is far too stiff inflates the scale of f, and must not shield itself so.
        seen = max(abs(verdict.here.f), abs(course.scaled.start.f)) or math.inf
        fall = min(self.judge.allowed_fall(verdict), course.settings.tolerances.gtol * seen)
        if verdict.test is Test.FTOL:
            fall = max(fall, self.judge.ftol(verdict) / 3)
        if not course.settings.second_order or (
            self._refuted_at is not None and verdict.here.f > self._refuted_at - fall
        ):
            return None
        if self._is_small():
            lower = DenseProber(self.judge, verdict, fall).search(
                point.H.matrix(point.evaluation.x), model.knows_curvature
            )
        else:
            try:
                lower = self._bent(point, Prober(self.judge, verdict, fall))
            except NoFactor:
                course.unfit = True
                return State(Outcome.STUCK, point)
        if lower is None:
            return None
        again, self._refuted_at = self._refuted_at is not None, verdict.here.f
        self.monitor.assess(lower, verdict.v)
        # Differences are blind if they are all zero, or give no step between two lower points.
        idle, self._refuted_in = self._refuted_in == self.monitor.nit, self.monitor.nit
        if model.differenced and (idle or not (largest(verdict.here.g) or largest(lower.g))):
            if not model.sharpen(verdict.evaluation):
                self.monitor.finish(Status.STALLED)
                return State(Outcome.ENDED, point)
            lower = course.scaled.of(lower.user.without_differences(), lower.x)
        if again:
            model.improve_hessian()
        mu = _WEAKER * min(course.settings.mu, _WEAKER * self.judge.last.variation)
        return State(Outcome.GO_ON, course.form.resume(lower, verdict.v, mu))

    def _bent(self, point: Iterate, prober: Prober) -> ScaledEvaluation | None:
        model = self.course.model
        if model.improve_hessian():
            point = point.renewed(point.evaluation)
        if not model.knows_curvature:
            return None
        direction, products = point.bend()
        self.monitor.products += products
        return None if direction is None else prober.along(direction)

    def _stationary_start(self, point: Iterate) -> State | None:
        """With no Hessian and no step taken, nothing has tested the curvature."""
        course, settings = self.course, self.course.settings
        moved = largest((point.evaluation.x - course.scaled.start.x) / course.verdict.sizes)
        tested = course.model.knows_curvature or self._is_small() or moved > _UNMOVED
        if tested or settings.warm_start or not (settings.second_order and self._hold(math.inf)):
            return None
        there = shaken(course.scaled, point.evaluation)
        return State(Outcome.GO_ON, course.form.start(there)) if there.is_smooth() else None

    def _not_on_bounds(self, point: Iterate) -> State | None:
        """After the barrier has stood in for the working set, that ends the run after all."""
        course = self.course
        first = course.strategies[0]
        if not (first.is_dense and point.has_duals and self._hold(_SECOND_OPINION / 4)):
            return None
        self.held = self._landed(point) or self.held
        self._polishes = True
        course.adopt(first)
        course.model.improve_hessian()
        here, scaled = point.evaluation, course.scaled
        there: Evaluation = scaled.at(
            scaled.bounds.nearest(here.x + 2 * course.verdict.bound_distances)
        )
        there = there if there.is_defined() and there.is_smooth() else here
        return State(Outcome.GO_ON, course.form.resume(there, point.multipliers, 0.0))

    def _landed(self, point: Iterate) -> Verdict | None:
        """Close the gaps that a barrier leaves at active bounds, if the point stays solved."""
        before = self.course.verdict
        if not point.has_duals or self.course.settings.as_printed or before.test is Test.FTOL:
            return None
        there = point.landed(before.bound_distances)
        if not (isinstance(there, ScaledEvaluation) and there.is_defined()):
            return None
        correction = 2 * dot(abs(point.multipliers), abs(point.c))
        if there.f > point.evaluation.f + point.f_noise + correction or not there.is_smooth():
            return None  # a gap that only looked small
        after = self.judge(there, point.multipliers)
        after.test = self.judge.passes(after, point, stuck=True)
        after.test = after.test and before.test
        return after if after.test and not after.breaks_inequality else None
