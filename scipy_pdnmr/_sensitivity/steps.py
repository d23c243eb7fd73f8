"""Finds the steps for second differences by trial, so that units and origins do not matter."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._derivatives.model import UserEvaluation
from .._derivatives.samples import UNDEFINED
from .._run.plan import Budget

_RUNG, _DOWN, _UP = 6.0, 14, 7  # the ratio of one trial step to the next, and how many each way
_GOOD = 2e-7  # a relative error that ends the search
_SEEN = 1e-2  # below this relative error a difference tells something
_PAST_BEST = 30  # times the least error so far: further trials that way would only be worse
_ROUNDINGS = 4  # in a second difference, in units of those in a value
_STENCILS = range(-2, 3), range(5), range(-4, 1)  # central, or else on the side that has room

Errors = tuple[float, float]  # relative ones, of a second and of a first difference


def find_steps(
    here: UserEvaluation, v: np.ndarray, free: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """A step for each unknown that balances truncation against rounding in f + v.c."""
    model, n = here.model, here.x.size
    steps = np.where(model.bounds.equal, 0.0, sizes * model.eps ** (1 / 4))
    errors = partial(_errors, here, np.append([1.0], abs(v)))
    if model.objective.has_jacobian and not Budget(n).tables:  # a trial for each costs too much
        shares = np.random.default_rng(0).uniform(0.5, 1, n)
        roomier = np.where(model.bounds.upper - here.x >= here.x - model.bounds.lower, 1, -1)
        return steps * _best_factor(errors, steps * shares * roomier * free)
    for j in np.flatnonzero(steps).tolist():
        steps[j] *= _best_factor(errors, steps[j] * np.eye(1, n, j)[0])
    return steps


def _best_factor(errors: Callable[[np.ndarray], Errors], step: np.ndarray) -> float:
    found = {1.0: errors(step)}
    for ratio, count in ((1 / _RUNG, _DOWN), (_RUNG, _UP)):
        for factor in ratio ** np.arange(1, count + 1):
            least = min(second for second, _ in found.values())
            if least <= _GOOD:
                break
            second, first = found[factor] = errors(factor * step)
            if (least < _SEEN and second > _PAST_BEST * least) or (ratio > 1 and first == np.inf):
                break
            if ratio < 1 and first < _GOOD and second > _SEEN:  # straight, as far as can be seen
                break
    for order in (0, 1):
        error, factor = min((pair[order], factor) for factor, pair in found.items())
        if error < _SEEN:
            return factor
    return 1.0


def _errors(here: UserEvaluation, weights: np.ndarray, step: np.ndarray) -> Errors:
    """From the higher differences of five values in a row."""
    step = (here.x + step) - here.x
    for stencil in _STENCILS if step.any() else ():
        if (table := _values(here, step, stencil)) is None:
            continue
        first, second, third, fourth = (
            weights @ abs(np.diff(table, order, axis=0).mean(axis=0)) for order in (1, 2, 3, 4)
        )
        blur = np.max(np.spacing(here.x[step != 0]) / step[step != 0], initial=0.0)
        noise = _ROUNDINGS * (here.model.eps * weights @ abs(table).max(axis=0) + blur * first)
        if not second > 0:
            return np.inf, (third + noise) / first if first > 0 else 1.0
        skew = (third / second) ** (2 if stencil is _STENCILS[0] else 1)
        return (fourth + noise) / second + skew, (third + fourth + noise) / max(first, second)
    return np.inf, np.inf


def _values(here: UserEvaluation, step: np.ndarray, stencil: range) -> np.ndarray | None:
    model, points = here.model, [here.x + k * step for k in stencil]
    if model.bounds.excess(points[0]).any() or model.bounds.excess(points[-1]).any():
        return None
    table, model.calls.silent = [], True
    try:
        for k, x in zip(stencil, points, strict=True):
            if not (there := model.at(x) if k else here).is_defined():
                return None
            table.append(np.append([there.f], there.c))
    except UNDEFINED:
        return None
    finally:
        model.calls.silent = False
    return np.array(table)
