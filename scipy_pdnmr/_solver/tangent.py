"""The safeguarded tangent step: how accurately to solve, with which kernel, and how far to go."""

import math

from .._linalg.arrays import Array, Map, at_least, dot, norm
from .._linalg.cr import Exit, Solution, Stop, conjugate_residual
from .._linalg.lanczos import lanczos
from .._linalg.projectors import RangeProjector
from .point import Hessian, Point
from .projected import ProjectedRules
from .rules import Tangent

SMALL = 200  # up to this many unknowns, inner iterations cost less than outer ones
_BASIS_ENTRIES = 2**22  # beyond this, reorthogonalising costs as much as a dear product


def _row_size(point: Point) -> float:
    return norm(point.J.row_norms) / math.sqrt(point.c.shape[0])


class TangentSolver:
    def __init__(self, rules: ProjectedRules) -> None:
        self.parameters = rules.parameters
        self._null_space_test = rules.null_space_test
        self.radius = self.parameters.radius  # the longest step
        self.length = math.nan  # of a step along limited curvature
        self._least, self._largest = math.inf, 0.0  # of |Pg| so far
        self._stiffness = 0.0  # the largest |Hv| / |v| of late

    def start(self, size: float) -> None:
        self.radius = min(self.radius, 1e3 * size)
        self.length = min(self.radius, 0.5 * size)

    def refused(self, length: float) -> None:
        self.radius = self.length = length

    def accepted(self, length: float, flag: Exit, alpha: float, agreement: float) -> None:
        grown = 2 * length if agreement > 0.4 else length
        self.radius = max(self.radius, grown)
        if flag is not Exit.LPC:
            self.length = max(self.length, length)
        else:  # a limit that keeps cutting w short also holds back v
            self.length = max(grown, 0.5 * self.length) if alpha < 1 else grown

    def step(self, point: Point, H: Hessian, v: Array, forcing: float | None = None) -> Tangent:
        """Solve with the right-hand side g + Hv, so that v + w is the Newton step."""
        P, g = point.projector, point.lagrangian_gradient()
        Hv, products = self._coupling(point, H, v, norm(g))
        g = g + Hv
        self._widen(point, g)
        while True:
            Pg = P.project(g, 1e-6)
            if norm(Pg) < 1e-2 * norm(g):
                Pg = P.project(Pg, 1e-6)
            if norm(Pg) <= max(point.negligible, 100 * point.space.eps * norm(g), 1e-140):
                return Tangent(0 * v, Exit.OFF, products, dot(v, Hv))
            d, r, flag, count = self._solve(point, H, Pg, forcing)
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
        return Tangent(w, flag, products, dot(v + 2 * w, Hv) + curvature)

    def _coupling(self, point: Point, H: Hessian, v: Array, gradient: float) -> tuple[Array, int]:
        """Hv and the products that it took: none where it would be lost beside the gradient."""
        length = norm(v)
        slight = v.shape[0] > SMALL and 0 < self._stiffness * length < 1e-3 * gradient
        if slight or point.violation <= point.c_noise or not point.gain(v) > 0:
            return 0 * v, 0
        Hv = H.product(v)
        if not math.isfinite(size := norm(Hv)):
            return 0 * v, 1
        self._stiffness = max(0.5 * self._stiffness, size / length)
        return Hv, 1

    def _widen(self, point: Point, u: Array, double: bool = False) -> bool:
        """Grow a partial basis toward the part of u that is not in the null space."""
        P = point.projector
        if not isinstance(P, RangeProjector) or P.basis is None:
            return False
        basis, size = P.basis, P.basis.size
        least = 2 * size + 1 if double else 0
        leak = 1e-8 * _row_size(point)
        P.grow(u, lambda r: basis.size >= least and norm(point.J.dot(r)) <= leak * norm(r))
        return P.basis is None or basis.size > size

    def _leak(self, point: Point, Pg: Array) -> Map | None:
        """The paper's test alone would let a long step along limited curvature undo v."""
        # Pg holds J'lambda, so w can raise f by |lambda| |Jw| more than it shows.
        test = self._null_space_test(point, Pg, norm(point.multipliers))
        if test is None:
            return None
        allowed = 1e-4 * _row_size(point)

        def leak(w: Array) -> Array:
            Jw = point.J.dot(w)
            return at_least(test(w), (Jw @ Jw) ** 0.5 - allowed * (w @ w) ** 0.5)

        return leak

    def _solve(self, point: Point, H: Hessian, Pg: Array, forcing: float | None) -> Solution:
        n, size = Pg.shape[0], norm(Pg)
        self._least, self._largest = min(self._least, size), max(self._largest, size)
        forcing = forcing or min(0.3, math.sqrt(size / self._largest))
        if point.has_duals and H.cheap:  # the multipliers of the bounds inherit the error
            forcing = min(forcing, 3e-3)
        if n <= SMALL and (H.cheap or n <= 30):
            forcing = 1e-10
        forcing = max(forcing, 100 * point.space.eps)
        residual = min(forcing * size, max(point.inexactness, 1e-4 * size))
        if n > SMALL and not (H.cheap or point.has_duals) and size > self._least:
            # What a long step added to Pg goes quickly. Settle for a new low, if one comes first.
            residual = max(residual, 0.5 * self._least)
        stop = Stop(
            limit=2 * n + 20,
            residual=max(residual, min(point.negligible, 0.1 * size)),
            curvature=(n + 1) * self.parameters.sigma,
            radius=self.radius,
            deadline=self.parameters.deadline,
            leak=self._leak(point, Pg),
        )
        return _krylov(point, H, Pg, stop, self.length)

    def descent(self, point: Point, H: Hessian, radius: float, limit: int) -> Solution:
        """A short solve that removes the stiff part of Pg, and follows no limited curvature."""
        Pg = point.projector.project(point.lagrangian_gradient(), 1e-6)
        if not norm(Pg) > 1e-140:
            return Solution(0 * Pg, None, Exit.OFF, 0)
        deadline = self.parameters.deadline
        stop = Stop(limit, residual=0.01 * norm(Pg), radius=radius, deadline=deadline)
        return _krylov(point, H, Pg, stop, 0.0)


def _krylov(point: Point, H: Hessian, Pg: Array, stop: Stop, length: float) -> Solution:
    n, accuracy = Pg.shape[0], max(min(1e-3 * stop.residual / norm(Pg), 1e-5), 1e-12)

    def project(u: Array) -> Array:
        return point.projector.project(u, accuracy)

    room = _BASIS_ENTRIES // n
    stored = n <= SMALL or (not H.cheap and room >= 200)
    if stored and H.preconditioner is None and stop.leak is None and not stop.curvature:
        stop = stop._replace(limit=min(n, room, stop.limit))
        return lanczos(H.product, project, Pg, stop, length, point.space, n <= SMALL)
    return conjugate_residual(H.product, project, Pg, stop, H.preconditioner)
