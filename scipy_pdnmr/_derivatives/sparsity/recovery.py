"""What Hessians and Jacobians share: read the entries, check them, and grow the pattern."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.entries import union
from .check import Check, Standard
from .plans import Plan
from .probes import NotFinite, Probes, Product, TooDense
from .structure import Structure

MOST_COLOURS = 128  # beyond this a Krylov method on the products themselves is cheaper
FEW_ROWS = 16  # taking this many rows one by one is cheaper than any search

_SAMPLED_SHARE = 1 / 64  # of the columns: it moves most rows that have over 64 entries
_DENSE_SHARE = 0.7  # a matrix is dense if such a sample moves this share of its rows
_MOST_SAMPLES = 4  # a sample that moves nothing may have held only unused columns


class Candidates(NamedTuple):
    keys: np.ndarray
    is_guess: bool = False  # so that needing too many colours proves nothing


class Recovery(ABC):
    """`gave_up` tells whether a None was for good, or only for a product that was not finite."""

    def __init__(self, shape: tuple[int, int], standard: Standard) -> None:
        self.shape, self._standard = shape, standard
        self.gave_up = False
        self._structure = Structure(union(), shape)
        self._plan: Plan | None = None
        self._rng = np.random.default_rng(0)
        self._recovered = False

    @abstractmethod
    def _make_plan(self, structure: Structure, probes: Probes) -> Plan: ...

    @abstractmethod
    def _candidates(self, probes: Probes, check: Check) -> Iterator[Candidates]:
        """Keys that may mend the rows which `check` finds wrong at the time, the cheapest first."""

    @abstractmethod
    def _most(self, probes: Probes) -> int:
        """The products that one matrix may cost."""

    def _sampled(self, rows: np.ndarray) -> np.ndarray:
        """The columns in which these rows can have missed entries."""
        return np.arange(self.shape[1])

    def _recover(self, product: Product, transposed: Product | None) -> sparse.csr_array | None:
        if self.gave_up:
            return None
        probes = Probes(self.shape, product, transposed, self._rng)
        try:
            matrix = self._read(probes, self._most(probes))
            check = Check(probes, matrix, self._standard)
            if check.wrong.size:
                matrix = self._mend(probes, check, matrix)
        except NotFinite:
            return None
        except TooDense:
            self.gave_up = True
            return None
        self._standard, self._recovered = check.next_standard(), True
        return matrix

    def _read(self, probes: Probes, most: float) -> sparse.csr_array:
        self._plan = self._plan or self._make_plan(self._structure, probes)
        if self._plan.cost > most:
            raise TooDense
        return self._structure.matrix(self._plan.entries(probes))

    def _mend(self, probes: Probes, check: Check, matrix: sparse.csr_array) -> sparse.csr_array:
        if not self._recovered:
            self._refuse_dense(probes, check)
        check.measure_noise()
        if self._recovered and check.wrong.size:
            self._refuse_dense(probes, check)
        known = structure = self._structure
        plan, candidates = self._plan, self._candidates(probes, check)
        while check.wrong.size and (new := next(candidates, None)) is not None:
            keys = union(structure.keys, new.keys)
            if keys.size == structure.keys.size:
                continue
            trial = Structure(keys, self.shape)
            trial_plan = self._make_plan(trial, probes)
            if trial_plan.cost > self._most(probes):
                if new.is_guess:
                    continue
                raise TooDense
            data = trial_plan.entries(probes)
            check.compare(trial.matrix(data))
            # An entry within the noise stays: it would come back, and change the pattern again.
            keep = abs(data) > check.rounding
            keep[np.searchsorted(keys, known.keys)] = True
            structure = trial if keep.all() else Structure(keys[keep], self.shape)
            plan = trial_plan if keep.all() else None
            matrix = structure.matrix(data[keep])
        if structure.keys.size == known.keys.size:
            return known.matrix(matrix.data)
        self._structure, self._plan = structure, plan
        return matrix

    def _refuse_dense(self, probes: Probes, check: Check) -> None:
        rows = check.plainly_wrong
        if rows.size <= min(FEW_ROWS, self.shape[0] // 2):
            return
        columns = self._sampled(rows)
        size = max(1, int(_SAMPLED_SHARE * columns.size))
        order = self._rng.permutation(columns)
        votes = 0
        for sample in np.resize(order, (_MOST_SAMPLES, size)):
            moved = (abs(probes.columns(sample, probes.weights(size))) > check.floor)[rows].mean()
            if 0 < moved <= _DENSE_SHARE:
                return
            votes += moved > 0
            if votes == 2:  # the first sample may have held a dense column
                raise TooDense
