"""Solves with K = [[G + delta M, J'], [J, 0]], where delta makes G positive on the null space of J.

The schedule of delta is that of Waechter and Biegler (2006), section 3.1. M is I plus the size of
G's negative diagonal entries, so that one sharply concave unknown does not freeze all the others.
"""

from typing import Any

import numpy as np

from ..arrays import Space, dot, norm
from ..cr import negative_curvature
from ..entries import Entries
from ..margins import POOR, TINY
from . import libraries
from .assembly import Assembly
from .fill import NoFactor, choose, suited
from .gcr import gcr
from .ldl import Ldl, Multifrontal

# Shifts of both blocks, relative to the unit of G, let a factor without pivoting exist.
# Iteration takes them out again. The small one is nearer to K, and the large one rounds less.
_SMALL_SHIFT, _LARGE_SHIFT = 1e-11, 1e-8
_PIVOTED_SHIFT = 1e-14  # with pivoting, only dependent rows need one
_MOST_SHIFT = 1e-6  # beyond this, iteration could not take it out
_RESCUES = 3  # by pivoting, after which it stays on
_DOUBTED = 10  # matrices in a row that need delta, after which pivoting gives a second opinion
_FIRST_DELTA, _LEAST_DELTA, _MOST_DELTA = 1e-4, 1e-20, 1e40
_FIRST_GROWTH, _GROWTH, _DECAY = 100, 8, 3
_BOOST, _CALM = 100, 3  # the growth of a shift that rounding has drowned, and its decay after that
_ITERATIONS = 10  # of one solve
_SLIGHT = 1e-3  # of the unit of G, or of the other block: what is below this hardly counts
_CLEARLY = 1e-3  # of delta: negative curvature that is more than rounding
_DEAR_HEIGHT = 50  # work for each entry of L, above which a factor costs ten solves or more
_ALIKE = 3  # the factor by which the diagonal may differ from that of a factor worth trying


class KktSystem:
    """Holds the pattern, the factor and the last shift from one matrix to the next."""

    def __init__(self, n: int, m: int, wanted: bool) -> None:
        self.n, self.m, self._wanted = n, m, wanted
        self.delta, self._last_delta, self._boost = 0.0, 0.0, 1.0
        self.iterations = self._rescues = self._streak = 0
        self._K, self._shifts = Assembly(n + m), (_SMALL_SHIFT, _LARGE_SHIFT)
        self._quick: Any = None  # an `Ldl`, once there is a pattern
        self._pivoting: Any = None
        self.is_ready = self._stale = self._dear = False

    def assemble(self, G: list[Entries], J: list[Entries]) -> None:
        """Take the lower triangle of G, and J. `update` must follow."""
        if self._K.fill(*G, *(part._replace(rows=part.rows + self.n) for part in J)):
            self.is_ready, self._pivoting, self._quick = False, None, None  # the pattern has grown

    def update(self, unit: float = 1.0, slacks: int = 0) -> None:
        """Get ready to solve with the assembled matrix. May raise `NoFactor`.

        `unit` is an ordinary curvature. G's diagonal cannot tell: a barrier spreads it too widely.
        The last unknowns are `slacks`. They need no delta, which would hold their rows still.
        """
        K = self._K
        self._quick = self._quick or choose(K.upper, self.n, self._wanted)
        self._given = self._diagonal = K.diagonal
        K.set_diagonal(0 * self._given)
        self._unit, self._weights = unit, np.maximum(abs(self._given[: self.n]) / unit, 1.0) ** -0.5
        self.M = 1 - np.minimum(self._given[: self.n], 0.0)
        self.M[self.n - slacks :] = 0.0
        self._stale, self._reshifted = self._may_reuse(), False
        self._boost = max(self._boost / _CALM, 1.0)
        self._streak = self._streak + 1 if self.delta else 0
        if self._streak == _DOUBTED and self._rescues < _RESCUES:
            # Where rows are badly scaled, their shift can pass for negative curvature.
            self._ldl = self._pivoted()
            self._rescues += _RESCUES * self._has_inertia(self.delta / _FIRST_GROWTH)
        if not self._stale:
            self._ldl = self._quick if self._rescues < _RESCUES else self._pivoted()
            self.factorise()

    def forget(self) -> None:
        """Before a matrix that has nothing to do with the last."""
        self._last_delta, self._rescues, self._boost = 0.0, 0, 1.0

    def _pivoted(self) -> Ldl:
        """Without feral there is no second opinion, and the first one stands in."""
        if self._pivoting is None:
            self._pivoting = Multifrontal(pivots=True) if libraries.feral else self._quick
        return self._pivoting

    def _may_reuse(self) -> bool:
        """Whether a new factor is dear, and the one in hand is of a matrix like this one."""
        if self.delta or not (self.is_ready and self._dear):
            return False
        new, old = (abs(d) + _SLIGHT * self._unit for d in (self._given, self._factored))
        return bool(np.all((new < _ALIKE * old) & (old < _ALIKE * new)))

    def factorise(self) -> None:
        """Factorise with the first delta that gives K the inertia (n, m, 0)."""
        delta, last = 0.0, self._last_delta
        if not self._has_inertia(0.0):
            delta = max(last / _DECAY, _LEAST_DELTA) if last else _FIRST_DELTA
            while not self._has_inertia(delta):
                delta *= _GROWTH if last else _FIRST_GROWTH
                if delta > _MOST_DELTA:
                    raise NoFactor
        self.delta, self._last_delta, self._stale = delta, delta or last, False

    def _has_inertia(self, delta: float) -> bool:
        K, n, ldl = self._K, self.n, self._ldl
        self._diagonal = self._given.copy()
        self._diagonal[:n] += delta * self.M
        shifted = self._diagonal.copy()
        least = _PIVOTED_SHIFT if ldl.pivots else self._shifts[0]
        self._shift = shift = min(self._boost * least, _MOST_SHIFT)
        shifted[:n] += shift * self._unit
        shifted[n:] -= shift / self._unit
        K.set_diagonal(shifted)
        try:
            negative = ldl.factorise(K.upper)
        except MemoryError as error:
            raise NoFactor from error
        K.set_diagonal(0 * shifted)
        if negative is not None and not self.is_ready:
            counts = ldl.column_counts()
            self._dear = dot(counts, counts) > _DEAR_HEIGHT * counts.sum()
            self._quick = suited(self._quick, counts, self._wanted)
        self.is_ready, self._factored = True, self._diagonal
        # The shift of the rows alone gives m negative pivots. With fewer, rounding has drowned it.
        if (negative or 0) < self.m and shift < _MOST_SHIFT:
            self._boost *= _BOOST
            return self._has_inertia(delta)
        return negative == self.m

    def product(self, u: np.ndarray) -> np.ndarray:
        """The triangles hold zeros on the diagonal, except while they are factorised."""
        return self._K.upper @ u + self._K.lower @ u + self._diagonal * u

    def negative_curvature(self) -> np.ndarray | None:
        """Along the null space of J: where the inverse of G + delta M exceeds that of delta M."""
        if self._stale:
            self.factorise()
        if not self.delta:
            return None
        zeros, root = np.zeros(self.m), np.sqrt(self.M)

        def inverse(u: np.ndarray) -> np.ndarray:
            return self.delta * self.estimate(np.concatenate((root * u, zeros)))[: self.n]

        def excess(u: np.ndarray) -> np.ndarray:
            return (1 + _CLEARLY) * u - root * inverse(u)

        u, _ = negative_curvature(excess, lambda u: u, self.n, Space(zeros))
        if u is None or self._ldl is self._pivoting:
            return None if u is None else inverse(u)
        # The shift of the rows may have let u break them, where huge multipliers bend G down.
        self._ldl = self._pivoted()
        self.factorise()
        return self.negative_curvature()

    def estimate(self, b: np.ndarray) -> np.ndarray:
        """One solve with the factor in hand, whatever matrix it was made from."""
        return self._ldl.solve(b)

    def solve(self, b: np.ndarray, goal: float, insists: bool = True) -> np.ndarray:
        """K^-1 b, from a better factor if the one in hand does not reach the residual `goal`."""
        if not b.any():
            return b
        u, n, weights = self._ldl.solve(b), self.n, np.append(self._weights, np.ones(self.m))
        length = norm(u[:n])
        # A correction may take no force at all, and then the shift's own is no error.
        least = TINY if insists else TINY + self._shift * self._unit * length / _SLIGHT
        # Each block is held to its own size, since multipliers and steps have unrelated units.
        weights[:n] /= max(norm(weights[:n] * b[:n]), _SLIGHT * norm(u[n:]), least)
        weights[n:] /= max(norm(b[n:]), _SLIGHT * length, TINY)
        u, error, count = gcr(self.product, self._ldl.solve, b, u, weights, goal, _ITERATIONS)
        self.iterations += count
        if self._stale:
            p = np.append(u[:n], np.zeros(self.m))  # an old factor says nothing of the inertia
            if error <= goal and dot(p, self.product(p)) > 0:
                return u
        elif error <= max(POOR, goal) or not insists:
            return u
        elif self._ldl is self._pivoting:
            # Rows that contradict each other get multipliers of one over the shift. Ask for less.
            if norm(b[n:] - (reached := self.product(u)[n:])) > POOR * norm(b[n:]):
                u[n:] = self._ldl.solve(np.append(b[:n], reached))[n:]
            return u
        elif not self._reshifted:
            self._shifts, self._reshifted = self._shifts[::-1], True
        else:
            self._ldl, self._shifts = self._pivoted(), self._shifts[::-1]
            self._rescues += 1
        self.factorise()
        return self.solve(b, goal)
