"""The iterates of conjugate residual from a stored, reorthogonalised Lanczos basis.

Rounding makes the short recurrence find the same stiff directions again and again. The basis
prevents that, and it lets a solve go on past limited curvature at no cost in products: H is
shifted by just enough to keep the step within a given length.
"""

import math
import time

import numpy as np
from scipy.linalg import eigh_tridiagonal

from .arrays import Array, Map, Space, fetch, inner, norm
from .basis import Basis
from .cr import Exit, Solution, Stop
from .margins import ABOVE_ERROR, DOUBLE_EPS, TINY

_FIRST_REVIEW = 12  # steps before a thorough solve first forms its iterate, to test the length
_REVIEW_SPACING = 8  # the next review waits for the steps so far over this, since each solves T
_SHIFT_ITERATIONS = 30  # a limit on Newton's method for the shift, which usually needs few
_NEAR_RADIUS = 1.05  # of the radius: a length that is close enough, as the radius is a guess


def lanczos(
    H: Map, P: Map, g: Array, stop: Stop, length: float, space: Space, thorough: bool
) -> Solution:
    """Solve P(Hd + g) = 0 within `stop.radius`, or within `length` if H is not positive.

    Limited curvature ends the solve at once, unless it is `thorough`. With a `length` of zero
    the step then leaves out the direction of that curvature.
    """
    size = norm(g)
    basis, q, before = Basis(space, g.shape[0], stop.limit), g / -size, 0 * g
    T = _Tridiagonal(size)
    beta, review = 0.0, _FIRST_REVIEW if thorough else 1

    def solution(y: np.ndarray, flag: Exit) -> Solution:
        return Solution(basis.combine(y), None, flag, basis.size)

    for k in range(1, stop.limit + 1):
        basis.append(q)
        u = H(q) - beta * before
        diagonal = inner(q, u)
        u = basis.remove_from(P(u - diagonal * q))
        alpha, beta = fetch(diagonal, inner(u, u) ** 0.5)
        if not math.isfinite(alpha + beta):
            break
        T.extend(alpha, beta)
        last = beta <= ABOVE_ERROR * space.eps * T.scale or k == stop.limit
        last = last or time.perf_counter() > stop.deadline or not (T.positive or thorough)
        done = last or (T.positive and T.residual <= stop.residual)
        if done or k >= review:
            review = k + 1 + k // _REVIEW_SPACING
            if T.positive and norm(y := T.minimum_residual()) <= stop.radius:
                if done:
                    solved = T.residual <= max(stop.residual, space.eps**0.5 * size)
                    return solution(y, Exit.SOL if solved else Exit.LIMIT)
            elif not (T.positive or length):
                return solution(T.minimum_residual(), Exit.LPC)
            else:
                y = T.within(stop.radius if T.positive else min(length, stop.radius))
                if done or beta * abs(y[-1]) <= stop.residual:
                    return solution(y, Exit.RADIUS if T.positive else Exit.LPC)
        before, q = q, u / beta
    if not (T.alphas and length):
        return Solution(0 * g, None, Exit.LIMIT, basis.size)
    return solution(T.within(min(length, stop.radius)), Exit.LIMIT)


class _Tridiagonal:
    """The projected matrix T and the system Ty = |g| e1, on the host."""

    def __init__(self, size: float) -> None:
        self.size, self.scale, self.positive = size, 0.0, True
        self.alphas: list[float] = []
        self.betas: list[float] = []
        self._pivots: list[float] = []
        self._galerkin = [size]  # signed residual norms of the Galerkin iterates
        self.residual = size  # of the minimum-residual iterate

    def extend(self, alpha: float, beta: float) -> None:
        """Add a row, and while T stays positive update its pivots and the residual."""
        self.scale = max(self.scale, abs(alpha), beta)
        if self.positive:
            pivot = alpha
            if self.betas:
                pivot -= self.betas[-1] * self.betas[-1] / self._pivots[-1]
            self.positive = pivot > DOUBLE_EPS * self.scale
        if self.positive:
            rho = -self._galerkin[-1] * beta / pivot
            self._pivots.append(pivot)
            self._galerkin.append(rho)
            self.residual *= abs(rho) / math.hypot(rho, self.residual) if rho else 0.0
        self.alphas.append(alpha)
        self.betas.append(beta)

    def minimum_residual(self) -> np.ndarray:
        """The conjugate-residual iterate: the Galerkin ones weighted by 1 / residual^2."""
        y, following, weight = np.zeros(len(self._pivots)), 0.0, 0.0
        for j in reversed(range(y.size)):
            rho = self._galerkin[j + 1]
            weight += (self.residual / rho) ** 2 if rho else 1.0
            following = (weight * self._galerkin[j] - self.betas[j] * following) / self._pivots[j]
            y[j] = following
        return y

    def within(self, radius: float) -> np.ndarray:
        """The minimiser of the quadratic model in a ball."""
        values, vectors = eigh_tridiagonal(self.alphas, self.betas[:-1], check_finite=False)
        b = self.size * vectors[0]
        values = values + max(-values[0], 0.0)
        # From this lower bound Newton's method on 1 / |y| rises to the root without overshoot.
        shift = max(float(np.max(abs(b) / radius - values)), 0.0 if values[0] else TINY)
        for _ in range(_SHIFT_ITERATIONS):
            y = b / (values + shift)
            length = norm(y)
            if length <= _NEAR_RADIUS * radius:
                break
            unit = y / length
            shift += (length / radius - 1) / float(unit @ (unit / (values + shift)))
        return vectors @ y
