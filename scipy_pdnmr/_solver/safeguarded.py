"""The default rules: the paper's steps, with the safeguards that remove the need to tune."""

import math

from .._linalg.arrays import Array, dot, norm
from .._linalg.cr import Exit
from .._linalg.margins import ABOVE_ERROR, FAIR, POOR
from .line_search import LineSearch
from .point import Point
from .projected import ProjectedRules
from .rules import Parameters, Step, Tangent
from .secant_phase import SecantPhase
from .tangent import ABSURD, TangentSolver
from .valley import ValleySearch

_CAP = 10  # of the first |c|, or of that with all entries one: the largest that a trial may have
_LOOSEST_TAU_NORM = 1e-3  # of |c|: what an inexact step may leave, so that c still falls fast
_RANK_LOSS = 100  # of |c|: a longer step from a feasible point shows a nearly singular J

# The merit parameter.
_LEAST_PI = 1e-6  # of the unit of f, so that the violation always counts
_FLOOR_DECAY = 0.9  # in each iteration, of the floor that a restoration put under pi

# The tangent step and the search.
_FAR_FROM_FEASIBLE = 0.1  # of |x|: beside a longer v, a large problem takes no tangent step
_DEAR_SOLVE = 10  # products, from which a solve is worth a search along the valley

# The radii after a refusal.
_BLAMELESS = 0.1  # of the other part's length: a part this short keeps its radius
_REACH_SLACK = 1.5  # of the normal step that was taken, so that one as long is not damped
_MOST_CUT = 1e-3  # of the refused step: the least radius, however far the search went back


class SafeguardedRules(ProjectedRules):
    """Keeps both steps within radii that it learns from the searches, and lets pi fall."""

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.reach = math.nan  # the longest normal step
        self.cap = math.nan  # the largest |c|, since the merit may be unbounded far from c = 0
        self.least_pi = parameters.least_pi  # after a restoration; it wears off
        self.tangent = TangentSolver(self)
        self.secant = SecantPhase()
        self._winding = False  # dear products have shown that the problem is not convex

    def normal_step(self, point: Point) -> Array:
        """A step toward c = 0 within `reach`. The first call also takes the problem's measure."""
        P = point.projector
        if math.isnan(self.reach):
            size = max(norm(point.x), math.sqrt(point.x.shape[0]))
            self.reach = ABSURD * size
            self.cap = _CAP * max(point.violation, math.sqrt(point.c.shape[0]))
            self.tangent.start(size)
        self.damped = False  # the step, by `reach`
        if ABOVE_ERROR * point.violation <= point.c_noise:
            return 0 * point.g
        if P.is_indirect:
            v = P.inexact_normal(point.c, min(self.parameters.tau_norm, _LOOSEST_TAU_NORM))
            if norm(v) <= self.reach:
                return v
        v, self.damped = P.solve_within(-point.c, self.reach, FAIR)
        # Where J loses rank, chasing c = 0 past the tolerance drives the multipliers to infinity.
        return 0 * v if norm(v) > _RANK_LOSS * point.violation and point.feasible else v

    def update_merit_parameter(self, point: Point, v: Array) -> None:
        """Let pi fall when it is more than is needed, since a large one forces short steps."""
        if point.violation <= point.c_noise:
            return
        pull = 0.0 if self.damped else 2 * abs(dot(point.multipliers, point.c)) / point.violation
        needed = max(self.needed_pi(dot(point.g, v), point.gain(v)), pull, _LEAST_PI * point.f_unit)
        self.pi = max(needed, 0.5 * self.pi, self.least_pi)
        self.least_pi *= _FLOOR_DECAY

    def tangent_step(self, point: Point, v: Array) -> Tangent:
        """A step from the Hessian, or from the secant model while its phase is on."""
        large, H = not (self.parameters.is_small or point.has_duals), None
        if self.secant.allowed is None:  # the first Hessian shows whether products are worth saving
            H = self.hessian(point)
            dear = large and not H.cheap and H.preconditioner is None
            self.secant.allowed = dear and point.projector.is_dense
        model = self.secant.hessian(point)
        if large and norm(v) > _FAR_FROM_FEASIBLE * norm(point.x) > 0:
            return Tangent(0 * v, Exit.OFF, 0)  # the curvature here says little about x + v
        if model is not None:
            return self.tangent.step(point, model, v, POOR)._replace(products=0)
        H = H or self.hessian(point)
        tangent = self.tangent.step(point, H, v)
        self._winding |= tangent.exit is Exit.LPC and not (self.parameters.is_small or H.cheap)
        return tangent

    def line_search(self, point: Point, v: Array, tangent: Tangent) -> Step | None:
        """Search along v + w, and adapt the radii to how far the search went."""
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
        if search.refused or flag is Exit.LPC:
            self.secant.active = bool(self.secant.allowed)
        if alpha == 1 and w_length > v_length and not (flag is Exit.SOL and self.secant.active):
            trial, stretch = search.track_forward(v, w, trial)

        if not search.refused:
            self.reach = max(self.reach, 3 * alpha * v_length)
            self.tangent.accepted(alpha * stretch * w_length, flag, alpha, search.agreement)
        else:
            if v_length > _BLAMELESS * w_length:
                self.reach = max(_REACH_SLACK * alpha, _MOST_CUT) * v_length
            if w_length > _BLAMELESS * v_length:
                self.tangent.radius = self.tangent.length = max(alpha, _MOST_CUT) * w_length
        tangent = tangent._replace(products=tangent.products + search.products)
        progress = search.change_at(trial) < -ABOVE_ERROR * search.noise
        return Step(trial, alpha * stretch, self.pi, tangent, progress)

    def _search(self, point: Point, tangent: Tangent) -> LineSearch:
        """A solve that took many dear products is worth a search that takes some more."""
        cap = max(self.cap, point.violation)
        # Each short solve needs new first derivatives and a complete projector.
        costly = self.parameters.differenced or point.projector.is_indirect
        if costly or not self._winding or tangent.products < _DEAR_SOLVE:
            return LineSearch(point, self, cap)
        return ValleySearch(point, self, cap, self.tangent.descent, tangent.products)
