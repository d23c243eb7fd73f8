"""Finds limits that the solution touches without pressing on them."""

from typing import Protocol

import numpy as np

from .._derivatives.model import UserEvaluation, UserModel
from .._interface.problem import name_limits
from .._linalg.arrays import Map, Subset

_CLEARLY = 3  # times its own uncertainty, from which a multiplier or a gap is not zero
_ROUNDINGS = 100  # in the terms of a force or of a row


class Solved(Protocol):
    """Vectors over the limits list the rows, and then the bounds."""

    model: UserModel
    here: UserEvaluation
    H: Map
    free: Subset
    v: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    at_upper: np.ndarray
    active: np.ndarray


def weak_limits(solution: Solved, before: np.ndarray, after: np.ndarray, move: np.ndarray) -> str:
    """Their names. `move` is Newton's step, and the multipliers are those before and after it.

    A barrier leaves a weak limit with a small gap and a small multiplier. The step closes
    whichever of them is spurious, so its effect is the measure of their uncertainty.
    """
    here, model = solution.here, solution.model
    J, rounding = here.J, _ROUNDINGS * model.eps
    inner = solution.free.spread(solution.free.pick(abs(here.x)))
    blur = rounding * (abs(here.g) + J.transposed_reach(solution.v) + abs(solution.H(inner)))
    blur = blur + _CLEARLY * here.difference_error(solution.v, 0 * blur)
    lengths = np.where(J.row_norms > 0, J.row_norms, np.inf)
    blur = np.append(J.reach(blur) / lengths**2, blur)
    pressure = np.where(solution.at_upper, after, -after)
    slack = pressure <= _CLEARLY * abs(after - before) + blur

    change = np.append(J.dot(move), move)
    values = np.append(here.c, here.x) + change
    gaps = np.minimum(values - solution.lower, solution.upper - values)
    terms = abs(values) + np.append(J.reach(here.x), 0 * move)
    touching = gaps <= _CLEARLY * abs(change) + rounding * terms

    weak = np.where(solution.active, slack, touching) & (solution.lower < solution.upper)
    return name_limits(model, weak)
