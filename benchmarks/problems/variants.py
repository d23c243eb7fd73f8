"""A dense problem from another start, or stated in other units."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from .base import Problem


def shaken(problem: Problem, seed: int) -> Problem:
    x0, noise = problem.x0, np.random.default_rng(seed).normal(size=problem.x0.size)
    return replace(problem, x0=np.clip(x0 + 0.1 * (1 + abs(x0)) * noise, *problem.box))


def restated(problem: Problem, seed: int) -> tuple[Problem, Callable[[np.ndarray], np.ndarray]]:
    """The problem in u = unit * x + origin, with f and each row scaled too, and the map to x.

    Units run from 1e-3 to 1e5, and one unknown in five has an origin 100 to 10,000 units away.
    """
    rng, n = np.random.default_rng([seed, *problem.name.encode()]), problem.x0.size
    unit, rows, limits = 10 ** rng.uniform(-3, 5, n), problem.constraint, problem.limits
    origin = unit * 10 ** rng.uniform(2, 4, n) * (rng.random(n) < 0.2)
    f_unit, c_unit = 10 ** rng.uniform(-5, 6), 10 ** rng.uniform(-2, 4, limits.shape[1])

    def back(u: np.ndarray) -> np.ndarray:
        return (u - origin) / unit

    return Problem(
        problem.name,
        lambda u: f_unit * problem.fun(back(u)),
        lambda u: f_unit * problem.jac(back(u)) / unit,
        lambda u: f_unit * problem.hess(back(u)) / np.outer(unit, unit),
        NonlinearConstraint(
            lambda u: c_unit * rows.fun(back(u)),
            *(c_unit * limits),
            jac=lambda u: np.outer(c_unit, 1 / unit) * rows.jac(back(u)),
            hess=lambda u, v: rows.hess(back(u), c_unit * v) / np.outer(unit, unit),
        ),
        unit * problem.x0 + origin,
        problem.bounds and Bounds(*(unit * problem.box + origin)),
        given=problem.given,
    ), back
