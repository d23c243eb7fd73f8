"""A sparse symmetric matrix from its products."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .check import Check, Standard
from .guesses import shared_rows
from .plans import Plan, symmetric_plan
from .probes import Probes, Product
from .recovery import FEW_ROWS, MOST_COLOURS, Candidates, Recovery
from .search import search
from .structure import Structure


class HessianRecovery(Recovery):
    """Recovers one Hessian after another, on a pattern that only grows.

    `accuracy` is that of a product, relative to a row's terms. Entries below its square root,
    relative to their row, may be left out: the matrix is meant to precondition.
    """

    def __init__(self, n: int, accuracy: float) -> None:
        super().__init__((n, n), Standard(accuracy, accuracy**0.5, np.zeros(n), alike=True))
        self._jacobian: sparse.csr_array | None = None

    def __call__(
        self, product: Product, jacobian: sparse.csr_array | None = None
    ) -> sparse.csr_array | None:
        """The matrix, or None if it is dense. The constraints' `jacobian` hints at the pattern."""
        self._jacobian = jacobian
        return self._recover(product, product)

    def _make_plan(self, structure: Structure, probes: Probes) -> Plan:
        return symmetric_plan(structure)

    def _most(self, probes: Probes) -> int:
        return min(MOST_COLOURS, max(FEW_ROWS, self.shape[0] // 2))

    def _sampled(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def _candidates(self, probes: Probes, check: Check) -> Iterator[Candidates]:
        # A guess covers all rows, since a row can pass the check by chance and fail the next one.
        live = np.flatnonzero(check.live)
        diagonal = live * (self.shape[0] + 1)
        if not self._structure.keys.size:
            yield Candidates(diagonal, is_guess=True)
        if check.wrong.size > FEW_ROWS and self._jacobian is not None:
            keys = np.append(shared_rows(self._jacobian, check.live), diagonal)
            yield Candidates(keys, is_guess=True)
        for _ in range(2):  # entries that cancelled by chance show under other weights
            yield self._mirrored(search(probes, check.wrong, live, check.floor, self._most(probes)))

    def _mirrored(self, keys: np.ndarray) -> Candidates:
        n = self.shape[0]
        rows = keys // n
        return Candidates(np.append(keys, (keys - rows * n) * n + rows))
