"""Probes in each direction along the limits, where dense algebra is affordable."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._formulation.scaling import ScaledEvaluation
from .._formulation.subproblem import Face, nearest_in_cone
from .._linalg.arrays import dot, largest
from .._linalg.cr import negative_curvature
from .._model.lengths import STRIDE, TOUCHING
from .._model.shape import Shape
from .grade import AIM
from .judge import Verdict, ftol
from .probes import LONGER, RISE, Search, margin

_SEEN, _TOO_STEEP = 0.05, 4  # a rise, over the expected one, that agrees with the model
_SURPRISE = 0.3  # a miss in a mixture that calls for all pairs
_FEW, _MOST_PAIRED = 3, 8  # flat directions to probe; and the most whose pairs are probed
_NARROW = 1e4  # between curvatures: a valley whose floor differences may not have taught the model
_WITH_GRADIENTS = 10  # directions to probe where values are not cheap beside gradients
_FLAT = 1e-8  # of the variation of f: a measured curvature below this proves nothing
_WEAK = 1e-6  # of the variation of f: a limit that pulls less than this may as well be left
_DEPENDENT = 1e-8


class DenseSearch(Search):
    def __init__(self, verdict: Verdict) -> None:
        super().__init__(verdict)
        self.threshold += self.candidate.forgone  # a barrier's last gaps are no refutation
        # Sized by a dwarfed f, a probe would be as short as the steps of the differences.
        self._wanted = RISE * max(
            self.threshold, margin(verdict, self.grade.gtol**AIM * self.grade.usual)
        )

    def everywhere(
        self, H: np.ndarray, measured: bool, shape: Shape | None
    ) -> ScaledEvaluation | None:
        """A point that refutes the verdict. Unless H is `measured`, every direction is in doubt."""
        Z = self._free_directions()
        self._probe_inward()
        values, vectors = np.linalg.eigh(Z @ H @ Z.T)
        U = vectors.T @ Z
        if measured:
            U, values = U[values <= _FLAT * self.grade.variation][:_FEW], 0 * values
        values = np.maximum(values[: len(U)], 0.0)
        if len(U) > _WITH_GRADIENTS and not self.model.differenced:
            # A model of separate terms knows each unknown that has moved, and no other model does.
            unmoved = largest(self._Z * (self.candidate.here.x == self.model.start.x)) > TOUCHING
            if shape is not None and (unmoved or not shape.separable[0]):
                self._probe_bend(Z)
            U, values = self._grouped(U, values)
        narrow = self.model.differenced and largest(values) > _NARROW * values.min(initial=np.inf)
        self._probe_all(U, values, pairs=measured or narrow)
        return self.refutation()

    def _probe_bend(self, Z: np.ndarray) -> None:
        """One direction of negative curvature among many shows in gradients, but in no mixture."""
        candidate, model, h = self.candidate, self.model, self.model.eps**0.5

        def product(w: np.ndarray) -> np.ndarray:
            there = model.at(model.bounds.nearest(candidate.here.x + h * w @ Z))
            if not there.allowed:
                return np.nan * w
            return Z @ (there.g + there.J.tdot(candidate.v) - candidate.r) / h

        w, _ = negative_curvature(product, lambda w: w, len(Z), model.space)
        if w is not None:
            self._probe(w @ Z, 0.0)

    def _probe_inward(self) -> None:
        """A product of unknowns at their bounds falls only if all of them leave at once."""
        inward = -(self._Z @ (self._weak @ self._normals)) @ self._Z
        if np.count_nonzero(self._weak) > 1 and largest(inward) > 0:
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
        touching = np.append(*self.candidate.active) | (
            np.minimum(self._up, -self._down) <= TOUCHING
        )
        noise = self.grade.noise * sizes
        forces = np.append(-self.candidate.r, self.candidate.v) * units * sides
        weak = _WEAK * self.grade.variation + np.append(noise, 0 * lengths)
        equal = np.append(model.bounds.equal, model.rows.equal)
        holds = equal | (touching & (forces > weak))
        self._weak = np.where(touching & ~holds, sides, 0.0)
        self._down[touching], self._up[touching] = -np.inf, np.inf
        cutoff = max(_DEPENDENT, model.jacobian_noise)
        self._Z = Face(self._normals[sizes.size :], sides * holds, cutoff).bases[1]
        self._outward = (self._weak[:, None] * self._normals)[self._weak != 0] @ self._Z.T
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
        unit = min([self._wanted, *(rise for _, rise in seen)])
        if len(seen) > 1 and unit >= _SEEN * self._wanted:
            P = np.array([p * (unit / rise) ** 0.5 for p, rise in seen])
            self._probe_mixtures(P, unit, pairs)
        if len(U) > max(len(seen), 1):
            for signs in self._mixtures(len(U)):
                self._probe(signs @ U, values.mean())

    def _mixtures(self, count: int) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(0)
        return (rng.standard_normal(count) / count**0.5 for _ in range(2))

    def _probe_mixtures(self, P: np.ndarray, unit: float, pairs: bool) -> None:
        """Along each row of P the Lagrangian rises by `unit`."""
        k = len(P)

        def miss(weights: np.ndarray) -> float:
            return self._rise(weights @ P) / unit - dot(weights, weights)

        if not (pairs or k <= 2 or any(abs(miss(w)) > _SURPRISE for w in self._mixtures(k))):
            return
        M = np.eye(k := min(k, _MOST_PAIRED))
        for i, j in combinations(range(k), 2):
            M[i, j] = M[j, i] = miss(np.bincount([i, j], minlength=len(P))) / 2
        if self.lower is None and np.isfinite(M).all():
            values, vectors = np.linalg.eigh(M)
            if values[0] < _SEEN:
                self._probe(vectors[:, 0] @ P[:k], 2 * unit)

    def _rise(self, p: np.ndarray) -> float:
        """The change in the Lagrangian beyond its slope. A long step judges f on its own level."""
        allowed = max(self.grade.gtol * self.grade.scale_over(p), ftol(self.candidate))
        least = margin(self.verdict, allowed) + self.candidate.forgone
        slope = dot(self.candidate.r, p)
        rise = self.change(p, min(self.threshold, least)) - slope
        if 0 < -slope < 2 * rise and slope * slope > 4 * rise * least:
            self.change(-slope / (2 * rise) * p, least)  # the probe has passed over a lower point
        return rise

    def _probe(self, u: np.ndarray, curvature: float) -> tuple[np.ndarray, float]:
        """Step downhill until a rise shows, and back the other way if that rise is a surprise."""
        wanted, found = self._wanted, (u, 0.0)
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
                t = min(LONGER * t, longest)
            found = t * p, rise
            if self.lower or (
                t == first and _SEEN < np.divide(2 * rise, curvature * t * t) < _TOO_STEEP
            ):
                break
        return found

    def _feasible(self, u: np.ndarray) -> tuple[np.ndarray, float]:
        """u, turned to keep the limits that touch without force; and the longest multiple."""
        sizes = self.candidate.sizes
        w = u / sizes
        length = largest(w)
        if self._weak.any():
            w = nearest_in_cone(self._Z @ w, self._outward) @ self._Z
        if not largest(w) > TOUCHING * length:
            return u, 0.0
        rates = self._normals @ w
        room = np.where(rates > 0, self._up, self._down) / rates
        return w * sizes, float(
            np.nanmin(np.where(rates != 0, room, np.inf) / 2, initial=STRIDE / largest(w))
        )
