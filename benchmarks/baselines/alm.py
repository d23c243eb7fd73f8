"""The one-loop augmented Lagrangian method with L-BFGS steps, from the paper's appendix."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.linalg import norm
from scipy.optimize import line_search

from ..problems.base import Problem


def augmented_lagrangian(
    problem: Problem, done: Callable[[np.ndarray], bool], tau: float, tolerance: float = 1e-5
) -> None:
    """`tau` is the first subproblem's tolerance, relative to its first gradient."""
    c, x = problem.constraint.fun, problem.x0
    multipliers, rho, violation = 0 * c(x), 1.0, norm(c(x))
    pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=20)
    latest = [np.zeros(0), np.zeros(0)]

    def value(y: np.ndarray) -> float:
        cy = c(y)
        return float(problem.fun(y) + cy @ (multipliers + rho / 2 * cy))

    def gradient(y: np.ndarray) -> np.ndarray:
        latest[:] = y, problem.jac(y) + problem.pull(y, multipliers + rho * c(y))
        return latest[1]

    f, g = value(x), gradient(x)
    goal = tau * norm(g)
    while not done(x):
        p = -_two_loop(g, pairs) if pairs else -g / max(1.0, float(norm(g)))
        alpha, *_, f_new, _, _ = line_search(value, gradient, x, p, g, f, maxiter=30)
        if alpha is None or f_new is None:  # no Wolfe point, as where the sigmoids are saturated
            alpha, f_new = _backtrack(value, x, p, f, p @ g)
        if alpha is not None:
            x = x + alpha * p
            g_new = latest[1] if np.array_equal(x, latest[0]) else gradient(x)
            if p @ (g_new - g) > 0:
                pairs.append((alpha * p, g_new - g))
            f, g = f_new, g_new
        if alpha is None or norm(g) <= goal:
            cx = c(x)
            multipliers = multipliers + rho * cx
            if norm(cx) > max(0.25 * violation, tolerance):
                rho = min(2 * rho, 1e4)
            violation, goal = norm(cx), max(goal / 2, 0.1 * tolerance)
            pairs.clear()
            f, g = value(x), gradient(x)


def _backtrack(
    value: Callable[[np.ndarray], float], x: np.ndarray, p: np.ndarray, f: float, slope: float
) -> tuple[float | None, float]:
    for alpha in 0.25 ** np.arange(30):
        if (lower := value(x + alpha * p)) < f + 1e-4 * alpha * slope:
            return alpha, lower
    return None, f


def _two_loop(g: np.ndarray, pairs: deque[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    weights = []
    for s, y in reversed(pairs):
        weights.append(s @ g / (s @ y))
        g = g - weights[-1] * y
    s, y = pairs[-1]
    g = g * (s @ y) / (y @ y)
    for s, y in pairs:
        g = g + (weights.pop() - y @ g / (s @ y)) * s
    return g
