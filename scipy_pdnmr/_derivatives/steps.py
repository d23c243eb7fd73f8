"""How long the steps of differences are, and what error they leave."""

from typing import Any

import numpy as np

from .._linalg.margins import ABOVE_ERROR
from .._model.model import Limits

_POWERS = {"2-point": 1 / 2, "cs": 1 / 2, "3-point": 1 / 3, "numdifftools": 1 / 3}
_SHRINK, _STRETCH = 1e-5, 1e2  # limits on what a model of the curvature may do to a step
_MOST = 1e-2  # of the size: over more, a difference tells little of the slope


class Steps:
    """The rule for one set of differences. It works on the host, in the user's units."""

    def __init__(self, bounds: Limits, absolute: Any, relative: Any, spacing: float) -> None:
        self.lower, self.upper, self._spacing = bounds.host_lower, bounds.host_upper, spacing
        self.absolute, self.relative = absolute, relative
        self.given = absolute is not None or relative is not None
        self._best: np.ndarray | None = None
        self.set_sizes(np.ones(bounds.size), np.zeros(bounds.size))

    def set_sizes(self, typical: np.ndarray, origin: np.ndarray) -> None:
        self.typical, self.origin = np.minimum(typical, self.upper - self.lower), origin

    def sizes(self, x: np.ndarray) -> np.ndarray:
        return np.maximum(abs(x - self.origin), self.typical)

    def fit(self, noise: float, curvature: np.ndarray, variation: float) -> None:
        """Balance a forward difference's two errors, as Stewart (1967) does."""
        self._best = 2 * np.sqrt(noise / np.maximum(curvature, np.finfo(float).tiny))
        self._longest = _STRETCH * max(1.0, (noise / (self._spacing * variation)) ** 0.5)

    def __call__(self, x: np.ndarray, scheme: str, eps: float, noisy: bool) -> np.ndarray:
        """`eps` is the functions' relative error. If they are `noisy`, a given step may grow."""
        sizes = self.sizes(x)
        # Far from its origin, x itself is rounded by more than its size suggests.
        blur = np.maximum(eps, self._spacing * abs(x) / np.where(sizes > 0, sizes, 1.0))
        steps = sizes * blur ** _POWERS[scheme]
        if self._best is not None and scheme != "cs":
            usual = sizes * blur**0.5
            longest = np.maximum(usual, sizes * min(self._spacing**0.5 * self._longest, _MOST))
            # Terms that cancel, as in a square that is multiplied out, leave their rounding behind.
            shortest = np.maximum(_SHRINK * usual, np.minimum(abs(x), sizes) * blur**0.5)
            steps = np.minimum(np.maximum(self._best, shortest), longest)
            if scheme != "2-point":  # near a bound, x log(x) varies on the scale of the gap
                gaps = np.minimum(np.minimum(x - self.lower, self.upper - x), sizes)
                steps = (steps * steps * np.where(gaps > steps, gaps, sizes)) ** (1 / 3)
        if self.given:
            given = self.absolute if self.relative is None else self.relative * sizes
            steps = np.maximum(given, steps) if noisy else np.broadcast_to(given, x.shape)
        return np.where(sizes > 0, np.maximum(steps, ABOVE_ERROR * self._spacing * abs(x)), 0.0)
