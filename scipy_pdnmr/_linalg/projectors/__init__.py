"""Projectors onto the null space of a Jacobian, and the choice among them."""

import numpy as np

from ..arrays import Map
from ..matrices import Matrix
from .base import Identity, Projector
from .dense import DenseProjector
from .iterative import LsmrProjector
from .range_finder import RangeProjector
from .sparse import SparseProjector

__all__ = ["KINDS", "Projector", "ProjectorFactory", "RangeProjector"]

KINDS = ("auto", "dense", "sparse", "lsmr", "krylov", "randomized")


class ProjectorFactory:
    """Builds a run's projectors, and keeps the last for as long as its J serves.

    An LSMR solve raises `OutOfTime` after `deadline`, on the clock of time.perf_counter.
    """

    def __init__(
        self,
        kind: str = "auto",
        *,
        as_printed: bool = False,
        basis_bytes: float = 2**28,
        rng: np.random.Generator | None = None,
        deadline: float = np.inf,
    ) -> None:
        self.kind, self.as_printed, self.basis_bytes = kind, as_printed, basis_bytes
        self.rng = (rng or np.random.default_rng(0)) if kind == "randomized" else None
        self.deadline = deadline
        self._last: Projector | None = None
        self._last_J: Matrix | None = None

    @property
    def name(self) -> str:
        """The kind in use."""
        return self._last.name if self._last else self.kind

    def __call__(
        self, J: Matrix, noise: float = 0.0, preconditioner: Map | None = None
    ) -> Projector:
        """A projector for J, whose entries have the relative error `noise`."""
        if J is not self._last_J or self._last is None:
            self._last, self._last_J = self._build(J, noise, preconditioner), J
        return self._last

    def _build(self, J: Matrix, noise: float, preconditioner: Map | None) -> Projector:
        if 0 in J.shape:
            return Identity(J)
        kind = self.kind
        if kind == "auto":
            iterates = preconditioner is not None if J.is_sparse else not J.is_explicit
            kind = "lsmr" if iterates else "sparse" if J.is_sparse else "dense"
        if kind == "dense":
            return DenseProjector(J, None if self.as_printed else noise)
        if kind == "sparse":
            return SparseProjector(J, noise)
        if kind == "lsmr" or self.name == "lsmr":  # a basis that outgrew its limit stays dropped
            return LsmrProjector(J, noise, preconditioner, self.deadline)
        limit = int(self.basis_bytes / (np.dtype(float).itemsize * sum(J.shape)))
        return RangeProjector(J, noise, limit, self.rng, preconditioner, self.deadline)
