"""Tells missed entries from noise, by one random product."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.margins import ABOVE_ERROR, DOUBLE_EPS
from .probes import Probes

MARGIN = 30  # an error this many times the noise is a missed entry
_VISIBLE = 2  # an entry must stand this far above the noise to be seen
_POOLED = 0.9  # one sample of a row's noise can be zero, so this quantile of all rows stands in
_MEMORY = 0.7  # old noise fades by this factor a call, lest it hide new entries for good


class Standard(NamedTuple):
    """How right a row must be. The first two are relative to the size of its terms."""

    accuracy: float
    tolerance: float
    noise: np.ndarray
    alike: bool  # the rows have like scales, so that one row's noise speaks for the others


class Check:
    """`wrong` lists the rows that miss entries."""

    def __init__(self, probes: Probes, matrix: sparse.csr_array, standard: Standard) -> None:
        self._probes = probes
        self._accuracy, self._tolerance, self._noise, self._alike = standard
        self._z = probes.weights(probes.shape[1])
        self._product = probes.times(self._z)
        self.compare(matrix)

    def compare(self, matrix: sparse.csr_array) -> None:
        self._error = abs(self._product - matrix @ self._z)
        self._size = abs(self._product)
        self._judge()
        if self.wrong.size:  # perhaps only because a row's terms cancel
            self._size = np.maximum(self._size, abs(matrix) @ self._z)
            self._judge()

    def _judge(self) -> None:
        least = MARGIN * (self._noise + self.rounding)
        self.wrong = np.flatnonzero(self._error > self._tolerance * self._size + least)

    @property
    def rounding(self) -> float:
        return ABOVE_ERROR * DOUBLE_EPS * float(self._size.max(initial=0.0)) if self._alike else 0.0

    @property
    def floor(self) -> np.ndarray:
        """A row that moves by no more than this has not moved."""
        if not self._alike:
            return np.zeros_like(self._size)
        return self._accuracy * self._size + _VISIBLE * self._noise + self.rounding

    @property
    def live(self) -> np.ndarray:
        """Marks the rows that are not zero."""
        return self._size > self.rounding

    @property
    def plainly_wrong(self) -> np.ndarray:
        """The wrong rows that are too large to be noise, even before that is measured."""
        errors = self._error[self.wrong]
        return self.wrong[errors > self._tolerance * errors.max()]

    def measure_noise(self) -> None:
        """The products fail to add up by their noise alone, whatever the pattern."""
        part = self._z * self._probes.rng.random(self._z.size)
        noise = abs(self._probes.times(part) + self._probes.times(self._z - part) - self._product)
        if self._alike:
            # What the accuracy explains belongs to a large row, and says nothing of small ones.
            excess = np.where(noise > self._accuracy * self._size, noise, 0.0)
            noise = np.maximum(noise, np.quantile(excess[self.wrong], _POOLED))
        self._noise = np.maximum(self._noise, noise)
        self._judge()

    def next_standard(self) -> Standard:
        """What no search could mend was noise, and must not start another search."""
        noise, tolerance = _MEMORY * self._noise, self._tolerance
        if self.wrong.size:
            noise[self.wrong] = errors = self._error[self.wrong]
            share = errors / np.maximum(self._size[self.wrong], errors)
            tolerance = max(tolerance, min(2 * float(share.max()), self._accuracy**0.5))
        return Standard(self._accuracy, tolerance, noise, self._alike)
