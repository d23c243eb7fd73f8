"""Puts a point that passes the stopping test to the proof, with values of the functions alone.

The test trusts first derivatives, scales and a model of the curvature. A saddle, a scale that is
far too large and a difference that is zero by rounding all pass it, but not a real step.
"""

import math

from .._formulation.scaling import ScaledEvaluation
from .._linalg.arrays import Array, dot, is_finite, largest
from .._model.lengths import HAIR, STRIDE
from .judge import Verdict

DESCENT = 10  # times the fall that is allowed, from which a fall refutes the point
RISE = 100  # times that: the rise that a probe is sized for
LONGER = 30  # the factor by which a probe lengthens
_FAIR, _TRIES = 0.1, 3  # of the forces on an unknown, left unbalanced; and steps along those


def margin(verdict: Verdict, fall: float | None = None) -> float:
    """By how much a point must be lower to refute the verdict, or one that allows this `fall`."""
    return DESCENT * (verdict.fall if fall is None else fall) + 3 * verdict.candidate.f_noise


class Search:
    """For one verdict. No probe is made once there is a `lower` point."""

    def __init__(self, verdict: Verdict) -> None:
        self.verdict, self.grade, self.candidate = verdict, verdict.grade, verdict.candidate
        self.model, self.threshold = self.grade.scaled, margin(verdict)
        self._v = self.model.space.xp.where(self.candidate.active.rows, self.candidate.v, 0.0)
        self.lower: ScaledEvaluation | None = None

    def change(self, p: Array, least: float | None = None) -> float:
        """In the Lagrangian, which allows for the step's drift off curved limits.

        The end of the step becomes `lower` if f falls by more than `least`.
        """
        here = self.candidate.here
        if self.lower or not is_finite(p):
            return math.inf
        there = self.model.at(self.model.bounds.nearest(here.x + p))
        if not there.is_defined():
            return math.inf
        change = there.f - here.f + dot(self._v, there.c - here.c)
        if (self.threshold if least is None else least) < -change and there.is_smooth():
            self.lower = there
        return change

    def refutation(self, bend: Array = None) -> ScaledEvaluation | None:
        """A point that refutes the verdict, at any size. `bend` has negative curvature."""
        t = 0.0 if bend is None else STRIDE
        while t > HAIR:  # the dip may be far narrower than the sizes, with walls on both sides
            p = t * bend / largest(bend / self.candidate.sizes)
            t = t / LONGER if max(self.change(p), self.change(-p)) > self.threshold else 0.0
        self._downhill()
        self._grow()
        return self.lower

    def _downhill(self) -> None:
        """Along the entries of the gradient that no limit balances, however small they seem.

        Their slope must promise the fall: across its limits, a true minimum may bend down.
        """
        candidate, bounds = self.candidate, self.model.bounds
        here, r, sizes = candidate.here, candidate.r, candidate.sizes
        suspect = (abs(r) > _FAIR * candidate.forces) & ~candidate.active.bounds
        w = self.model.space.xp.where(suspect, -r * sizes, 0.0)
        p = bounds.nearest(here.x + w * sizes * (STRIDE / (largest(w) or 1.0))) - here.x
        share = max(self.grade.gtol, self.verdict.fall / self.grade.f)
        for _ in range(_TRIES):
            scale = self.grade.scale_over(p)
            if not (fall := -dot(r, p)) > (least := margin(self.verdict, share * scale)):
                break
            t = fall / (2 * max(self.change(p, least) + fall, fall))  # to a parabola's minimum
            p = p * max(t, LONGER**-2)

    def _grow(self) -> None:
        """Trace amounts that have no effect, which says nothing of larger ones."""
        candidate, scaled, xp = self.candidate, self.model, self.model.space.xp
        sizes, amounts = candidate.sizes, candidate.here.x + scaled.origin
        effects = (candidate.forces + self.grade.stiffness) * sizes
        units = 1.0 if scaled.x_scale is None else scaled.x_scale
        most = STRIDE * max(largest(candidate.evaluation.x), 1.0) / units
        trace = (effects < RISE * self.threshold) & (LONGER * sizes < most)
        p = xp.where(trace, xp.where(amounts < 0, -sizes, sizes), 0.0)
        least = margin(self.verdict, self.verdict.fall / DESCENT)
        while largest(p) and self.change(p, least) <= self.threshold:
            p = xp.where(LONGER * abs(p) < most, LONGER * p, 0.0)
