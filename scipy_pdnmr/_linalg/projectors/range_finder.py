"""The indirect method's projector: a partial basis of the rows of J (Algorithms 3 and 4)."""

from collections.abc import Callable

import numpy as np

from ..arrays import Array, Map, highest, norm
from ..basis import Basis
from ..lsmr import lsmr
from ..margins import TIGHT
from ..matrices import Matrix
from .iterative import LsmrProjector

_STILL_ORTHOGONAL = 0.9  # of a unit vector of LSMR: if less is new, orthogonality is lost
_NOVELTY = 1e-4  # of the longest row: the new part that a vector needs to join the basis
_LAST_NOVELTY_POWER = 0.6  # of eps: the same for the last probe, before the basis is complete
_CANCELLED = 1e3  # roundings of a combination of rows: a new part up to this is only error


class RangeProjector(LsmrProjector):
    """Projects off the basis found so far, so it keeps at least the null space of J.

    The basis grows by Golub-Kahan steps, or by random combinations of rows if `rng` is given.
    Once it would pass `limit` vectors it is dropped, and this is an `LsmrProjector`.
    """

    is_indirect = True

    def __init__(
        self,
        J: Matrix,
        cutoff: float,
        limit: int,
        rng: np.random.Generator | None,
        preconditioner: Map | None,
        deadline: float,
    ) -> None:
        super().__init__(J, cutoff, preconditioner, deadline)
        self.name = "krylov" if rng is None else "randomized"
        self._rng, self._limit = rng, limit
        self.basis: Basis | None = Basis(J.space, J.shape[1], max(1, min(limit, *J.shape)))
        self._left = Basis(J.space, J.shape[0], self.basis.limit)

    def inexact_normal(self, c: Array, tau_norm: float) -> Array:
        """Algorithm 3: a step with |Jv + c| <= tau_norm |c|, whose Krylov basis is kept."""
        fresh = True

        def keep(v: Array) -> None:
            # Once LSMR's vectors lose orthogonality, what is new in them is rounding error.
            nonlocal fresh
            fresh = fresh and self._add(v, _STILL_ORTHOGONAL)

        return lsmr(
            self.J, -c, btol=tau_norm, atol=self._cutoff, visit=keep, deadline=self._deadline
        )

    def grow(self, g: Array, enough: Callable[[Array], bool]) -> None:
        """Add vectors until `enough` holds for the projection of g, or the basis is complete."""
        weights, A = self._balanced
        latest = None
        while self.basis is not None and not self.complete:
            rest = self.basis.remove_from(self.basis.remove_from(g))
            if enough(rest):
                return
            if self._rng is None:
                u = A.dot(rest if latest is None else latest)
            else:
                u = A.space.array(self._rng.standard_normal(A.shape[0]))
            if self._add_row(A, u, _NOVELTY):
                latest = self._newest
            elif latest is not None and self._rng is None:
                latest = None  # this Krylov space is exhausted: start another
            elif not self._add_row(
                A, A.space.signs(A.shape[0], self._left.size), A.space.eps**_LAST_NOVELTY_POWER
            ):
                self.complete = True

    def _add_row(self, A: Matrix, u: Array, novelty: float) -> bool:
        """Add A'u, after taking from u the combinations that gave earlier vectors.

        Rounding turns a vector of which little is new away from the rows of J.
        """
        fresh = self._left.remove_from(self._left.remove_from(u))
        size = norm(fresh)
        if not size > _CANCELLED * A.space.eps * norm(u):
            return False
        if not self._add(A.tdot(fresh / size), max(self._cutoff, novelty) * highest(A.row_norms)):
            return False
        self._left.append(fresh / size)
        return True

    def _add(self, v: Array, least: float) -> bool:
        """Add the part of v that is new, if it is longer than `least`."""
        if self.basis is None or self.complete:
            return False
        fresh = self.basis.remove_from(self.basis.remove_from(v))
        size = norm(fresh)
        if not size > least:
            return False
        if self.basis.size >= self._limit:
            self.basis, self.name = None, LsmrProjector.name
            return False
        self._newest = fresh / size
        self.basis.append(self._newest)
        self.complete = self.basis.size == min(self.J.shape)
        return True

    def project(self, u: Array, accuracy: float = TIGHT) -> Array:
        return super().project(u, accuracy) if self.basis is None else self.basis.remove_from(u)
