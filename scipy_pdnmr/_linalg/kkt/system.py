"""Solves with K = [[G + delta I, J'], [J, 0]], where delta makes G positive on the null space of J.

The schedule of delta is that of Waechter and Biegler (2006), section 3.1.
"""

import os
import numpy as np

from ..arrays import dot, norm
from ..entries import Entries
from .assembly import Assembly
from .fill import TooMuchFill, choose
from .gcr import gcr
from .ldl import Ldl, Multifrontal

E=lambda k,d: float(os.environ.get(k,d))
# Shifts that let a factor without pivoting exist. Iteration takes them out again.
_PRIMAL_SHIFT, _DUAL_SHIFT = E('PS',1e-9), E('DS',1e-9)
_PIVOTED_SHIFT = E('VS',1e-12)  # with pivoting, only dependent rows need one
_FIRST_DELTA, _LEAST_DELTA, _MOST_DELTA = 1e-4, 1e-20, 1e40
_FIRST_GROWTH, _GROWTH, _DECAY = 100, E('GR',8), E('DE',3)
_ITERATIONS = int(E('IT',10))  # of one solve
_SLIGHT = E('SL',1e-3)
_POOR = E('POOR',1e-3)  # a relative residual that spoils the step
_DEAR_HEIGHT = 50  # work for each entry of L, above which a factor costs ten solves or more
_ALIKE = 3  # the factor by which the diagonal may differ from that of a factor worth trying


class KktSystem:
    """Holds the pattern, the factor and the last shift from one matrix to the next."""

    def __init__(self, n: int, m: int, wanted: bool) -> None:
        self.n, self.m, self._wanted = n, m, wanted
        self.delta = self._last_delta = 0.0
        self.iterations = self.factorisations = 0
        self._K = Assembly(n + m)
        self._ldl: Ldl | None = None
        self._factored: np.ndarray | None = None  # the diagonal of the matrix in the factor
        self._stale = self._dear = False

    def update(self, G: Entries, J: Entries) -> None:
        """Take the lower triangle of G, and J. May raise `TooMuchFill`."""
        K = self._K
        if K.fill(Entries.joined([G, J._replace(rows=J.rows + self.n)])):
            pivots = self._ldl is not None and self._ldl.pivots
            self._ldl = self._factored = None
            self._ldl = choose(K.upper, self._wanted)
            self._ldl = Multifrontal(pivots=True) if pivots or E('PIV',0) else self._ldl
        self._given = self._diagonal = K.diagonal
        K.set_diagonal(0 * self._given)
        self._weights = np.maximum(abs(self._given), 1.0) ** -0.5
        self._stale = self._dear and not self.delta and self._is_alike()
        if not self._stale:
            self.factorise()

    def _is_alike(self) -> bool:
        if self._factored is None:
            return False
        new, old = abs(self._given) + _PRIMAL_SHIFT, abs(self._factored) + _PRIMAL_SHIFT
        return bool(np.all((new < _ALIKE * old) & (old < _ALIKE * new)))

    def factorise(self, least: float = 0.0) -> None:
        """Factorise with the first delta from `least` on that gives K the inertia (n, m, 0)."""
        delta = least
        while not self._has_inertia(delta):
            if delta:
                delta *= _GROWTH if self._last_delta else _FIRST_GROWTH
            else:
                delta = max(self._last_delta / _DECAY, _LEAST_DELTA) if self._last_delta else _FIRST_DELTA
            if delta > _MOST_DELTA:
                raise TooMuchFill
        self.delta, self._last_delta, self._stale = delta, delta or self._last_delta, False

    def _has_inertia(self, delta: float) -> bool:
        K, n, ldl = self._K, self.n, self._ldl
        assert ldl is not None
        self._diagonal = self._given.copy()
        self._diagonal[:n] += delta
        shifted = self._diagonal.copy()
        sample = abs(shifted[:n]); sample = sample[sample > 0]
        typical = float(np.exp(np.log(sample).mean())) if sample.size and E('TY',1) else 1.0
        shifted[:n] += typical * (_PIVOTED_SHIFT if ldl.pivots else _PRIMAL_SHIFT)
        shifted[n:] -= (_PIVOTED_SHIFT if ldl.pivots else _DUAL_SHIFT) / typical
        K.set_diagonal(shifted)
        try:
            negative = ldl.factorise(K.upper)
        except MemoryError as error:
            raise TooMuchFill from error
        K.set_diagonal(0 * shifted)
        self.factorisations += 1
        if negative is not None and self._factored is None:
            counts = ldl.column_counts()
            self._dear = dot(counts, counts) > _DEAR_HEIGHT * counts.sum()
        self._factored = self._diagonal
        return negative == self.m

    def product(self, u: np.ndarray) -> np.ndarray:
        return self._K.off_diagonal_product(u) + self._diagonal * u

    def curvature(self, p: np.ndarray) -> float:
        """p.(G + delta I)p."""
        return dot(p, self.product(np.concatenate((p, np.zeros(self.m))))[: self.n])

    def estimate(self, b: np.ndarray) -> np.ndarray:
        """One solve with the factor in hand, whatever matrix it was made from."""
        assert self._ldl is not None
        return self._ldl.solve(b)

    def solve(self, b: np.ndarray, goal: float) -> np.ndarray:
        """K^-1 b, from a better factor if the one in hand does not reach the residual `goal`."""
        assert self._ldl is not None
        if not b.any():
            return b
        u, n, weights = self._ldl.solve(b), self.n, self._weights.copy()
        # Each block is held to its own size, since multipliers and steps have unrelated units.
        weights[:n] /= max(norm(weights[:n] * b[:n]), _SLIGHT * norm(u[n:]), 1e-150)
        weights[n:] /= max(norm(b[n:]), _SLIGHT * norm(u[:n]), 1e-150)
        u, error, count = gcr(self.product, self._ldl.solve, b, u, weights, goal, _ITERATIONS)
        self.iterations += count
        if E('DBG',0): print('   gcr',count,error,self.delta,self.factorisations,self._stale,self._ldl.pivots)
        if E('PV',0) and error > max(_POOR, goal) and not self._ldl.pivots: print('piv',self.n,self.factorisations,error)
        if self._stale and not (error <= goal and self.curvature(u[: self.n]) > 0):
            self.factorise()
        elif error > max(_POOR, goal) and not self._ldl.pivots:
            self._ldl = Multifrontal(pivots=True)
            self.factorise()
        else:
            return u
        return self.solve(b, goal)
