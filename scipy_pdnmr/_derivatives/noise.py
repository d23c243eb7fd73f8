"""Measures the noise in the user's functions, as Moré and Wild (2011) do."""

import numpy as np

from .._linalg.arrays import at_most, highest, to_host
from .._linalg.margins import SINGLE_EPS
from .._model.lengths import STRIDE
from .samples import Sample

_POINTS, _ORDER = 12, 4  # on a line; and the order of the differences that leave only their noise
REACH, _FURTHER = 1e-4, 30  # of the sizes: a line; and its growth
_ROUND_BITS = 16  # a round number needs no more
_OWN_ROUNDING = 1e5  # roundings of the spread, which come from the points and not the function
_BEYOND, _CLEARLY = 30, 3e4  # forward steps for a check; and the roundings by which it must fail


def find_single_precision(here: Sample) -> None:
    """Mark the functions that compute in float32 but return doubles, as their last bits show."""
    sources = here.sources
    if not sources.space.on_host or sources.eps >= SINGLE_EPS or sources.guards:
        return
    for function in sources.functions:
        value = here.value(function)
        if function.constant is None and _is_single(value):
            # Round numbers can give such a value by chance, but not at a second point too.
            x, box = here.x, sources.bounds
            p = np.random.default_rng(0).uniform(0.5, 1, x.size) * REACH * np.where(x, x, 1.0)
            there = sources.at(box.nearest(np.where(box.excess(x + p) == 0, x + p, x - p)))
            if _is_single(there.value(function)) and np.any(there.value(function) != value):
                function.eps, function.grain = SINGLE_EPS, SINGLE_EPS * abs(value)


def _is_single(values: np.ndarray) -> bool:
    """Whether all fit into float32's 24 bits, and some need most of them."""
    digits = np.frexp(values)[0]
    return not np.any(2 * digits / SINGLE_EPS % 1) and bool(np.any(digits * 2**_ROUND_BITS % 1))


def seems_noisy(here: Sample, sizes: np.ndarray) -> bool:
    """By a call or two: a short step leaves a value as it is, or belies its differences."""
    sources, space = here.sources, here.sources.space
    p = _line(here, 2 * _BEYOND * sources.eps**0.5 * sizes) / 2
    there, further = _moved(here, p), _moved(here, 2 * p)
    for function in sources.differences_of if there.allowed else ():
        value, J = here.value(function), here.jacobian(function)
        change = there.value(function) - value
        miss, reach = change - J.dot(space.array(p)), J.reach(space.array(sizes))
        excess = abs(miss) - _CLEARLY * (here.noise(function) + sources.eps * reach)
        if highest(excess) > 0 and further.allowed:  # a bend would show twice as much in the values
            bend = further.value(function) - value - 2 * change
            excess = at_most(excess, abs(bend - 2 * miss) - abs(miss) / 2)
        if highest(excess) > 0 or bool(space.xp.any(change == 0)):
            return True
    return False


def measure_noise(here: Sample, lengths: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Its size in f and in each row. For a rounded value, the line grows until that changes."""
    base = _values(here, 0 * lengths)
    noise, unknown = 0 * base, np.full(base.size, True)
    # With equal steps, the rounding errors along a straight line can lie on a straight line too.
    t = np.cumsum(np.random.default_rng(0).uniform(0.5, 1, _POINTS))
    t = np.append(0.0, t / t[-1])
    while unknown.any() and np.any(lengths < STRIDE * sizes):
        change = abs(_values(here, _line(here, lengths / _FURTHER)) - base)
        # A change in the last digits alone shows that nothing coarser is at work.
        unknown &= (change == 0) | (change > _FURTHER * here.sources.space.eps * abs(base))
        changed = unknown & (change != 0)
        if changed.any():
            table = np.array([_values(here, share * _line(here, lengths)) for share in t])
            changed &= np.count_nonzero(np.diff(table, axis=0), axis=0) > _POINTS / 2
            rounding = _OWN_ROUNDING * here.sources.space.eps * np.ptp(table, axis=0)
            noise[changed] = np.fmax(_scatter(t, table - base) - rounding, 0.0)[changed]
        lengths, unknown = _FURTHER * lengths, unknown & ~changed
    return noise


def _scatter(t: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Of each column about a smooth curve. The median is blind to a single kink."""
    weights = np.eye(t.size)
    for k in range(1, _ORDER + 1):
        weights = np.diff(weights, axis=0) / (t[k:] - t[:-k])[:, None]
    jolts = weights / np.linalg.norm(weights, axis=1, keepdims=True) @ table
    # Beside a singularity, as of x log(x), they are large too, but only noise keeps changing sign.
    alternates = (jolts[1:] * jolts[:-1] < 0).sum(axis=0) > 2
    return np.median(abs(jolts), axis=0) * alternates


def variations(here: Sample, sizes: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Of f and of each row beyond its noise, as one unknown moves by its size."""
    base, half, whole = (_values(here, k / 2 * _line(here, STRIDE * sizes)) for k in range(3))
    # Each value may be off by the noise, and what is left of the bend is magnified below.
    slope, bend = abs(whole - base) - 2 * noise, abs(whole - 2 * half + base) - 4 * noise
    together = np.maximum(slope, 0.0) / STRIDE + np.maximum(bend, 0.0) * (2 / STRIDE) ** 2
    return np.where(np.isfinite(together), together, abs(base)) / np.count_nonzero(sizes)


def _line(here: Sample, lengths: np.ndarray) -> np.ndarray:
    """A step in all unknowns, each to its roomier side."""
    x, bounds = to_host(here.x), here.sources.bounds
    up, down = (np.minimum(gap, lengths) for gap in (bounds.host_upper - x, x - bounds.host_lower))
    return np.where(up >= down, up, -down) * np.random.default_rng(0).uniform(0.5, 1, x.size)


def _moved(here: Sample, p: np.ndarray) -> Sample:
    sources = here.sources
    return sources.at(sources.bounds.nearest(here.x + sources.space.array(p))) if p.any() else here


def _values(here: Sample, p: np.ndarray) -> np.ndarray:
    there = _moved(here, p)
    if not there.allowed:
        return np.full(1 + here.sources.rows.size, np.nan)
    return np.append([there.f], to_host(there.c))
