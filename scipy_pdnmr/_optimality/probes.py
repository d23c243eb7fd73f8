"""Puts a point that passes the stopping test to the proof, with values of the functions alone.

The test trusts first derivatives and a model of the curvature. A saddle, a model that is too stiff
and a difference that is zero by rounding all pass it, but not a short step along the limits.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import cast

import numpy as np

from .._formulation.scaling import ScaledEvaluation
from .._formulation.subproblem import Face, nearest_in_cone
from .._linalg.arrays import Array, dot, is_finite, largest
from .grade import AIM
from .judge import SHORT, Verdict

FLT=1e-4;SU=.03
_DESCENT = 10  # times the fall that is allowed, from which a fall refutes the point
_RISE = 100  # times that: the rise that a probe is sized for
_LONGEST, _LONGER = 0.1, 30  # of the unknowns' sizes; and the factor by which a probe lengthens
_SEEN, _TOO_STEEP = 0.05, 4  # a rise, over the expected one, that agrees with the model
_SURPRISE = 0.3  # a miss in a mixed direction that calls for all pairs of directions
_FEW, _MOST_PAIRED = 3, 8  # directions whose pairs are always probed; and at most
_WITH_GRADIENTS = 10  # directions to probe where values are not cheap beside gradients
_FLAT = 1e-8  # of the variation of f: a measured curvature below this proves nothing
_FAIR, _TRIES = 0.1, 3  # of the forces on an unknown, left unbalanced; and steps along those
_WEAK = 1e-6  # of the variation of f: a limit that pulls less than this may as well be left
_TILT = 1e-4  # a probe leans this far inside active inequalities, beyond which a model may fail
_DEPENDENT = 1e-8


def margin(verdict: Verdict) -> float:
    """By how much a point must be lower to refute the verdict."""
    return _DESCENT * verdict.fall + 3 * verdict.candidate.f_noise


class Prober:
    """One search around one point. Each method returns a point that refutes it, or None."""

    def __init__(self, verdict: Verdict) -> None:
        self.grade, self.candidate = verdict.grade, verdict.candidate
        self.model, self.lower = self.grade.scaled, cast(ScaledEvaluation | None, None)
        self.threshold = margin(verdict)
        self.rise = _RISE * max(self.threshold, _DESCENT * self.grade.gtol**AIM * self.grade.usual)
        self.flat = False  # f has proved almost flat in some direction

    def _change(self, p: Array, least: float | None = None, most: float = math.inf) -> float:
        """In the Lagrangian, which allows for the step's drift off curved limits."""
        here = self.candidate.here
        there = self.model.at(self.model.bounds.nearest(here.x + p))
        if not there.is_defined():
            return math.inf
        change = there.f - here.f + dot(self.candidate.v, there.c - here.c)
        if (self.threshold if least is None else least) < -change < most and there.is_smooth():
            self.lower = there
        return change

    def along(self, u: Array) -> ScaledEvaluation | None:
        """In a direction of negative curvature."""
        u = u / largest(u / self.candidate.sizes)
        for t in (_LONGEST, -_LONGEST, _LONGEST / _LONGER, -_LONGEST / _LONGER):
            if self.lower is None and is_finite(u):
                self._change(t * u)
        return self.lower

    def downhill(self) -> ScaledEvaluation | None:
        """Along the entries of the gradient that no limit balances, however small they seem.

        A fall counts only as far as their slope accounts for it: across the limits, the Lagrangian
        may bend down at a true minimum.
        """
        candidate, xp = self.candidate, self.model.space.xp
        here, r, sizes = candidate.here, candidate.r, candidate.sizes
        terms = abs(here.g) + here.J.transposed_reach(candidate.v)
        suspect = (abs(r) > _FAIR * terms) & ~candidate.active.bounds
        w = xp.where(suspect, -r * sizes, 0.0)
        p = (
            self.model.bounds.nearest(here.x + w * sizes * (_LONGEST / (largest(w) or 1.0)))
            - here.x
        )
        least = max(self.threshold, _DESCENT * self.grade.gtol * self.grade.f)
        for _ in range(_TRIES):
            if self.lower or not (fall := -dot(r, p)) > least:
                break
            share = fall / (2 * max(self._change(p, least) + fall, fall))  # a parabola's minimum
            p = p * max(share, _LONGER**-2)
        return self.lower

    def grown(self) -> ScaledEvaluation | None:
        """Where a trace amount has no effect as yet, which says nothing of a larger one."""
        candidate, scaled, xp = self.candidate, self.model, self.model.space.xp
        if scaled.x_scale is None:
            return None
        sizes, amounts = candidate.sizes, candidate.here.x + scaled.origin
        effects = (abs(candidate.r) + self.grade.measured.stiffness) * sizes
        most = _LONGEST * max(largest(candidate.evaluation.x), 1.0) / scaled.x_scale
        trace = (effects < _RISE * self.threshold) & (_LONGER * sizes < most)
        p = xp.where(trace, xp.where(amounts < 0, -sizes, sizes), 0.0)
        while largest(p) and not self.lower and self._change(p) <= self.threshold:
            p = xp.where(_LONGER * abs(p) < most, _LONGER * p, 0.0)
        return self.lower


class DenseProber(Prober):
    """For few unknowns, where the limits' null space and the model's Hessian are at hand."""

    def search(self, H: np.ndarray, measured: bool) -> ScaledEvaluation | None:
        """A lower point nearby. Unless H is `measured`, every direction is in doubt."""
        Z = self._free_directions()
        if not Z.size:
            return None
        self._probe_inward()
        values, vectors = np.linalg.eigh(Z @ H @ Z.T)
        U, variation = vectors.T @ Z, self.grade.variation
        if measured:
            flat = np.flatnonzero(values <= _FLAT * variation)[:_FEW]
            self._probe_all(U[flat], 0 * values[flat], pairs=True)
            soft = values <= FLT * largest(values)
            for u in U[soft][:_FEW] if self.grade.is_dwarfed and self.candidate.here.f else ():
                self._creep(u)
            return self.lower
        values = np.maximum(values, 0.0)
        if len(U) > _WITH_GRADIENTS and not self.model.model.differenced:
            U, values = self._grouped(U, values)
        self._probe_all(U, values, pairs=False)
        return self.lower

    def _creep(self, u: np.ndarray) -> None:
        """Look for any fall along a valley, unless its slope would take f to zero close by."""
        candidate, here = self.candidate, self.candidate.here
        least = _DESCENT * self.grade.gtol**AIM * self.grade.level + 3 * candidate.f_noise
        for way in (u, -u):
            p, longest = self._feasible(way)
            for t in longest * _LONGER ** -np.arange(4.0) if longest > 0 else ():
                most = abs(here.f) * largest(t * p / candidate.sizes) / SHORT
                if not self.lower:
                    self._change(t * p, least, most)

    def _probe_inward(self) -> None:
        """A product of unknowns at their bounds falls only if all of them leave at once."""
        if np.count_nonzero(self._weak) > 1:
            inward = -(self._Z @ (self._weak @ self._normals)) @ self._Z
            if largest(inward) > 0:
                self._probe(inward * self.candidate.sizes, 0.0)

    def _free_directions(self) -> np.ndarray:
        """Rows that span the moves which keep the limits that hold the point."""
        here, model, sizes = self.candidate.here, self.model, self.candidate.sizes
        A = here.J.to_dense() * sizes
        lengths = np.linalg.norm(A, axis=1)
        lengths = np.where(lengths > 0, lengths, 1.0)
        self._normals = np.vstack((np.eye(sizes.size), A / lengths[:, None]))
        units, values = np.append(sizes, lengths), np.append(here.x, here.c)
        self._down = (np.append(model.bounds.lower, model.rows.lower) - values) / units
        self._up = (np.append(model.bounds.upper, model.rows.upper) - values) / units
        sides = np.where(self._up < -self._down, 1.0, -1.0)
        touching = np.append(*self.candidate.active) | (np.minimum(self._up, -self._down) <= 1e-5)
        noise = self.grade.noise * sizes
        forces = np.append(-self.candidate.r, self.candidate.v) * units * sides
        weak = _WEAK * self.grade.variation + np.append(noise, 0 * lengths)
        equal = np.append(model.bounds.equal, model.rows.equal)
        holds = equal | (touching & (forces > weak))
        self._weak = np.where(touching & ~holds, sides, 0.0)
        self._down[touching], self._up[touching] = -np.inf, np.inf
        cutoff = max(_DEPENDENT, model.jacobian_noise)
        face = Face(self._normals[sizes.size :], sides * holds, cutoff)
        inward = -sides * ~equal * (np.arange(sides.size) >= sizes.size)
        tilt = face.onto(0 * sizes, inward, inward)
        self._tilt = _TILT * tilt / max(largest(tilt), 1.0) * sizes
        self._Z = face.bases[1]
        return self._Z * sizes

    def _grouped(self, U: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Directions of like curvature in one probe. The unexplored ones are alike."""
        signs = np.where(U @ self.candidate.r > 0, -1.0, 1.0)
        groups = np.array_split(np.arange(len(U)), _WITH_GRADIENTS)
        mixed = [signs[group] @ U[group] / group.size**0.5 for group in groups]
        return np.array(mixed), np.array([values[group].mean() for group in groups])

    def _probe_all(self, U: np.ndarray, values: np.ndarray, pairs: bool) -> None:
        """Probe each direction, and then their mixtures, in which alone a saddle may show."""
        found = [
            self._probe(u, value) for u, value in zip(U, values, strict=True) if not self.lower
        ]
        seen = [(p, rise) for p, rise in found if 0 < rise < math.inf and not self._weak.any()]
        if self.lower is None and len(seen) > 1:
            self._probe_mixtures(np.array([p / rise**0.5 for p, rise in seen]), pairs)
        if self.lower is None and len(U) > 1 and len(seen) < len(U):
            for signs in self._mixtures(len(U)):
                if self.lower is None:
                    self._probe(signs @ U, values.mean())

    def _mixtures(self, count: int) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(0)
        return (rng.standard_normal(count) / count**0.5 for _ in range(2))

    def _probe_mixtures(self, P: np.ndarray, pairs: bool) -> None:
        """Along each row of P the Lagrangian rises by 1."""
        unit, k = self.rise, len(P)
        P = P * unit**0.5
        if largest(P / self.candidate.sizes) > _LONGEST:
            return

        def miss(weights: np.ndarray) -> float:
            return self._rise(weights @ P) / unit - dot(weights, weights)

        if not (pairs or k <= 2 or any(abs(miss(w)) > (SU if self.grade.is_dwarfed else _SURPRISE) for w in self._mixtures(k))):
            return
        M = np.eye(k := min(k, _MOST_PAIRED))
        for i, j in combinations(range(k), 2):
            M[i, j] = M[j, i] = miss(np.bincount([i, j], minlength=len(P))) / 2
        if self.lower is None and np.isfinite(M).all():
            values, vectors = np.linalg.eigh(M)
            if values[0] < _SEEN:
                self.flat = True
                self._probe(vectors[:, 0] @ P[:k], 2 * unit)

    def _rise(self, p: np.ndarray) -> float:
        """The change in the Lagrangian beyond its slope."""
        p = p + self._tilt * largest(p / self.candidate.sizes)
        return self._change(p) - dot(self.candidate.r, p)

    def _probe(self, u: np.ndarray, curvature: float) -> tuple[np.ndarray, float]:
        """Step downhill until a rise shows, and back the other way if that rise is a surprise."""
        wanted, found = self.rise, (u, 0.0)
        for way in (-u, u) if dot(self.candidate.r, u) > 0 else (u, -u):
            p, longest = self._feasible(way)
            if not longest > 0:
                continue
            t = first = (
                min(math.sqrt(2 * wanted / curvature), longest)
                if curvature > 0 and wanted
                else longest
            )
            while (rise := self._rise(t * p)) < _SEEN * wanted and t < longest and not self.lower:
                t = min(_LONGER * t, longest)
            found = t * p, rise
            self.flat |= rise < FLT * self.grade.variation * largest(t * p / self.candidate.sizes) ** 2
            if self.lower or (
                t == first and _SEEN < np.divide(2 * rise, curvature * t * t) < _TOO_STEEP
            ):
                break
        return found

    def _feasible(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        """u, turned to keep the limits that touch without force; and the longest multiple."""
        sizes = self.candidate.sizes
        w, weak = u / sizes, np.flatnonzero(self._weak)
        length = largest(w)
        if weak.size:
            outward = self._weak[weak, None] * self._normals[weak] @ self._Z.T
            w = nearest_in_cone(self._Z @ w, outward) @ self._Z
        if not largest(w) > _TILT * length:
            return u, 0.0
        rates = self._normals @ w
        room = np.where(rates > 0, self._up, self._down) / rates
        return w * sizes, float(
            np.nanmin(np.where(rates != 0, room, np.inf) / 2, initial=_LONGEST / largest(w))
        )
