"""A sparse rectangular matrix from its products."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._linalg.entries import union
from .check import MARGIN, Check, Standard
from .plans import Plan, general_plan
from .probes import NotFinite, Probes, Product
from .recovery import FEW_ROWS, MOST_COLOURS, Candidates, Recovery
from .search import search
from .structure import Structure

_WORTHWHILE = 0.75  # without transposed products the rival is one product for each column


class JacobianRecovery(Recovery):
    """Recovers one Jacobian after another, on a pattern that only grows.

    `accuracy` is that of a product, relative to a row's terms.
    """

    def __init__(self, shape: tuple[int, int], accuracy: float) -> None:
        super().__init__(
            shape, Standard(accuracy, MARGIN * accuracy, np.zeros(shape[0]), alike=False)
        )

    def __call__(
        self, product: Product, transposed: Product | None = None
    ) -> sparse.csr_array | None:
        """The matrix, or None if it is dense. Give `transposed` at every call or at none."""
        return self._recover(product, transposed)

    def assume(self, pattern: sparse.coo_array) -> None:
        keys = pattern.row.astype(np.int64) * self.shape[1] + pattern.col
        self._structure = Structure(union(keys), self.shape)

    def on_pattern(self, product: Product) -> sparse.csr_array:
        """The entries in the places known so far, with no check for others."""
        try:
            return self._read(Probes(self.shape, product, None, self._rng), np.inf)
        except NotFinite:
            return self._structure.matrix(np.full(self._structure.keys.size, np.nan))

    def _make_plan(self, structure: Structure, probes: Probes) -> Plan:
        return general_plan(structure, probes.has_rows)

    def _most(self, probes: Probes) -> int:
        return MOST_COLOURS if probes.has_rows else int(_WORTHWHILE * self.shape[1])

    def _candidates(self, probes: Probes, check: Check) -> Iterator[Candidates]:
        rows, columns = map(np.arange, self.shape)
        # Where many rows miss entries, others are likely to miss ones that are still too small.
        rows = rows if check.wrong.size > FEW_ROWS else check.wrong
        for _ in range(3):  # entries that cancelled by chance show under other weights
            before = check.wrong.size
            yield Candidates(search(probes, rows, columns, check.floor, self._most(probes)))
            rows = check.wrong
            if rows.size == before:
                return
