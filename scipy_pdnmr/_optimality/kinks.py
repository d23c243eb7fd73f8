"""Tells a kink from noise and from a smooth bend, by second differences of two lengths."""

import numpy as np

from .._linalg.arrays import dot
from .._linalg.margins import BEYOND_DOUBT, SINGLE_EPS
from .._model.lengths import SHORT
from .candidate import Candidate

_KINK_STEPS = SHORT, 1e-4  # of the sizes
_KINK_RATIOS = 3, 30  # of their second differences: 1 for noise, 10 for a kink and 100 if smooth


def has_kink(candidate: Candidate) -> bool:
    """Whether the slope of a function jumps at this point."""
    return all(_bends_sharply(candidate, seed) for seed in range(2))


def _bends_sharply(candidate: Candidate, seed: int) -> bool:
    """Noise can pass this in one direction, but seldom in two."""
    model, here = candidate.scaled, candidate.here
    shares = np.random.default_rng(seed).uniform(-1, 1, model.bounds.size)
    u = candidate.sizes * model.space.array(shares)
    inside = (model.bounds.excess(here.x + _KINK_STEPS[0] * way) == 0 for way in (u, -u))
    u = model.space.xp.where(next(inside) & next(inside), u, 0.0)
    bends = []
    for t in _KINK_STEPS:
        ahead, behind = model.at(here.x + t * u), model.at(here.x - t * u)
        if not (ahead.is_defined() and behind.is_defined()):
            return False
        rows = dot(abs(candidate.v), abs(ahead.c + behind.c - 2 * here.c))
        bends.append(abs(ahead.f + behind.f - 2 * here.f) + rows)
    least, most = (ratio * bends[1] for ratio in _KINK_RATIOS)
    # The noise may not be measured yet, and a model may compute in float32 without saying so.
    noise = candidate.f_noise + SINGLE_EPS * abs(here.f)
    return bends[1] > BEYOND_DOUBT * noise and least < bends[0] < most
