"""Measures the noise in the user's functions, as Moré and Wild (2011) do."""

import numpy as np

from .._linalg.arrays import to_host
from .samples import Sample

_POINTS = 9
_ORDER, _GAIN = 6, 924  # a sixth difference of independent errors has 924 times their variance
_REACH, _FURTHER, _TRIES = 1e-4, 20, 3  # of the variables' sizes; longer while the values stay put
_SINGLE, _SINGLE_BITS, _ROUND_BITS = 2.0**-23, 24, 16  # a round number needs no more than the last
_OWN_ROUNDING = 1e5  # roundings of the spread, which come from the points and not the function


def find_single_precision(here: Sample) -> None:
    """Mark the functions that compute in float32 but return doubles, as their last bits show."""
    sources = here.sources
    if not sources.space.on_host or sources.eps >= _SINGLE or sources.guards:
        return
    for function in sources.functions:
        value = here.value(function)
        if function.constant is None and _is_single(value):
            # Round numbers can give such a value by chance, but not at a second point too.
            x, box = here.x, sources.bounds
            p = np.random.default_rng(0).uniform(0.5, 1, x.size) * _REACH * np.where(x, x, 1.0)
            there = sources.at(box.nearest(np.where(box.excess(x + p) == 0, x + p, x - p)))
            if _is_single(there.value(function)) and np.any(there.value(function) != value):
                function.eps, function.grain = _SINGLE, _SINGLE * abs(value)


def _is_single(values: np.ndarray) -> bool:
    """Whether all fit into float32's 24 bits, and some need most of them."""
    digits = np.frexp(values)[0] * 2.0**_ROUND_BITS
    return not np.any(digits * 2.0 ** (_SINGLE_BITS - _ROUND_BITS) % 1) and bool(np.any(digits % 1))


def measure_noise(here: Sample, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The noise in f and in each row, and their second derivatives over `sizes`."""
    sources, x = here.sources, to_host(here.x)
    bounds, value = sources.bounds, np.append(here.f, to_host(here.c))
    shares, reach = np.random.default_rng(0).uniform(0.5, 1, x.size), _REACH
    for _ in range(_TRIES):
        up = np.minimum(bounds.host_upper - x, reach * sizes)
        down = np.minimum(x - bounds.host_lower, reach * sizes)
        line = np.where(up >= down, up, -down) * shares
        table = [value]
        for k in range(1, _POINTS + 1):
            moved = bounds.nearest(sources.space.array(x + k / _POINTS * line))
            if not (there := sources.at(moved)).allowed:
                return 0 * value, 0 * value
            table.append(np.append(there.f, to_host(there.c)))
        values = np.array(table)
        if not np.isfinite(values).all():
            return 0 * value, 0 * value
        if np.unique(values[:, 0]).size > _POINTS / 2:
            break
        reach *= _FURTHER
    jolts = np.diff(values, _ORDER, axis=0)
    # Beside a singularity, as of x log(x), they are large too, but only noise changes their sign.
    is_noise = jolts.min(axis=0) * jolts.max(axis=0) <= 0
    noise = np.sqrt(np.mean(jolts**2, axis=0) / _GAIN) * is_noise
    noise = np.maximum(noise - _OWN_ROUNDING * sources.space.eps * np.ptp(values, axis=0), 0.0)
    bend = abs(values[0] - 2 * values[4] + values[2 * 4]) - _FURTHER * noise
    return noise, np.maximum(bend, 0.0) / (4 * reach / _POINTS) ** 2
