"""The quadratic programme that chooses the working set of a small dense problem.

It is min g.p + p.Hp / 2 with limits on p and on Ap, where A has rows of unit length. Limits are
numbered with the bounds first. `sides` is -1 at a lower limit, 1 at an upper one, and else 0.
"""

import math
import time
from functools import partial
from typing import NamedTuple

import daqp
import numpy as np
from scipy.linalg import lapack

from .._errors import OutOfTime
from .._linalg.arrays import dot, largest, lazy, norm
from .._linalg.margins import TINY

_PASSES = 4  # each makes H convex along the working set of the pass before
_FLAT = 0.1  # the least curvature, as a share of that which would stop a step at the radius
_STIFF_ENOUGH = 1e-6  # the same, for a Hessian to be used as it is
_NORMAL_FLAT = 1e-4  # the same, across the working set
_ACROSS = 1e3  # the most curvature across the working set, relative to that along it
_CONDITION = 1e-10  # the least curvature, relative to the largest
_TOLERANCE = 1e-12  # on a limit, in the solver of the programme
_RESCUES = (1e-6, 1e-10), (1e-2, 1e-8)  # those two, for a second and a third try
_DAMPING = 1e-8  # on the length of a step toward limits that cannot be met
_WORSE = 1e-2  # of the largest miss, by which that step may add to another
_BLURRED = 1e-4  # rows this close to dependent count as such, once the limits are widened
_SHARE = 0.9  # of that step, which the whole step must match; the rest is room to lower f
_POLISH = 0.1  # of a step: a larger change to meet the working set exactly is no polish
_ITERATIONS = 10  # of the solver, for each limit
_NEAREST = 2  # rows for each unknown, that join the programme at a time
_ANYWHERE = 1e30  # daqp's infinity


class Face:
    """The working set as equalities: its null space, shortest steps and multipliers."""

    def __init__(self, A: np.ndarray, sides: np.ndarray, cutoff: float) -> None:
        n = A.shape[1]
        self.A, self.sides = A, sides
        self.free, self.rows = (sides[:n] == 0).nonzero()[0], sides[n:].nonzero()[0]
        self._A = A[self.rows]
        block = self._A[:, self.free]
        U, s, self._Vt = np.linalg.svd(block, full_matrices=block.shape[0] < block.shape[1])
        self._rank = rank = int(np.count_nonzero(s > cutoff))
        self._inverse = self._Vt[:rank].T @ (U[:, :rank] / s[:rank]).T

    @lazy
    def bases(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal rows across the face, and along it."""
        n = self.A.shape[1]
        Q, fixed = np.zeros((n, n)), self.sides[:n].nonzero()[0]
        Q[np.arange(fixed.size), fixed] = 1.0
        Q[fixed.size :, self.free] = self._Vt
        return Q[: fixed.size + self._rank], Q[fixed.size + self._rank :]

    def onto(self, p: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """The point of the face that is nearest to p."""
        n, levels = p.size, np.where(self.sides < 0, low, high)
        p = np.where(self.sides[:n] == 0, p, levels[:n])
        p[self.free] += self._inverse @ (levels[n + self.rows] - self._A @ p)
        return p

    def multipliers(self, g: np.ndarray) -> np.ndarray:
        """Of the rows, by least squares."""
        v = np.zeros(self.A.shape[0])
        v[self.rows] = -(g[self.free] @ self._inverse)
        return v


class Solution(NamedTuple):
    p: np.ndarray
    face: Face
    relaxed: bool  # the limits could not be met within the radius
    convex: bool  # H was positive along the face


class Subproblem:
    def __init__(
        self,
        g: np.ndarray,
        A: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
        box: np.ndarray,
        equal: np.ndarray,
        cutoff: float,
        deadline: float = math.inf,
    ) -> None:
        """|p| may not exceed `box`. Rows closer than `cutoff` to dependent count as such."""
        self.g, self.A, self.low, self.high, self.box = g, A, low, high, box
        self.equal, self.cutoff, self.n, self._deadline = equal, cutoff, g.size, deadline

    def solve(self, H: np.ndarray, guess: np.ndarray, radius: float) -> Solution | None:
        """`radius` is the length of a step along which there is no curvature to go by."""
        face, found = Face(self.A, guess, self.cutoff), None
        box = np.concatenate((self.box, np.full(len(self.A), _ANYWHERE)))
        self._low, self._high = np.maximum(self.low, -box), np.minimum(self.high, box)
        whole, relaxed = _is_positive(H, _STIFF_ENOUGH * largest(self.g) / radius), False
        least = np.inf  # of the true model, among passes that cycle between working sets
        for _ in range(_PASSES):
            self._model, convex = (
                ((H, self.g), True) if whole else self._convexified(H, face, radius)
            )
            answer = self._sifted(*self._model, self._low, self._high, face.sides)
            if answer is None and not relaxed:
                self._relax()
                relaxed = True
                answer = self._sifted(*self._model, self._low, self._high, 0 * face.sides)
            if answer is None and found is None:
                answer = self._stiffened()
            if answer is None:
                break
            p, sides = answer[0], self._working(answer[1])
            settled = bool((sides == face.sides).all())
            face = (
                face
                if settled and not relaxed
                else Face(self.A, sides, max(self.cutoff, _BLURRED * relaxed))
            )
            value = dot(self.g + H @ p / 2, p)
            if found is None or settled or value <= least:
                least = value
                found = Solution(self._polished(p, face), face, relaxed, convex)
                self._kept = self._model
            if settled or whole:
                break
        return found

    def _sifted(
        self, H: np.ndarray, g: np.ndarray, low: np.ndarray, high: np.ndarray, sides: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """From the working set `sides` and the nearest rows, adding those that the step breaks."""
        A, n, kept, multipliers = self.A, self.n, sides != 0, 1.0 * sides
        kept[:n], misses = True, np.maximum(low, -high)[n:]
        while True:
            kept[n + np.argsort(-misses)[: _NEAREST * n]] = True
            solve = partial(
                _solve, H, g, A[kept[n:]], low[kept], high[kept], deadline=self._deadline
            )
            answer = solve(start=multipliers[kept]) if multipliers.any() else None
            if (answer := answer or solve()) is None or kept.all():
                return answer
            p, multipliers[kept] = answer
            misses = np.where(kept[n:], -np.inf, np.maximum(low[n:] - A @ p, A @ p - high[n:]))
            if misses.max() <= _TOLERANCE:
                return p, multipliers

    def _stiffened(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Rounding can fail a programme that is feasible, if it is almost linear or degenerate."""
        (H, g), limits = self._model, (self.A, self._low, self._high)
        for condition, tolerance in _RESCUES:
            least = condition * max(H.diagonal().max(), largest(g / self.box))
            self._model = H + least * np.eye(self.n), g
            if answer := _solve(*self._model, *limits, tolerance, deadline=self._deadline):
                return answer
        return None

    def shifted(self, shift: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """The step once the rows' values have changed by `shift`: a second-order correction."""
        shift = np.concatenate((np.zeros(self.n), shift))
        low, high = self._low - shift, self._high - shift
        answer = self._sifted(*self._kept, low, high, sides)
        return np.nan * self.g if answer is None else answer[0]

    def _working(self, multipliers: np.ndarray) -> np.ndarray:
        """The limits that hold the step, apart from the box."""
        sides, n = np.sign(multipliers), self.n
        sides[:n] *= np.where(sides[:n] < 0, -self.low[:n], self.high[:n]) <= self.box
        sides[self.equal] = 1.0
        return sides

    def _polished(self, p: np.ndarray, face: Face) -> np.ndarray:
        """The solver's tolerance is absolute, but the last steps are tiny."""
        exact = face.onto(p, self._low, self._high)
        return exact if norm(exact - p) <= _POLISH * norm(p) + _TOLERANCE**0.5 else p

    def _convexified(
        self, H: np.ndarray, face: Face, radius: float
    ) -> tuple[tuple[np.ndarray, np.ndarray], bool]:
        """A convex model whose step is Newton's, if the face is right and H positive along it."""
        Y, Z = face.bases
        v = face.onto(np.zeros(self.n), self._low, self._high)
        g = self.g + (Z @ (H @ v / max(1.0, largest(v / self.box)))) @ Z
        along, V = np.linalg.eigh(Z @ H @ Z.T)
        across, W = np.linalg.eigh(Y @ H @ Y.T)
        Y, Z, convex = W.T @ Y, V.T @ Z, bool((along > 0).all())
        along = np.maximum(abs(along), _FLAT * abs(Z @ g) / radius)
        # Stiffness across the face must not drown the curvature along it.
        across = np.minimum(abs(across), _ACROSS * along.max() if along.size else np.inf)
        across = np.maximum(across, _NORMAL_FLAT * largest(g) / radius)
        Q, values = np.concatenate((Y, Z)), np.concatenate((across, along))
        values = np.maximum(values, _CONDITION * values.max() or 1.0)
        return ((Q.T * values) @ Q, g), convex

    def _relax(self) -> None:
        """Widen the rows' limits to what a step toward them can reach, with no row much worse."""
        n, low, high = self.n, self._low, self._high
        miss = np.maximum(low[n:], 0) + np.minimum(high[n:], 0)
        broken = np.flatnonzero((miss != 0) | self.equal[n:])
        size, gives = largest(miss), np.zeros((miss.size, broken.size))
        normal = np.zeros(n)
        if size > 0:
            room = np.append(np.zeros(n), np.full(miss.size, self.cutoff * size))
            low, high = low - room, high + room
            gives[broken, np.arange(broken.size)] = 1.0
            weights = np.append(np.full(n, _DAMPING), np.ones(broken.size))
            low, high = (
                np.concatenate((a[:n], sign * (abs(miss[broken]) + _WORSE * size), a[n:])) / size
                for a, sign in ((low, -1), (high, 1))
            )
            A = np.hstack((self.A, gives))
            answer = _solve(np.diag(weights), 0 * weights, A, low, high, deadline=self._deadline)
            normal = normal if answer is None else size * answer[0][:n]
        reached = self.A @ normal
        reached *= 1.0 if largest(reached - miss) < (1 - _SHARE) * size else _SHARE
        low, high = self._low, self._high
        slack = _TOLERANCE + self.cutoff * max(norm(normal), size)
        low[n:] = np.minimum(low[n:], reached - slack)
        high[n:] = np.maximum(high[n:], reached + slack)


def nearest_in_cone(u: np.ndarray, outward: np.ndarray) -> np.ndarray:
    """The nearest w with outward @ w <= 0."""
    zeros = np.zeros(len(outward))
    answer = _solve(np.eye(u.size), -u, np.ascontiguousarray(outward), zeros - _ANYWHERE, zeros)
    return 0 * u if answer is None else answer[0]


def _is_positive(H: np.ndarray, least: float) -> bool:
    shift = max(least, _CONDITION * largest(H.diagonal()))
    return H.diagonal().min() > shift and lapack.dpotrf(H - shift * np.eye(len(H)))[1] == 0


def _solve(
    H: np.ndarray,
    g: np.ndarray,
    A: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    tolerance: float = _TOLERANCE,
    start: np.ndarray | None = None,
    deadline: float = math.inf,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The step and the multipliers of a strictly convex programme, by a dual active-set method."""
    scale = 1 / H.diagonal().max()
    p, _, flag, info = daqp.solve(
        scale * H,
        scale * g,
        A,
        high,
        low,
        dual_start=start,
        primal_tol=tolerance,
        dual_tol=_TOLERANCE**2,
        progress_tol=0.0,
        iter_limit=_ITERATIONS * (low.size + _ITERATIONS),
        eps_prox=0,
        time_limit=max(deadline - time.perf_counter(), TINY),  # zero would mean none
    )
    if flag != 1 and time.perf_counter() > deadline:
        raise OutOfTime
    return (p, info["lam"]) if flag == 1 and largest(p) < np.inf else None
