"""Reads a matrix's entries from its products, checks them, and grows the pattern."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ..._linalg.entries import Entries, union
from .check import MARGIN, Check, Standard
from .colouring import by_columns
from .plans import Plan
from .probes import NotFinite, Probes, Product, TooDense
from .search import search

_MOST_COLOURS = 128  # beyond this a Krylov method on the products themselves is cheaper
_WORTHWHILE = 0.75  # without transposed products the rival is one product for each column
_FEW_ROWS = 16  # taking this many rows one by one is cheaper than any search
_LONGEST_ROW = 48  # a longer row of J would fill J'J, and is most often a plain sum

_SAMPLED_SHARE = 1 / 64  # of the columns: it moves most rows that have over 64 entries
_DENSE_SHARE = 0.7  # a matrix is dense if such a sample moves this share of its rows
_MOST_SAMPLES = 4  # a sample that moves nothing may have held only unused columns


class Recovery:
    """Recovers one matrix after another, on a pattern that only grows.

    `accuracy` is that of a product, relative to a row's terms. A symmetric matrix may lack entries
    below its square root, relative to their row, since a Hessian need not be exact.
    `gave_up` tells whether a None was for good, or only for a product that was not finite.
    """

    def __init__(self, shape: tuple[int, int], accuracy: float, symmetric: bool = False) -> None:
        tolerance = accuracy**0.5 if symmetric else MARGIN * accuracy
        self._standard = Standard(accuracy, tolerance, np.zeros(shape[0]), alike=symmetric)
        self.plan = Plan(union(), shape, symmetric, symmetric)
        self.gave_up = self._recovered = False
        self._rng = np.random.default_rng(0)

    def __call__(
        self,
        product: Product,
        transposed: Product | None = None,
        jacobian: sparse.csr_array | None = None,
    ) -> sparse.csr_array | None:
        """The matrix, or None if it is dense. Give `transposed` at every call or at none.

        The constraints' `jacobian` hints at the pattern of a Hessian.
        """
        if self.gave_up:
            return None
        transposed = product if self.plan.symmetric else transposed
        probes = Probes(self.plan.shape, product, transposed, self._rng)
        try:
            matrix, check = self.plan.matrix(probes), Check(probes, self._standard)
            check.compare(matrix)
            if check.wrong.size:
                matrix = self._mended(probes, check, matrix, jacobian)
        except (NotFinite, TooDense) as reason:
            self.gave_up = isinstance(reason, TooDense)
            return None
        self._standard, self._recovered = check.next_standard(), True
        return matrix

    def on_pattern(self, product: Product) -> sparse.csr_array:
        """The entries in the places known so far, with no check for others."""
        try:
            return self.plan.matrix(Probes(self.plan.shape, product, None, self._rng))
        except NotFinite:
            return self.plan.pattern.array(np.full(self.plan.keys.size, np.nan))

    def _mended(
        self, probes: Probes, check: Check, matrix: sparse.csr_array, J: sparse.csr_array | None
    ) -> sparse.csr_array:
        if not self._recovered:
            self._refuse_dense(probes, check)
        check.measure_noise()
        if self._recovered and check.wrong.size:
            self._refuse_dense(probes, check)
        plan, form = self.plan, (probes.shape, self.plan.symmetric, probes.transposed is not None)
        most = _MOST_COLOURS if probes.transposed else int(_WORTHWHILE * probes.shape[1])
        most = min(most, max(_FEW_ROWS, probes.shape[0] // 2)) if plan.symmetric else most
        for keys, is_guess in self._candidates(probes, check, J, most):
            if (keys := union(plan.keys, keys)).size == plan.keys.size:
                continue
            if (trial := Plan(keys, *form)).cost <= most:
                check.compare(matrix := trial.matrix(probes))
                # An entry within the noise stays: it would come back, and change the pattern again.
                keep = abs(matrix.data) > check.rounding
                keep[np.searchsorted(keys, self.plan.keys)] = True
                plan = trial if keep.all() else Plan(keys[keep], *form)
                matrix = plan.pattern.array(matrix.data[keep])
            elif not is_guess:
                raise TooDense
        self.plan = plan
        return matrix

    def _candidates(
        self, probes: Probes, check: Check, J: sparse.csr_array | None, most: int
    ) -> Iterator[tuple[np.ndarray, bool]]:
        """Keys that may mend the wrong rows, the cheapest first; and whether they are a guess."""
        (m, n), symmetric = probes.shape, self.plan.symmetric
        # A guess covers all rows, since a row can pass the check by chance and fail the next one.
        live = check.size > check.rounding
        columns = np.flatnonzero(live) if symmetric else np.arange(n)
        if symmetric and check.wrong.size and not self.plan.keys.size:
            yield columns * (n + 1), True
        if J is not None and check.wrong.size > _FEW_ROWS:
            yield np.append(_shared_rows(J, live), columns * (n + 1)), True
        # Where many rows miss entries, others are likely to miss ones that are still too small.
        rows = check.wrong if symmetric or check.wrong.size <= _FEW_ROWS else np.arange(m)
        for _ in range(3):  # entries that cancelled by chance show under other weights
            if not (before := check.wrong.size):
                return
            keys = search(probes, rows, columns, check.floor, most)
            yield (np.append(keys, keys % n * n + keys // n) if symmetric else keys), False
            if (rows := check.wrong).size == before:
                return

    def _refuse_dense(self, probes: Probes, check: Check) -> None:
        """By the wrong rows that are too large to be noise, even before that is measured."""
        errors = check.error[rows := check.wrong]
        rows = rows[errors > self._standard.tolerance * errors.max()]
        if rows.size <= min(_FEW_ROWS, probes.shape[0] // 2):
            return
        columns = self._rng.permutation(rows if self.plan.symmetric else probes.shape[1])
        size, votes = max(1, int(_SAMPLED_SHARE * columns.size)), 0
        for sample in np.resize(columns, (_MOST_SAMPLES, size)):
            moved = (abs(probes.columns(sample, probes.weights(size))) > check.floor)[rows].mean()
            if 0 < moved <= _DENSE_SHARE:
                return
            votes += moved > 0
            if votes == 2:  # the first sample may have held a dense column
                raise TooDense


def _shared_rows(jacobian: sparse.csr_array, live: np.ndarray) -> np.ndarray:
    """The keys of J'J among the `live` unknowns: the pairs that share a constraint."""
    entries, short = Entries.of(jacobian), np.diff(jacobian.indptr) <= _LONGEST_ROW
    rows, columns, _ = entries.where(live[entries.columns] & short[entries.rows])
    J = by_columns(rows, columns, jacobian.shape)
    pairs = Entries.of(J.T @ J.tocsr())
    return pairs.rows * live.size + pairs.columns
