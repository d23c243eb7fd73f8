"""Quasi-Newton models of a Hessian, from pairs of steps s and gradient changes y."""

from .._linalg.arrays import Array, Space, fetch, norm
from .._solver.safeguarded import K


class Bfgs:
    """A dense, positive definite model, with Powell's damping."""

    def __init__(self, n: int, scale: float, space: Space) -> None:
        self.B, self._fresh = scale * space.eye(n), True

    def product(self, p: Array) -> Array:
        return self.B @ p

    def update(self, s: Array, y: Array) -> None:
        Bs = self.B @ s
        sBs, sy = fetch(s @ Bs, s @ y)
        if not sBs > 0:
            return
        if sy > 0 and (self._fresh or (sy < sBs and K("ss", 0))):
            factor = sy / sBs if self._fresh else max(sy / sBs, K("ss", 0))
            self.B, Bs, sBs = factor * self.B, factor * Bs, factor * sBs
        self._fresh = False
        y, sy = _damped(y, sy, Bs, sBs)
        self.B = self.B + y[:, None] * (y / sy) - Bs[:, None] * (Bs / sBs)


class Sr1:
    """A dense model that may be indefinite."""

    def __init__(self, n: int, scale: float, space: Space) -> None:
        self.B, self._fresh = scale * space.eye(n), scale > 0

    def product(self, p: Array) -> Array:
        return self.B @ p

    def update(self, s: Array, y: Array) -> None:
        if self._fresh and norm(y) > 0:
            self.B = self.B * (norm(y) / norm(self.B @ s) * K("sr0", 1))
        self._fresh = False
        miss = y - self.B @ s
        overlap = float(miss @ s)
        if abs(overlap) > K("srtol", 1e-4) * norm(miss) * norm(s):
            self.B = self.B + miss[:, None] * (miss / overlap)


class LimitedBfgs:
    """The BFGS model of the latest pairs, held as scale I + Y'Y - U'U."""

    MEMORY = 15

    def __init__(self, n: int, scale: float, space: Space) -> None:
        self._scale, self._xp = scale, space.xp
        self._pairs: list[tuple[Array, Array]] = []
        self._Y = self._U = space.zeros(0, n)

    def product(self, p: Array) -> Array:
        return self._scale * p + (self._Y @ p) @ self._Y - (self._U @ p) @ self._U

    def update(self, s: Array, y: Array) -> None:
        Bs = self.product(s)
        sBs, sy, ss = fetch(s @ Bs, s @ y, s @ s)
        if not sBs > 0:
            return
        if self._pairs or sy <= 0:
            y, sy = _damped(y, sy, Bs, sBs)
        self._pairs = [*self._pairs[1 - self.MEMORY :], (s, y / sy**0.5)]
        self._scale = norm(y) / ss**0.5
        self._Y = self._U = self._Y[:0, :]
        for step, change in self._pairs:
            Bs = self.product(step)
            if (sBs := float(step @ Bs)) > 0:
                self._Y = self._xp.concat((self._Y, change[None, :]))
                self._U = self._xp.concat((self._U, Bs[None, :] / sBs**0.5))


def _damped(y: Array, sy: float, Bs: Array, sBs: float) -> tuple[Array, float]:
    if sy >= 0.2 * sBs:
        return y, sy
    theta = 0.8 * sBs / (sBs - sy)
    return theta * y + (1 - theta) * Bs, 0.2 * sBs
