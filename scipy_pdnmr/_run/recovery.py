"""The phase after the loop gets stuck: remedies, from the cheapest on, until one applies."""

import math

from .._formulation.equalities import Iterate
from .._linalg.arrays import largest, norm
from .._linalg.margins import BEYOND_DOUBT
from .._model.lengths import PUSH
from .._optimality.grade import Grade
from .._optimality.judge import Verdict, passes, passes_ftol
from .._optimality.kinks import has_kink
from .._solver.loop import Place
from .course import Course
from .restoration import Restoration, Result
from .start import first_point
from .status import Status
from .watch import Rigid, Stale, Stiff

_FALL = 1e-6  # of |f|: a fall that earns another try
_WOBBLE = 4  # spacings of the floats at x


class Recovery:
    """A remedy returns the point to go on from, or a verdict, or None if it does not apply."""

    def __init__(self, course: Course) -> None:
        self.course, self.monitor = course, course.monitor
        self.model, self.ctol = course.model, course.settings.tolerances.loosest_ctol
        self._restoration = Restoration(course)
        self._waiting: Iterate | None = None  # the stuck point, while a restoration runs
        self._retried_at = math.inf, math.inf  # the error and f when the rules last started afresh
        self._remedies = (
            (self._sharper_differences, self._lower_mu)
            if course.settings.as_printed
            else (
                self._drop_if_unfit,
                self._accept,
                self._kink,
                self._give,
                self._sharper_differences,
                self._lower_mu,
                self._measured_hessian,
                self._measured_noise,
                self._restore,
                self._measured_wobble,
                self._retry,
                self._hand_over,
            )
        )

    def recover(self, point: Iterate) -> Iterate | Verdict:
        last = self.monitor.last
        self._broken = not last.is_feasible(self.ctol) and point.is_infeasible()
        self._badly = self._broken and last.scaled_violation > BEYOND_DOUBT * self.ctol
        for remedy in self._remedies:
            if found := remedy(point):
                return found
        # The run came here by choice, so a lower f elsewhere does not buy a violation.
        if last.violation <= self.ctol < self.monitor.best.violation:
            self.monitor.best = last
        return self.course.end(Status.STALLED, point)

    def resume(self, place: Place) -> Iterate | None:
        """Finish the restoration in which the run was stored, if it was in one."""
        if (point := self._waiting) is None:
            return None
        return self._restored(point, place) or self.course.end(Status.STALLED, point)

    def drop_strategy(self, point: Iterate) -> Iterate:
        """It cannot serve this problem at all."""
        self.course.unfit = True
        return self._hand_over(point) or self.course.end(Status.STALLED, point)

    def _drop_if_unfit(self, point: Iterate) -> Iterate | None:
        return self.drop_strategy(point) if self.course.unfit else None

    def _accept(self, point: Iterate) -> Iterate | Verdict | None:
        """The point may meet the tolerances, though not all that the run aimed at."""
        grade = self.monitor.grader.measured(self.monitor.last, point)
        verdict = passes(grade, point.promise, True) or passes_ftol(grade, point.promise, True)
        # Under noise no single step may show the gain that a better Hessian would.
        better = self._measured_hessian(point) if verdict and self.model.is_noisy else None
        return better or verdict

    def _sharper_differences(self, point: Iterate) -> Iterate | None:
        """Far from feasibility they seldom help, unless the line search itself has failed."""
        course = self.course
        hopeless = self._badly and (course.alarm is not None or not course.strategy.restores)
        return None if hopeless and not course.settings.as_printed else course.sharpened(point)

    def _give(self, point: Iterate) -> Iterate | None:
        """Rows that are almost dependent force tiny steps. The projected step bears them best."""
        if self.course.strategy.restores:
            return self.course.stabilised(point) if point.is_degenerate(Rigid.RATIO) else None
        self._badly |= (stiff := point.is_degenerate(Stiff.RATIO))
        return self._hand_over(point) if stiff else None

    def _lower_mu(self, point: Iterate) -> Iterate | None:
        blocked = self._broken and point.has_duals and not self.course.settings.as_printed
        return None if blocked else point.with_lower_mu()

    def _kink(self, point: Iterate) -> Iterate | None:
        """No better derivative helps at a kink."""
        settled = not self._badly and point.barrier_parameter <= point.form.gap_tolerance
        self.monitor.kink = settled and has_kink(self.monitor.last)
        return self.course.end(Status.STALLED, point) if self.monitor.kink else None

    def _measured_hessian(self, point: Iterate) -> Iterate | None:
        if self._badly or not self.model.curvature.improve():
            return None
        return point.renewed(point.evaluation)

    def _measured_noise(self, point: Iterate) -> Iterate | None:
        return None if self._badly else self.course.with_noise(point)

    def _restore(self, point: Iterate) -> Iterate | None:
        """Start afresh from a less infeasible point, or end the run."""
        course, monitor = self.course, self.monitor
        if not self._broken:
            return None
        if not course.strategy.restores:
            return self._hand_over(point)
        # The objective has led away from feasibility, so a merit weighs the violation more for now.
        course.least_pi = norm(point.g) / monitor.last.scaled_violation
        self._restoration.begin(point.evaluation)
        return self._restored(point, None)

    def _restored(self, point: Iterate, place: Place | None) -> Iterate | None:
        course, monitor, self._waiting = self.course, self.monitor, point
        result, here, _, conflict = self._restoration.finish(place)
        self._waiting = None
        if result is not Result.STOPPED and here.is_defined() and here.is_smooth():
            reached = monitor.assess(here, 0 * here.c)
            if result is Result.RESTORED:  # a push beyond the violation would undo the restoration
                push = min(PUSH, max(reached.scaled_violation, self.model.eps**0.5))
                return course.form.start(here, push)
            # Blind differences must not pass for an infeasible problem.
            unsure = self.model.is_noisy or self.model.seems_noisy(reached.evaluation)
            if unsure and self.model.finds_noise(reached.evaluation):
                return course.redone(point)
            if conflict and not monitor.lowest and not reached.is_feasible(self.ctol):
                monitor.status, monitor.best = Status.INFEASIBLE, reached
                monitor.evidence = conflict
        handed = self._hand_over(point) if monitor.status is None else None
        return handed or self.course.end(Status.STALLED, point)

    def _measured_wobble(self, point: Iterate) -> Iterate | Verdict | None:
        """An exact gradient may still be noisy, which shows in its change over a few floats."""
        scaled, last, here = self.course.scaled, self.monitor.last, point.evaluation
        if self.model.differenced or self.course.settings.tolerances.gtol_given:
            return None
        step = _WOBBLE * scaled.eps * (here.x + scaled.origin) * scaled.space.signs(here.x.shape[0])
        there = scaled.at(scaled.bounds.nearest(here.x + step))
        if not (there.is_defined() and there.is_smooth()):
            return None
        wobble = 2 * largest(there.g + there.J.tdot(last.v) - last.r)
        grade = Grade(last, self.monitor.grader.grade.stiffness, wobble)
        return passes(grade, point.promise, stuck=True)

    def _retry(self, point: Iterate) -> Iterate | None:
        """Remembered lengths, or a stale model of the Hessian, may be all that is in the way."""
        (error, f), here, grade = self._retried_at, point.evaluation, self.monitor.grader.grade
        self._retried_at = min(error, grade.error), min(f, here.f)
        fall = f - here.f > _FALL * abs(here.f) + BEYOND_DOUBT * point.f_noise
        if not (grade.error < 0.5 * error or (fall and type(self.course.alarm) is Stale)):
            return None
        self.model.curvature.forget()
        return point.renewed(here)

    def _hand_over(self, point: Iterate) -> Iterate | None:
        """To the next strategy: from here, unless this one has led to an infeasible dead end."""
        course = self.course
        later = course.strategies[course.strategies.index(course.strategy) + 1 :]
        others = [each for each in later if course.unfit or each.step != course.strategy.step]
        if not others:
            return None
        unused = course.unfit and self.monitor.nit == 0
        course.adopt(others[0])
        self._retried_at = math.inf, math.inf
        if unused:
            return first_point(course)
        start = course.scaled.start if self._badly else point.evaluation
        return course.form.start(start)
