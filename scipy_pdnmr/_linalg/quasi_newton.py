"""Quasi-Newton models of a Hessian, from pairs of steps s and gradient changes y."""

from .arrays import Array, Space, dot, fetch, join, norm

_LEAST_CURVATURE = 0.2  # of s.Bs: Powell's damping raises s.y to this, so that B stays positive
LEAST_RESCALING = 0.1  # of B in one update, so that one flat step cannot wipe out the model

# An SR1 correction divides by s.(y - Bs), so it is skipped below this cosine of the two vectors.
SR1_COSINE = 1e-2

_MEMORY_ENTRIES = 2**20  # in the stored steps, which bounds the cost of a product
_FEWEST_PAIRS, _MOST_PAIRS = 8, 48  # fewer make a poor model, and more a dear update


class Bfgs:
    """A dense, positive definite model, with Powell's damping."""

    def __init__(self, n: int, scale: float, space: Space) -> None:
        self.B, self._fresh = scale * space.eye(n), True

    def product(self, p: Array) -> Array:
        return self.B @ p

    def update(self, s: Array, y: Array) -> None:
        sBs, sy = fetch(s @ self.product(s), s @ y)
        if sBs > 0 and sy > 0 and (self._fresh or sy < sBs):  # updates are slow to shrink a large B
            self.B = self.B * (sy / sBs if self._fresh else max(sy / sBs, LEAST_RESCALING))
        self.B, self._fresh = bfgs(self.B, s, y), self._fresh and not sBs > 0


class LimitedSr1:
    """The latest SR1 corrections of a zero matrix, for a part of a Hessian that has no sign."""

    def __init__(self, n: int, space: Space) -> None:
        self._memory = _memory(n)
        self._rows, self._weights = space.zeros(0, n), space.zeros(0)

    def product(self, p: Array) -> Array:
        return (self._weights * (self._rows @ p)) @ self._rows

    def update(self, s: Array, y: Array) -> None:
        oldest = int(self._rows.shape[0] == self._memory)
        self._rows, self._weights = self._rows[oldest:, :], self._weights[oldest:]
        miss = y - self.product(s)
        if abs(dot(miss, s)) > SR1_COSINE * norm(miss) * norm(s):
            self._rows = join(self._rows, miss[None, :])
            self._weights = join(self._weights, 1 / (miss[None, :] @ s))


class LimitedBfgs:
    """The BFGS model of the latest pairs, in the compact form of Byrd, Nocedal and Schnabel."""

    def __init__(self, n: int, scale: float, space: Space) -> None:
        self._scale, self._space = scale, space
        self._memory = _memory(n)
        self._S = self._Y = space.zeros(0, n)
        self._middle = space.zeros(0, 0)

    def product(self, p: Array) -> Array:
        k = self._S.shape[0]
        weights = self._middle @ join(self._S @ p, self._Y @ p)
        return self._scale * p - weights[:k] @ self._S - weights[k:] @ self._Y

    def update(self, s: Array, y: Array) -> None:
        length = norm(s) or 1.0
        s, y = s / length, y / length
        Bs, k = self.product(s), self._S.shape[0]
        sBs, sy = fetch(s @ Bs, s @ y)
        if not sBs > 0:
            return
        if k or sy <= 0:
            y, sy = _damped(y, sy, Bs, sBs)
        oldest = int(k == self._memory)
        S = self._S = join(self._S[oldest:, :], s[None, :])
        Y = self._Y = join(self._Y[oldest:, :], y[None, :])
        scale = self._scale = dot(y, y) / sy
        xp, SY = self._space.xp, S @ Y.T
        L, D = xp.tril(SY, k=-1) / scale, SY * self._space.eye(S.shape[0])
        block = join(xp.concat((S @ S.T / scale, L), axis=1), xp.concat((L.T, -D), axis=1))
        self._middle = xp.linalg.inv(block)


def bfgs(B: Array, s: Array, y: Array) -> Array:
    """The update of a dense B, with Powell's damping."""
    Bs = B @ s
    sBs, sy = fetch(s @ Bs, s @ y)
    if not sBs > 0:
        return B
    y, sy = _damped(y, sy, Bs, sBs)
    return B + y[:, None] * (y / sy) - Bs[:, None] * (Bs / sBs)


def _memory(n: int) -> int:
    """How many pairs a limited model of n unknowns keeps."""
    return min(max(_MEMORY_ENTRIES // n, _FEWEST_PAIRS), _MOST_PAIRS)


def _damped(y: Array, sy: float, Bs: Array, sBs: float) -> tuple[Array, float]:
    """Powell's damping: y and s.y, moved toward Bs until the curvature is safely positive."""
    if sy >= _LEAST_CURVATURE * sBs:
        return y, sy
    theta = (1 - _LEAST_CURVATURE) * sBs / (sBs - sy)
    return theta * y + (1 - theta) * Bs, _LEAST_CURVATURE * sBs
