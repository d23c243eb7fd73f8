"""Finds each unknown's size and origin from what the functions do at the start."""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import to_host
from .._linalg.margins import ABOVE_ERROR, BEYOND_DOUBT, TINY
from .._model.horizon import near_limits
from .._model.lengths import SHORT
from .._model.model import BlackBox, Evaluation

_FAR = 100  # sizes away from zero, beyond which an unknown gets an origin of its own
_ORDINARY = 30  # sizes within this factor of 1 need no test when gradients are given
_PROBE_RANGE = 50  # the factor by which a probe may miss that length
_NEGLIGIBLE = 1e-6  # an entry of x0 that changes no value by this share only stands for zero
_ROUNDING = 1e-12  # of the largest effect on a function
_RETREAT = 1e-2  # of a probe that has overshot: the size to try next
_ROUNDS = 4


class Sizes(NamedTuple):
    sizes: np.ndarray
    origin: np.ndarray
    start: Evaluation  # with its differences redone, if their steps were far off


def given(model: BlackBox, start: Evaluation, sizes: np.ndarray) -> Sizes:
    """The sizes as powers of two, which scale without rounding, and the origins that suit them."""
    x = to_host(start.x).astype(float)
    sizes = np.where(model.bounds.equal, 1.0, np.exp2(np.round(np.log2(sizes))))
    origin = np.where((abs(x) > _FAR * sizes) & ~model.bounds.equal, x, 0.0)
    return Sizes(sizes, origin, model.adopt_sizes(sizes, origin, start))


def surveyed(model: BlackBox, start: Evaluation, most: int, pools: bool) -> Sizes:
    """Where dense tables of the slopes can be afforded.

    Each size is the median of several lengths, any one of which can mislead: |x0|, the room in the
    bounds, the length over which the functions bend, and the moves that match each function's
    value, and the effect of the other unknowns on it; and last max(1, |x0|).
    A probe shows the bend along each of the `most` doubtful unknowns.
    """
    survey = _Survey(model, start)
    sizes = survey.estimate()
    doubt = (sizes > _ORDINARY) | (sizes < 1 / _ORDINARY) | (abs(start.x) > _FAR)
    doubt = (doubt | model.differenced) & ~model.bounds.equal
    lengths = np.where(survey.x != 0, np.minimum(sizes, np.maximum(abs(survey.x), 1.0)), sizes)
    for _ in range(_ROUNDS):
        if not doubt.any():
            break
        columns = np.flatnonzero(doubt)
        columns = columns[np.argsort(-abs(np.log(sizes[columns])), kind="stable")]
        survey.probe(np.sort(columns[:most]), SHORT * lengths)
        sizes = survey.estimate()
        redone = given(model, survey.start, sizes).start
        if redone is not survey.start and redone.is_smooth():
            survey.start = redone
            sizes = survey.estimate()
        lengths, miss = sizes, abs(survey.steps) / survey.lengthened(SHORT * sizes)
        doubt = (miss > _PROBE_RANGE) | ((miss > 0) & (miss < 1 / _PROBE_RANGE))
    found = given(model, survey.start, _pooled(sizes) if pools else sizes)
    model.curvature.first_diagonals = 2 * survey.bends()
    return found if found.start.is_smooth() else found._replace(start=survey.start)


def _pooled(sizes: np.ndarray) -> np.ndarray:
    """Drawn together as far as chance explains their scatter, which would only spoil conditioning.

    This is James and Stein's estimate for errors of a factor of two, with Efron and Morris's limit.
    """
    gaps = np.log2(sizes) - np.log2(sizes).mean()
    share = min(max(sizes.size - 3, 0) / (gaps @ gaps or 1.0), 1.0)
    return sizes * np.exp2(-np.clip(share * gaps, -2, 2))


class _Survey:
    """Row 0 of each table is the objective's, and the others are the constraints'."""

    def __init__(self, model: BlackBox, start: Evaluation) -> None:
        self.model, self.start, self.x = model, start, start.x
        bounds, rows = model.bounds, near_limits(model.rows, start.c)
        self.up, self.down = bounds.upper - self.x, self.x - bounds.lower
        near = near_limits(bounds, self.x)
        self.widths = near.upper - near.lower
        self.gaps = np.minimum(near.upper - self.x, self.x - near.lower)
        self.values = np.append([start.f], start.c)
        distances = np.minimum(abs(start.c - rows.lower), abs(start.c - rows.upper))
        self.levels = np.append([abs(start.f)], distances)
        self.usual = np.minimum(np.maximum(abs(self.x), 1.0), self.up + self.down)
        self.steps, self.longest = np.zeros(self.x.size), np.full(self.x.size, np.inf)
        self.changes = np.full((self.values.size, self.x.size), np.nan)

    def lengthened(self, steps: np.ndarray) -> np.ndarray:
        steps = np.maximum(steps, ABOVE_ERROR * self.model.difference_steps(self.x))
        return np.minimum(steps, np.maximum(self.up, self.down) / 2)

    def probe(self, columns: np.ndarray, steps: np.ndarray) -> None:
        steps = np.where(self.up >= self.down, 1, -1) * self.lengthened(steps)
        for i in columns:
            moved = self.x.copy()
            moved[i] += steps[i]
            there = self.model.at(moved)
            changes = np.append([there.f], there.c) - self.values if there.allowed else np.nan
            self.steps[i], self.changes[:, i] = moved[i] - self.x[i], changes

    def slopes(self) -> np.ndarray:
        return np.vstack((self.start.g, self.start.J.to_dense()))

    def bends(self) -> np.ndarray:
        """Half the second derivatives: zero where noise hides them, and NaN where not probed."""
        t, rest = self.steps, self.changes - self.slopes() * self.steps
        noise = np.append([self.start.f_noise], self.start.row_noise)[:, None]
        h = self.model.difference_steps(self.x)
        noise = noise * (1 + np.where(h > 0, abs(t) / h, 0.0)) + _ROUNDING * abs(self.changes)
        return np.where(abs(rest) / noise <= 3, 0.0, rest) / (t * t)

    def estimate(self) -> np.ndarray:
        """A probe that proves longer than the size has overshot, as on exp(x), by any amount."""
        sizes, steps = self._by_parabolas(), abs(self.steps)
        overshot = (sizes < steps) | np.isinf(self.changes).any(axis=0)
        self.longest = np.where(overshot, np.minimum(self.longest, steps), self.longest)
        least = np.minimum(_RETREAT * steps, np.where(self.x, abs(self.x), np.inf))
        retreat = np.where(sizes < steps, np.maximum(sizes, least), least)
        return np.where(overshot, retreat, np.minimum(sizes, self.longest))

    def _by_parabolas(self) -> np.ndarray:
        slopes, bends = abs(self.slopes()), abs(np.nan_to_num(self.bends(), posinf=0, neginf=0))
        usual, steepest = self.usual, (slopes * self.usual).max(axis=1, keepdims=True)
        noise = np.append([self.start.f_noise], self.start.row_noise)[:, None]
        levels = np.where(self.levels[:, None] > BEYOND_DOUBT * noise, self.levels[:, None], 0.0)
        # So does a distance that is rounding beside the other functions', as from a limit of 1e-15.
        shares = np.nan_to_num(levels / steepest, posinf=0)
        asked, far = min(shares.max(), 1.0), abs(self.x).max()
        # And so do the misses of an x0 that is, as a whole, nothing beside the move asked for.
        rest = BEYOND_DOUBT * far * (far < _NEGLIGIBLE * asked)
        levels = np.where(shares > max(_ROUNDING * asked, rest), levels, 0.0)
        # A slope that is only rounding, or the error of its difference, stands for zero.
        h = self.model.difference_steps(self.x)
        effect = np.maximum(np.nan_to_num(levels, posinf=0), steepest)
        blur = 2 * bends * h + np.where(h > 0, noise / h, 0.0) + _ROUNDING * effect / usual
        slopes = np.where(slopes > blur, slopes, 0.0)

        def effects(moves: np.ndarray) -> np.ndarray:
            return (slopes + bends * moves) * moves

        def moves(effect: np.ndarray) -> np.ndarray:
            return _median(
                2 * effect / (slopes + np.sqrt(slopes * slopes + 4 * bends * effect)), lower=True
            )

        # Where only rows that are met depend on an entry, as in an old solution, no value can tell.
        share = _median(effects(abs(self.x)) / levels)
        lost = max(_ROUNDING * far, _NEGLIGIBLE * asked)
        zero = np.where(np.isnan(share), abs(self.x) < lost, share < _NEGLIGIBLE)
        first, room = (np.where(zero, 0.0, a) for a in (abs(self.x), self.gaps))
        room = np.where(self.widths < np.inf, self.widths, room)
        lengths = [first, room, _median(slopes / (2 * bends)), moves(levels)]
        sizes = _median(np.array(lengths))
        known = effects(sizes)
        company = (known > TINY).sum(axis=1, keepdims=True) > (known > TINY)
        others = moves(_median(known.T)[:, None] * company)
        votes = np.array([*lengths, others, usual])
        sizes = _median(np.where(votes < _NEGLIGIBLE * np.minimum(others, usual), 0.0, votes))
        sizes = np.where(sizes > 0, sizes, usual)
        return np.where(usual > 0, np.minimum(sizes, self.up + self.down), 1.0)


def _median(table: np.ndarray, lower: bool = False) -> np.ndarray:
    """Of each column's entries that are positive and finite, on a log scale. NaN without any."""
    known = (table > TINY) & (table < np.inf)
    count, columns = known.sum(axis=0), np.arange(table.shape[1])
    ordered = np.sort(np.where(known, table, np.nan), axis=0)
    low, high = ordered[(count - 1) // 2, columns], ordered[count // 2, columns]
    return low if lower else np.sqrt(low) * np.sqrt(high)
