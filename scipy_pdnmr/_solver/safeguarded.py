"""The default rules: the paper's steps, with the safeguards that remove the need to tune."""

import math
import os

from .._linalg.arrays import Array, dot, norm
from .._linalg.cr import Exit, Solution, Stop, conjugate_residual
from .._linalg.lanczos import lanczos
from .._linalg.projectors import RangeProjector
from .line_search import LineSearch
from .point import Hessian, Point
from .secant_phase import SecantPhase
from .rules import Parameters, Rules, Step, Tangent, gain

def K(name, default):
    return float(os.environ.get("K_" + name, default))

_SMALL = 200  # up to this many unknowns, inner iterations cost less than outer ones
_BASIS_ENTRIES = 2**22  # beyond this, reorthogonalising costs as much as a dear product


class SafeguardedRules(Rules):
    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.reach = math.nan  # longest normal step
        self.radius = parameters.radius  # longest tangent step
        self.length = math.nan  # of a step along limited curvature
        self.cap = math.nan  # on |c|
        self.largest = 0.0  # of |Pg| so far
        self.damped = False
        self.secant = SecantPhase()

    def normal_step(self, point: Point) -> Array:
        P = point.projector
        if math.isnan(self.reach):
            size = max(norm(point.x), math.sqrt(point.x.shape[0]))
            self.reach, self.length = K("reach", 1e4) * size, min(K("len", 0.5) * size, self.radius)
            self.radius = min(self.radius, K("rad0", 1e3) * size)
            self.cap = K("cap", 10) * max(point.violation, math.sqrt(point.c.shape[0]))
        self.damped = False
        if point.violation <= 0.1 * point.c_noise:
            return 0 * point.g
        if isinstance(P, RangeProjector):
            v = P.inexact_normal(point.c, min(self.parameters.tau_norm, point.violation, 1e-3))
            if norm(v) <= self.reach:
                return v
        v, self.damped = P.solve_within(-point.c, self.reach, 1e-6)
        # Where J loses rank, chasing c = 0 past the tolerance drives the multipliers to infinity.
        if norm(v) > K("off", 100) * point.violation and point.feasible:
            return 0 * v
        return v

    def update_merit_parameter(self, point: Point, v: Array) -> None:
        """Halve pi when it is more than is needed, since a large one forces short steps."""
        if point.violation <= point.c_noise:
            return
        pull = K("pull", 2) * abs(dot(point.multipliers, point.c)) / point.violation
        if self.damped:
            pull = 0.0
        needed = max(self._needed(dot(point.g, v), gain(point, v)), pull)
        needed = max(needed, 1e-6 * point.f_unit)
        self.pi = max(needed, min(0.5 * self.pi, K("drop", 1e3) * max(needed, norm(point.multipliers))))

    def _needed(self, rise: float, reduction: float) -> float:
        return K("pim", 2) * rise / ((1 - self.parameters.rho) * reduction) if reduction > 0 else 0.0

    def tangent_step(self, point: Point, v: Array) -> Tangent:
        """Solve with the right-hand side g + Hv, so that v + w is the Newton step."""
        P, model = point.projector, self.secant.hessian(point)
        H = model or self.hessian(point)
        if model is None and (H.cheap or point.has_duals or v.shape[0] <= _SMALL or not K("sec", 1)):
            self.secant.over = True
        if v.shape[0] > _SMALL and norm(v) > K("far", 0.1) * norm(point.x) > 0:
            return Tangent(0 * v, Exit.OFF, 0)
        coupled = point.violation > point.c_noise and gain(point, v) > 0
        Hv = H.product(v) if coupled else 0 * v
        if not math.isfinite(norm(Hv)):
            Hv = 0 * v
        g = point.g + point.J.tdot(point.multipliers) + Hv
        products, partial = int(coupled), isinstance(P, RangeProjector)
        while True:
            if partial:
                self._widen(point, g)
            Pg = P.project(g, 1e-6)
            if norm(Pg) < 1e-2 * norm(g):
                Pg = P.project(Pg, 1e-6)
            if norm(Pg) <= max(point.negligible, 1e3 * point.space.eps * norm(g), 1e-140):
                return Tangent(0 * v, Exit.OFF, products, dot(v, Hv))
            d, r, flag, count = self._solve(point, H, Pg)
            products += count
            if flag is not Exit.NULL or not self._widen(point, r, double=True):
                break
        curvature = max(-dot(Pg, d), 0.0) if flag is not Exit.LPC else 0.0
        if flag is Exit.LPC and r is not None:
            # Keep the Newton progress in d, and add a step along the direction r.
            d = d + min(max(norm(d), self.length), self.radius) / norm(r) * r
        w = P.project(d, 1e-6)
        if not dot(Pg, w) < 0:  # products that are not finite, or not symmetric
            w, flag = -min(self.length, self.radius) / norm(Pg) * Pg, Exit.LIMIT
        return Tangent(w, flag, 0 if model else products, dot(v + 2 * w, Hv) + curvature)

    def _widen(self, point: Point, u: Array, double: bool = False) -> bool:
        """Grow a partial basis toward the part of u that is not in the null space."""
        P = point.projector
        if not isinstance(P, RangeProjector) or P.basis is None:
            return False
        basis, size = P.basis, P.basis.size
        scale = 1e-8 * norm(point.J.row_norms) / math.sqrt(point.c.shape[0])
        P.grow(
            u,
            lambda rest: basis.size > 2 * size * double - 1 + double
            and norm(point.J.dot(rest)) <= scale * norm(rest),
        )
        return P.basis is None or basis.size > size

    def _solve(self, point: Point, H: Hessian, Pg: Array) -> Solution:
        n, size = Pg.shape[0], norm(Pg)
        self.largest = max(self.largest, size)
        forcing = min(K("eta", 0.3), math.sqrt(size / self.largest))
        if self.secant.active:
            forcing = 1e-2
        if n <= _SMALL and (H.cheap or n <= 30):
            forcing = 1e-10
        forcing = max(forcing, 100 * point.space.eps)
        residual = max(min(forcing * size, point.inexactness), min(point.negligible, 0.1 * size))
        stop = Stop(
            limit=2 * n + 20,
            residual=max(residual, min(forcing, 1e-4) * size),
            curvature=(n + 1) * self.parameters.sigma,
            radius=self.radius,
            deadline=self.parameters.deadline,
            leak=self.null_space_test(point, Pg),
        )
        accuracy = max(min(1e-3 * stop.residual / size, 1e-5), 1e-12)

        def project(u: Array) -> Array:
            return point.projector.project(u, accuracy)

        room = _BASIS_ENTRIES // n
        stored = n <= _SMALL or (not H.cheap and room >= 200)
        if stored and H.preconditioner is None and stop.leak is None and not K("cr", 0):
            stop = stop._replace(limit=min(n, room))
            return lanczos(H.product, project, Pg, stop, self.length, point.space, n <= _SMALL)
        return conjugate_residual(H.product, project, Pg, stop, H.preconditioner)

    def line_search(self, point: Point, v: Array, tangent: Tangent) -> Step | None:
        w = tangent.w
        if point.violation > point.c_noise and norm(v) > 0:
            rise = dot(point.g, v + w) + 0.5 * max(tangent.curvature, 0.0)
            self.pi = max(self.pi, self._needed(rise, gain(point, v + w)))
        if not norm(v + w) > 0:  # only the multipliers of the bounds can change
            return Step(point.moved(w), 1.0, self.pi, tangent, False) if point.has_duals else None
        search = LineSearch(point, self.pi, max(self.cap, point.violation), self.parameters)
        found = search.backtrack(v + w)
        if found is None:
            return None
        trial, alpha = found
        stretch = 1.0
        if search.refused or tangent.exit is Exit.LPC:
            self.secant.begin()
        settled = tangent.exit is Exit.OFF or (tangent.exit is Exit.SOL and self.secant.active)
        if alpha == 1 and not settled:
            trial, stretch = search.track_forward(v, w, trial, tangent.exit is not Exit.SOL)
        self._remember(norm(v), norm(w), tangent.exit, alpha, stretch, search)
        return Step(trial, alpha * stretch, self.pi, tangent, search.is_progress(trial))

    def _remember(
        self, v: float, w: float, flag: Exit, alpha: float, stretch: float, search: LineSearch
    ) -> None:
        """Fit the lengths of the next steps to how this one fared."""
        if search.refused or alpha < K("cut", 0.0):
            if v > 0.1 * w:
                self.reach = max(K("rmul", 1.5) * alpha * v, 1e-3 * v)
            if w > K("wv", 0.1) * v:
                self.radius = self.length = max(K("tmul", 1.0) * alpha * w, 1e-3 * w)
            return
        if alpha == 1 or K("grow", 1):
            self.reach = max(self.reach, K("rgrow", 3) * v * alpha)
            taken = w * stretch * alpha
            growth = K("tgrow", 2) if search.agreement > K("agree", 0.4) else 1.0
            self.radius = max(self.radius, growth * taken)
            if flag is Exit.LPC:
                self.length = max(growth * taken, self.length * (alpha < 1))
            else:
                self.length = max(self.length, taken)
