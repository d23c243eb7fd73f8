"""The default rules: the paper's steps, with the safeguards that remove the need to tune."""

import math

from .._linalg.arrays import Array, dot, norm
from .._linalg.cr import Exit, Solution
from .._linalg.projectors import RangeProjector
from .line_search import LineSearch
from .point import Point
from .projected import ProjectedRules
from .rules import Parameters, Step, Tangent
from .secant_phase import SecantPhase
from .tangent import SMALL, TangentSolver
from .valley import ValleySearch


class SafeguardedRules(ProjectedRules):
    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.reach = math.nan  # the longest normal step
        self.cap = math.nan  # the largest |c|, since the merit may be unbounded far from c = 0
        self.least_pi = parameters.least_pi  # after a restoration; it wears off
        self.damped = False
        self.tangent = TangentSolver(self)
        self.secant: SecantPhase | None = None
        self._winding = False  # dear products have shown that the problem is not convex

    def normal_step(self, point: Point) -> Array:
        P = point.projector
        if math.isnan(self.reach):
            size = max(norm(point.x), math.sqrt(point.x.shape[0]))
            self.reach = 1e4 * size
            self.cap = 10 * max(point.violation, math.sqrt(point.c.shape[0]))
            self.tangent.start(size)
        self.damped = False
        if point.violation <= 0.1 * point.c_noise:
            return 0 * point.g
        if isinstance(P, RangeProjector):
            v = P.inexact_normal(point.c, min(self.parameters.tau_norm, 1e-3))
            if norm(v) <= self.reach:
                return v
        v, self.damped = P.solve_within(-point.c, self.reach, 1e-6)
        # Where J loses rank, chasing c = 0 past the tolerance drives the multipliers to infinity.
        return 0 * v if norm(v) > 100 * point.violation and point.feasible else v

    def update_merit_parameter(self, point: Point, v: Array) -> None:
        """Let pi fall when it is more than is needed, since a large one forces short steps."""
        if point.violation <= point.c_noise:
            return
        pull = 0.0 if self.damped else 2 * abs(dot(point.multipliers, point.c)) / point.violation
        needed = max(self.needed_pi(dot(point.g, v), point.gain(v)), pull, 1e-6 * point.f_unit)
        ample = 1e3 * max(needed, norm(point.multipliers))
        self.pi = max(needed, min(0.5 * self.pi, ample), self.least_pi)
        self.least_pi *= 0.9

    def tangent_step(self, point: Point, v: Array) -> Tangent:
        large, H = v.shape[0] > SMALL and not point.has_duals, None
        if self.secant is None:  # the first Hessian shows whether products are worth saving
            H = self.hessian(point)
            dear = large and not H.cheap and H.preconditioner is None
            self.secant = SecantPhase(dear and point.projector.name in ("dense", "none"))
        model = self.secant.hessian(point)
        if large and norm(v) > 0.1 * norm(point.x) > 0:
            return Tangent(0 * v, Exit.OFF, 0)  # the curvature here says little about x + v
        if model is not None:
            return self.tangent.step(point, model, v, 1e-2)._replace(products=0)
        H = H or self.hessian(point)
        tangent = self.tangent.step(point, H, v)
        self._winding |= tangent.exit is Exit.LPC and v.shape[0] > SMALL and not H.cheap
        return tangent

    def line_search(self, point: Point, v: Array, tangent: Tangent) -> Step | None:
        w, flag = tangent.w, tangent.exit
        p, v_length, w_length = v + w, norm(v), norm(w)
        if not norm(p) > 0:  # only the multipliers of the bounds can change
            return Step(point.moved(p), 1.0, self.pi, tangent, False) if point.has_duals else None
        if point.violation > point.c_noise and v_length > 0:
            rise = dot(point.g, p) + 0.5 * max(tangent.curvature, 0.0)
            self.pi = max(self.pi, self.needed_pi(rise, point.gain(p)))
        search = self._search(point, tangent)
        found = search.backtrack(p)
        if found is None:
            return None
        (trial, alpha), stretch = found, 1.0
        assert self.secant is not None
        if search.refused or flag is Exit.LPC:
            self.secant.begin()
        if alpha == 1 and w_length > v_length and not (flag is Exit.SOL and self.secant.active):
            trial, stretch = search.track_forward(v, w, trial)

        if not search.refused:
            self.reach = max(self.reach, 3 * alpha * v_length)
            self.tangent.accepted(alpha * stretch * w_length, flag, alpha, search.agreement)
        else:  # a part that is short beside the other was not to blame
            if v_length > 0.1 * w_length:
                self.reach = max(1.5 * alpha, 1e-3) * v_length
            if w_length > 0.1 * v_length:
                self.tangent.refused(max(alpha, 1e-3) * w_length)
        tangent = tangent._replace(products=tangent.products + search.products)
        return Step(trial, alpha * stretch, self.pi, tangent, search.is_progress(trial))

    def _search(self, point: Point, tangent: Tangent) -> LineSearch:
        """A solve that took many dear products is worth a search that takes some more."""
        cap = max(self.cap, point.violation)
        # Each short solve needs new first derivatives and a complete projector.
        costly = self.parameters.differenced or isinstance(point.projector, RangeProjector)
        if costly or not self._winding or tangent.products < 10:
            return LineSearch(point, self.pi, cap, self.parameters)

        def descent(trial: Point, radius: float, limit: int) -> Solution:
            return self.tangent.descent(trial, self.hessian(trial), radius, limit)

        return ValleySearch(point, self.pi, cap, self.parameters, descent, tangent.products)
