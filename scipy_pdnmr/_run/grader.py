"""Takes the measurements of curvature on which a grade rests, and no more often than needed."""

import math
from collections import deque

from .._formulation.equalities import Iterate
from .._linalg.arrays import Array, highest, largest
from .._optimality.candidate import Candidate
from .._optimality.grade import Grade, stiffness
from .._solver.point import NEARLY_FEASIBLE

_NEARLY = 1e3  # times gtol, from where the curvature is measured at each point if that is cheap
_FAR_ABOVE = 1e3  # times their tolerances: a violation and a mu at which no test can pass
_BENDS, _TRUST = 4, 3  # a learnt Hessian may claim this multiple of what so many steps have shown


class Grader:
    grade: Grade  # the latest

    def __init__(self) -> None:
        self.products = 0  # of the Hessian
        self._is_measured, self._cheap, self._bends = False, False, deque[float](maxlen=_BENDS)

    def __call__(self, candidate: Candidate, point: Iterate) -> Grade | None:
        """Far from a solution an older Hessian gives the scales, or the last grade stands."""
        if hasattr(self, "grade"):
            if self._cannot_pass(candidate, point):
                return None
            self._set(candidate, self.grade.stiffness, False)
            if self.grade.error > self.grade.gtol * (_NEARLY if self._cheap else 1):
                return self.grade
        return self.measured(candidate, point)

    def _cannot_pass(self, candidate: Candidate, point: Iterate) -> bool:
        """By mu alone. Its floor comes from the last grade, so f must not have changed in size.

        A learnt Hessian needs each grade all the same: that is how it is seen to go stale.
        """
        t, f, before = candidate.gauge.tolerances, candidate.here.f, self.grade.candidate.here.f
        least = max(NEARLY_FEASIBLE, _FAR_ABOVE * t.loosest_ctol) * largest(candidate.sizes)
        steady = abs(f - before) < abs(before) / 2 and candidate.scaled.knows_curvature
        is_early = point.barrier_parameter > _FAR_ABOVE * point.form.gap_tolerance
        return is_early and (candidate.scaled_violation > least or (steady and not t.ftol))

    def measured(self, candidate: Candidate, point: Iterate) -> Grade:
        if not (self._is_measured and self.grade.candidate is candidate):
            self._set(candidate, stiffness(candidate, point.H), True)
            self._cheap, self.products = point.H.cheap, self.products + (not point.H.is_small)
        return self.grade

    def _set(self, candidate: Candidate, found: Array, is_measured: bool) -> None:
        learnt = self._bends and not candidate.scaled.knows_curvature
        ceiling = _TRUST * max(self._bends) if learnt else math.inf
        self.grade, self._is_measured = Grade(candidate, found, ceiling), is_measured

    def note_step(self, last: Candidate, candidate: Candidate) -> None:
        """A model that has learnt too much curvature would make any gradient look small."""
        scaled, before, sizes = candidate.scaled, last.here, candidate.sizes
        if scaled.model.knows_curvature:
            return
        if (step := largest((candidate.here.x - before.x) / sizes)) > scaled.eps ** (1 / 3):
            change = candidate.r - before.g - before.J.tdot(candidate.v)
            blur = candidate.here.difference_error(candidate.v, 0 * sizes)
            if highest(abs(change) - 2 * blur) > 0 or not scaled.differenced:
                self._bends.append(largest(change * sizes) / step)
