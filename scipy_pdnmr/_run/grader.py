"""Takes the measurements of curvature on which a grade rests, and no more often than needed."""

from .._formulation.equalities import Iterate
from .._linalg.arrays import largest
from .._optimality.candidate import Candidate
from .._optimality.grade import Grade, stiffness
from .._solver.point import NEARLY_FEASIBLE

_NEARLY = 1e3  # times gtol, from where the curvature is measured at each point if that is cheap
_FAR_ABOVE = 1e3  # times their tolerances: a violation and a mu at which no test can pass


class Grader:
    grade: Grade  # the latest

    def __init__(self) -> None:
        self.products = 0  # of the Hessian
        self._is_measured = self._cheap = False

    def __call__(self, candidate: Candidate, point: Iterate) -> Grade | None:
        """Far from a solution an older Hessian gives the scales, and far from the rows none do."""
        if hasattr(self, "grade"):
            least = max(NEARLY_FEASIBLE, _FAR_ABOVE * candidate.gauge.tolerances.loosest_ctol)
            far = candidate.scaled_violation > least * largest(candidate.sizes)
            if far and point.has_duals and point.form.mu > _FAR_ABOVE * point.form.gap_tolerance:
                return None
            self.grade, self._is_measured = Grade(candidate, self.grade.stiffness), False
            if self.grade.error > self.grade.gtol * (_NEARLY if self._cheap else 1):
                return self.grade
        return self.measured(candidate, point)

    def measured(self, candidate: Candidate, point: Iterate) -> Grade:
        if not (self._is_measured and self.grade.candidate is candidate):
            self.grade, self._is_measured = Grade(candidate, stiffness(candidate, point.H)), True
            self._cheap, self.products = point.H.cheap, self.products + (not point.H.is_small)
        return self.grade
