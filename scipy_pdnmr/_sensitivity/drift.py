"""How the conditions of optimality change with the parameters, by differences in them."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._derivatives.model import UserEvaluation
from .._derivatives.samples import UNDEFINED
from .._linalg.arrays import largest
from .reading import evaluate, with_steps
from .solution import Solution

_GOOD = 1e-6  # a relative error that ends the search for a step
_POOR = 1e-2  # one that is refused
_TRIES, _MOST_CHANGE = 10, 1e3  # steps to try, and the largest ratio of one to the next
_SETTLED = 3  # a step within this factor of the best one will do
_NO_EFFECT = 1e-3  # of the size: if such a step changes nothing, the derivative is zero
_NOISY = 30  # times the usual step, for a second search
_SINGLE = 2.0**-23  # of its size: the grain of a parameter that the problem rounds to float32
_SUB_GRAIN = 1 / 16  # of that: a step that such rounding hides, or else magnifies
_CLEARLY, _BELIED = 30, 0.05  # in noises, and of the slope: by which that step must miss to show it
_SHORTEST = 16  # spacings of the floats at theta
# Uneven offsets show an odd function's bend too. The others serve at the edge of theta's range.
_STENCILS = (1, -2), (1, 2), (-1, -2)

Problem = Callable[[np.ndarray], Mapping[str, Any]]


class _Trial(NamedTuple):
    """A parabola through three values of theta. The last three are shares of the change."""

    h: float
    slope: np.ndarray
    rounding: float
    bend: float
    tilt: float  # the share of the slope

    @property
    def error(self) -> float:
        return self.rounding + self.bend**2


class Drift:
    """The unknowns on a bound go with it, and the others stay where they are.

    The conditions are one vector: f, the gradient of the Lagrangian, the active rows less their
    limits, and the active bounds.
    """

    def __init__(self, solution: Solution) -> None:
        self.solution, here, model = solution, solution.here, solution.model
        self._levels, self._m = solution.levels(here), solution.v.size
        self._base = self._conditions(here)
        self._failure: Exception | None = None
        sizes = solution.sizes
        shaken = sizes * np.random.default_rng(0).normal(size=sizes.size)
        terms = abs(here.g) + here.J.transposed_reach(solution.v)
        terms = terms + abs(solution.H(solution.free.spread(solution.free.pick(shaken))))
        # Values that vanish at the solution are still rounded as their terms are.
        gradient = model.eps * terms + here.difference_error(solution.v, 0 * terms)
        others = model.eps * np.append(abs(here.c) + here.J.reach(sizes), sizes)
        self._noise = np.concatenate(([gradient @ sizes], gradient, others))
        self._share = model.eps ** (1 / 4 if model.differences else 1 / 3)

    def __call__(self, problem: Problem, theta: np.ndarray) -> list[list[np.ndarray]]:
        """For each parameter, the derivative of each of the four parts."""
        steps = self._share * np.where(theta != 0, abs(theta), 1.0)
        slopes = self._if_straight(problem, theta, (theta + steps) - theta)
        if slopes is None:
            slopes = [self._slope(problem, theta, k, h) for k, h in enumerate(steps.tolist())]
        ends = np.cumsum([1, self.solution.here.x.size, self._m])
        return [np.split(slope, ends) for slope in slopes]

    def _if_straight(
        self, problem: Problem, theta: np.ndarray, steps: np.ndarray
    ) -> list[np.ndarray] | None:
        """One step in each parameter does, if their sum predicts a step back in all at once."""
        if self.solution.model.differences:  # their noise would hide a bend
            return None
        changes = []
        for k in range(theta.size):
            if (change := self._change(problem, _with(theta, k, theta[k] + steps[k]))) is None:
                return None
            changes.append(change)
        back = theta - steps * np.random.default_rng(0).uniform(1, 2, theta.size)
        if not changes or (miss := self._change(problem, back)) is None:
            return None
        slopes = [change / h for change, h in zip(changes, steps, strict=True)]
        noise = self._noise_of(miss)
        miss = miss - sum(h * slope for h, slope in zip(back - theta, slopes, strict=True))
        signal = min(largest(change / noise) for change in changes)
        return slopes if max(largest(miss / noise), 1.0) <= _GOOD * signal else None

    def _slope(self, problem: Problem, theta: np.ndarray, k: int, h: float) -> np.ndarray:
        trials, usual = list[_Trial](), self._share * max(abs(theta[k]), 1.0)
        # Noise that the values do not show passes for a bend, and leads the first search astray.
        for start in (h, _NOISY * usual):
            trials += self._search(problem, theta, k, start)
            if start == h and trials and (grain := self._grain(problem, theta, k, trials[0])):
                trials = list(self._search(problem, theta, k, grain / _SINGLE ** (2 / 3), grain))
            quiet = [each.h for each in trials if each.rounding >= 1 and each.h >= usual / 2]
            # What a long step meets beyond a quiet one, and out of proportion, is a distant kink.
            trials = [t for t in trials if t.h * t.rounding > _POOR * max(quiet, default=0.0)]
            if trials and (best := min(trials, key=lambda each: each.error)).error <= _POOR:
                return best.slope
        if not trials:
            fault = f"The problem is not defined on either side of theta[{k}]"
            raise ValueError(fault) from self._failure
        # A slope of zero has no small relative error. It shows as no change, or as a pure bend.
        seen = [each for each in trials if each.rounding < _POOR]
        if seen and min(each.tilt for each in seen) > _POOR**2:
            raise ValueError(f"The problem is too noisy or not smooth in theta[{k}]")
        return 0 * best.slope

    def _grain(self, problem: Problem, theta: np.ndarray, k: int, first: _Trial) -> float:
        """Zero, unless a tiny step belies the slope, as it does if theta is rounded to float32."""
        grain = _SINGLE * (abs(theta[k]) or 1.0)
        moved = _with(theta, k, theta[k] + _SUB_GRAIN * grain)
        if first.bend > _POOR**0.5 or (change := self._change(problem, moved)) is None:
            return 0.0
        expected = (moved - theta)[k] * first.slope
        noise = self._noise_of(expected)
        least = max(_CLEARLY, _BELIED * largest(expected / noise))
        return grain * (largest((change - expected) / noise) > least)

    def _search(
        self, problem: Problem, theta: np.ndarray, k: int, h: float, grain: float = 0.0
    ) -> Iterator[_Trial]:
        """Move the step h until rounding and bending are both small, or balance."""
        size, begun = abs(theta[k]), False
        for _ in range(_TRIES):
            h = max(h, _SHORTEST * np.spacing(size))
            if (trial := self._trial(problem, theta, k, h, grain)) is None:
                if begun:
                    return
                h /= _MOST_CHANGE
                continue
            yield trial
            ratio = (trial.rounding / (2 * trial.bend**2)) ** (1 / 3) if trial.bend else np.inf
            if trial.error <= _GOOD or 1 / _SETTLED < ratio < _SETTLED:
                return
            if trial.rounding >= 1 and h > _NO_EFFECT * max(size, 1.0):
                return
            h, begun = h * np.clip(ratio, 1 / _MOST_CHANGE, _MOST_CHANGE), True

    def _noise_of(self, change: np.ndarray) -> np.ndarray:
        rounding = self.solution.model.eps * (abs(self._base) + abs(change))
        return self._noise + rounding + np.finfo(float).tiny

    def _trial(
        self, problem: Problem, theta: np.ndarray, k: int, h: float, grain: float
    ) -> _Trial | None:
        changes: dict[int, np.ndarray | None] = {}
        for stencil in _STENCILS:
            for i in stencil:
                if i not in changes:
                    changes[i] = self._change(problem, _with(theta, k, theta[k] + i * h))
            near, far = (changes[i] for i in stencil)
            if near is not None and far is not None:
                a, b = ((theta[k] + i * h) - theta[k] for i in stencil)
                near, far = near / a, far / b
                noise = self._noise_of(h * near) / h
                noise = noise * max(1.0, grain / h * largest(near / noise))
                signal = max(largest(near / noise), largest(far / noise), 1.0)
                bend = max(largest((far - near) / noise) - 4, 0.0)
                slope = (b * near - a * far) / (b - a)
                return _Trial(h, slope, 1 / signal, bend / signal, largest(slope / noise) / signal)
        return None

    def _change(self, problem: Problem, theta: np.ndarray) -> np.ndarray | None:
        solution, m = self.solution, self._m
        try:
            there = evaluate(problem(theta), solution.here.x)
            if there.model.rows.size != m:
                raise ValueError("the number of constraint rows changes with theta")
            x = solution.here.x + (solution.levels(there) - self._levels)[m:]
            if solution.free.pick(there.model.bounds.excess(x)).any():
                raise ValueError("a bound that is not active crosses the solution")
            if not np.array_equal(x := there.model.bounds.nearest(x), there.x):
                there = there.model.at(x)
            change = self._conditions(with_steps(there, solution.steps)) - self._base
        except UNDEFINED as error:
            self._failure = error
            return None
        return change if np.isfinite(change).all() else None

    def _conditions(self, there: UserEvaluation) -> np.ndarray:
        solution, m = self.solution, self._m
        levels = solution.levels(there)
        rows = np.where(solution.active[:m], there.c - levels[:m], 0.0)
        return np.concatenate(([there.f], there.g + there.J.tdot(solution.v), rows, levels[m:]))


def _with(theta: np.ndarray, k: int, value: float) -> np.ndarray:
    return np.where(np.arange(theta.size) == k, value, theta)
