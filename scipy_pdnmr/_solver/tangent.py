"""The safeguarded tangent step: how accurately to solve, with which kernel, and how far to go."""

import math

from .._linalg.arrays import Array, dot, is_finite, norm
from .._linalg.cr import Exit, Solution, Stop, conjugate_residual
from .._linalg.lanczos import lanczos
from .._linalg.margins import BEYOND_DOUBT, DELAY, FAIR, POOR, ROUGH, TIGHT, TINY
from .point import Hessian, Point
from .projected import ProjectedRules
from .rules import GOOD_AGREEMENT, Tangent

# The kernels.
_BASIS_ENTRIES = 2**22  # beyond this, reorthogonalising costs as much as a dear product
_LEAST_BASIS = 200  # vectors: with room for fewer, the basis would cut long solves short
_ITERATIONS = 2  # for each unknown, and a few on top, since rounding delays CR

# The lengths of steps.
ABSURD = 1e3  # of the size of x: at first only such a step is cut

_CANCELLED = 1e-2  # of |g|: a smaller Pg is projected again, since its error is relative to g

# |Jw| / |w| under a partial basis, relative to the usual length of a row.
_GRADIENT_LEAK = 1e-8  # the basis grows until Pg has no more, since CR magnifies it

# The residual at which a solve stops, relative to |Pg|.
_LOOSEST_FORCING = 0.3  # far from a solution, where accuracy is wasted
_BARRIER_FORCING = 3e-3  # the multipliers of the bounds inherit the error
_EXACT_FORCING = 1e-10  # for a small problem, whose solves cost little
_LOOSEST_NEGLIGIBLE = 0.1  # the most to which a point's `negligible` can raise it

# The accuracy of the projections inside a solve.
_PROJECTION_MARGIN = 1e-3  # of the relative residual, since their errors add up
_LOOSEST_PROJECTION = 1e-5  # beyond this the iterates would drift from the null space


class TangentSolver:
    """Finds the tangent steps of one run, and remembers how long they may be."""

    def __init__(self, rules: ProjectedRules) -> None:
        self.rules, self.parameters = rules, rules.parameters
        self.radius = self.parameters.radius  # the longest step
        self.length = math.nan  # of a step along limited curvature
        self._least, self._largest = math.inf, 0.0  # of |Pg| so far

    def start(self, size: float) -> None:
        """Set the first lengths from the size of x."""
        self.radius = min(self.radius, ABSURD * size)
        self.length = min(self.radius, 0.5 * size)

    def accepted(self, length: float, flag: Exit, alpha: float, agreement: float) -> None:
        """Let later steps be as long as this one, or longer if the model agreed well."""
        grown = 2 * length if agreement > GOOD_AGREEMENT else length
        self.radius = max(self.radius, grown)
        if flag is not Exit.LPC:
            self.length = max(self.length, length)
        else:  # a limit that keeps cutting w short also holds back v
            self.length = max(grown, 0.5 * self.length) if alpha < 1 else grown

    def step(self, point: Point, H: Hessian, v: Array, forcing: float | None = None) -> Tangent:
        """Solve with the right-hand side g + Hv, so that v + w is the Newton step."""
        P, g = point.projector, point.lagrangian_gradient()
        products = int(point.violation > point.c_noise and point.gain(v) > 0)
        Hv = H.product(v) if products else 0 * v
        Hv = Hv if is_finite(Hv) else 0 * v
        g = g + Hv
        self._widen(point, g)
        while True:
            Pg = P.project(g, FAIR)
            if norm(Pg) < _CANCELLED * norm(g):
                Pg = P.project(Pg, FAIR)
            if norm(Pg) <= max(point.negligible, BEYOND_DOUBT * point.space.eps * norm(g), TINY):
                return Tangent(0 * v, Exit.OFF, products, dot(v, Hv))
            d, r, flag, count = self._solve(point, H, Pg, forcing)
            products += count
            if flag is not Exit.NULL or not self._widen(point, r, double=True):
                break
        curvature = max(-dot(Pg, d), 0.0) if flag is not Exit.LPC else 0.0
        if flag is Exit.LPC and r is not None:
            # Keep the Newton progress in d, and add a step along the direction r.
            d = d + min(max(norm(d), self.length), self.radius) / norm(r) * r
        w = P.project(d, FAIR)
        if not dot(Pg, w) < 0:  # products that are not finite, or not symmetric
            w, flag = -min(self.length, self.radius) / norm(Pg) * Pg, Exit.LIMIT
        return Tangent(w, flag, products, dot(v + 2 * w, Hv) + curvature)

    def _widen(self, point: Point, u: Array, double: bool = False) -> bool:
        """Grow a partial basis toward the part of u that is not in the null space."""
        P = point.projector
        if P.basis is None:
            return False
        basis, size = P.basis, P.basis.size
        least = 2 * size + 1 if double else 0
        leak = _GRADIENT_LEAK * norm(point.J.row_norms) / math.sqrt(point.c.shape[0])
        P.grow(u, lambda r: basis.size >= least and norm(point.J.dot(r)) <= leak * norm(r))
        return P.basis is None or basis.size > size

    def _solve(self, point: Point, H: Hessian, Pg: Array, forcing: float | None) -> Solution:
        """Choose the residual that is worth reaching, and solve to it."""
        n, size = Pg.shape[0], norm(Pg)
        self._least, self._largest = min(self._least, size), max(self._largest, size)
        forcing = forcing or min(_LOOSEST_FORCING, math.sqrt(size / self._largest))
        if point.has_duals and H.cheap:
            forcing = min(forcing, _BARRIER_FORCING)
        if self.parameters.is_small and (H.cheap or self.parameters.is_tiny):
            forcing = _EXACT_FORCING
        forcing = max(forcing, BEYOND_DOUBT * point.space.eps)
        residual = min(forcing * size, max(point.inexactness, ROUGH * size))
        if not (self.parameters.is_small or H.cheap or point.has_duals) and size > self._least:
            # What a long step added to Pg goes quickly. Settle for a new low, if one comes first.
            residual = max(residual, 0.5 * self._least)
        stop = Stop(
            limit=_ITERATIONS * n + DELAY,
            residual=max(residual, min(point.negligible, _LOOSEST_NEGLIGIBLE * size)),
            curvature=(n + 1) * self.parameters.sigma,
            radius=self.radius,
            deadline=self.parameters.deadline,
            # Pg holds J'lambda, so w can raise f by |lambda| |Jw| more than it shows.
            leak=self.rules.null_space_test(point, Pg, norm(point.multipliers)),
        )
        return _krylov(point, H, Pg, stop, self.length, self.parameters.is_small)

    def descent(self, point: Point, radius: float, limit: int) -> Solution:
        """A short solve that removes the stiff part of Pg, and follows no limited curvature."""
        Pg = point.projector.project(point.lagrangian_gradient(), FAIR)
        if not norm(Pg) > TINY:
            return Solution(0 * Pg, None, Exit.OFF, 0)
        stop = Stop(
            limit,
            residual=POOR * norm(Pg),
            radius=radius,
            deadline=self.parameters.deadline,
        )
        return _krylov(point, self.rules.hessian(point), Pg, stop, 0.0, self.parameters.is_small)


def _krylov(
    point: Point, H: Hessian, Pg: Array, stop: Stop, length: float, is_small: bool
) -> Solution:
    """Solve by Lanczos where a stored basis pays and can serve, or else by CR."""
    n, accuracy = (
        Pg.shape[0],
        min(_PROJECTION_MARGIN * stop.residual / norm(Pg), _LOOSEST_PROJECTION),
    )

    def project(u: Array) -> Array:
        return point.projector.project(u, max(accuracy, TIGHT))

    room = _BASIS_ENTRIES // n
    stored = is_small or (not H.cheap and room >= _LEAST_BASIS)
    if stored and H.preconditioner is None and stop.leak is None and not stop.curvature:
        stop = stop._replace(limit=min(n, room, stop.limit))
        return lanczos(H.product, project, Pg, stop, length, point.space, is_small)
    return conjugate_residual(H.product, project, Pg, stop, H.preconditioner)
