"""Long steps along a curved valley.

A straight step soon climbs the valley's wall. The wall lies in the stiff directions, which a
Krylov solve finds first, so a few short solves lead back down to the floor. Judging the step only
there lets one long solve carry the run several times as far.
"""

import math
from collections.abc import Callable

from .._linalg.arrays import Array, norm
from .._linalg.cr import Solution
from .._linalg.margins import FAIR
from .line_search import LineSearch
from .point import Point
from .rules import CLEAR_FALL, Rules

Descent = Callable[[Point, float, int], Solution]  # from a point, within a radius and a limit

_ENOUGH = 0.45  # of the fall along the tangent; a Newton step on a quadratic gains half
_DESCENT_RADIUS = 0.3  # of the step's length, so that the way down cannot undo the step
_FLOOR = 0.1  # of the fall along the tangent: a descent that gains less has reached the floor


class ValleySearch(LineSearch):
    """A search whose trials go back down to the floor; `budget` is the step's own products."""

    def __init__(
        self, point: Point, rules: Rules[Point], cap: float, descent: Descent, budget: int
    ) -> None:
        super().__init__(point, rules, cap)
        self._descent, self._budget = descent, budget

    def _attempt(self, p: Array, hoped: float) -> tuple[Point, float]:
        trial, change = super()._attempt(p, hoped)
        limit = min(self.products + self._budget, 3 * self._budget)
        for _ in range(4 if hoped > CLEAR_FALL * self.noise else 0):
            if not -_ENOUGH * hoped < change < math.inf or limit - self.products < 3:
                break
            if (
                lower := self._descend(trial, _DESCENT_RADIUS * norm(p), limit - self.products)
            ) is None:
                break
            trial, before, change = lower, change, self.change_at(lower)
            if before - change < max(0.5 * before, _FLOOR * hoped):
                break
        return trial, change

    def _descend(self, point: Point, radius: float, limit: int) -> Point | None:
        """A lower point, from one short solve of at most `limit` products, or None."""
        if not point.is_smooth():
            return None
        w, _, _, products = self._descent(point, radius, limit)
        self.products += products
        v, _ = point.projector.solve_within(-point.c, radius, FAIR)
        found = LineSearch(point, self.rules, self.cap).backtrack(v + w)
        return found and found[0]
