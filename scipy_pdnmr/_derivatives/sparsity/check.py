"""Tells missed entries from noise, by one random product."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._linalg.arrays import highest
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
    """`wrong` lists the rows that miss entries, and `size` has the size of each row's terms."""

    def __init__(self, probes: Probes, standard: Standard) -> None:
        self._probes, self._z = probes, probes.weights(probes.shape[1])
        self._accuracy, self._tolerance, self._noise, self._alike = standard
        self._product = probes.columns(slice(None), self._z)

    def compare(self, matrix: sparse.csr_array) -> None:
        self.error = abs(self._product - matrix @ self._z)
        self.size = np.maximum(abs(self._product), abs(matrix) @ self._z)
        self.rounding = self._alike * ABOVE_ERROR * DOUBLE_EPS * highest(self.size)

    @property
    def wrong(self) -> np.ndarray:
        least = MARGIN * (self._noise + self.rounding)
        return np.flatnonzero(self.error > self._tolerance * self.size + least)

    @property
    def floor(self) -> np.ndarray:
        """A row that moves by no more than this has not moved."""
        return self._alike * (self._accuracy * self.size + _VISIBLE * self._noise + self.rounding)

    def measure_noise(self) -> None:
        """The products fail to add up by their noise alone, whatever the pattern."""
        part = self._z * self._probes.rng.random(self._z.size)
        parts = (self._probes.columns(slice(None), z) for z in (part, self._z - part))
        noise = abs(sum(parts) - self._product)
        if self._alike:
            # What the accuracy explains belongs to a large row, and says nothing of small ones.
            excess = np.where(noise > self._accuracy * self.size, noise, 0.0)
            noise = np.maximum(noise, np.quantile(excess[self.wrong], _POOLED))
        self._noise = np.maximum(self._noise, noise)

    def next_standard(self) -> Standard:
        """What no search could mend was noise, and must not start another search."""
        noise, wrong = _MEMORY * self._noise, self.wrong
        noise[wrong] = errors = self.error[wrong]
        share = highest(errors / np.maximum(self.size[wrong], errors))
        tolerance = max(self._tolerance, min(2 * share, self._accuracy**0.5))
        return Standard(self._accuracy, tolerance, noise, self._alike)
