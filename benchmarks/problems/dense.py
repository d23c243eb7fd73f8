"""Ten dense problems of any size, in raw units and with Jacobians as plain arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.spatial.distance import cdist

from .base import Problem

Parts = tuple[Any, Any, NonlinearConstraint, np.ndarray, Bounds | None]  # f, g, rows, x0, bounds


def _rows(A: np.ndarray, low: Any, high: Any) -> NonlinearConstraint:
    """Linear, but stated as a function, as users of SLSQP must."""
    return NonlinearConstraint(lambda x: A @ x, low, high, jac=lambda x: A)


def _budget(n: int) -> tuple[NonlinearConstraint, np.ndarray, Bounds]:
    return _rows(np.ones((1, n)), 1, 1), np.full(n, 1 / n), Bounds(0, 1)


def _returns(rng: Generator, assets: int, days: int = 750) -> np.ndarray:
    loadings = rng.normal(0, 0.004, (5, assets))
    loadings[0] += 0.008
    own = rng.normal(
        rng.normal(4e-4, 3e-4, assets), rng.uniform(0.005, 0.03, assets), (days, assets)
    )
    return rng.normal(size=(days, 5)) @ loadings + own


def variance(rng: Generator, n: int) -> Parts:
    """The calmest portfolio with a good return, and at most 12% in each of ten sectors."""
    R = _returns(rng, n)
    S, gain = np.cov(R, rowvar=False), R.mean(axis=0)
    A = np.vstack([np.ones(n), gain, np.eye(10)[:, np.arange(n) % 10]])
    rows = _rows(A, [1, np.quantile(gain, 0.7), *[-np.inf] * 10], [1, np.inf, *[0.12] * 10])
    return lambda w: w @ S @ w, lambda w: 2 * S @ w, rows, np.full(n, 1 / n), Bounds(0, 0.1)


def sharpe(rng: Generator, n: int) -> Parts:
    """The portfolio with the most return for its risk."""
    R = _returns(rng, n)
    S, gain = 252 * np.cov(R, rowvar=False), 252 * R.mean(axis=0)

    def gradient(w: np.ndarray) -> np.ndarray:
        square = w @ (Sw := S @ w)
        return (gain @ w / square * Sw - gain) / square**0.5

    return lambda w: -gain @ w / (w @ S @ w) ** 0.5, gradient, *_budget(n)


def donors(rng: Generator, n: int) -> Parts:
    """A synthetic control from 40 periods, so the Hessian is singular."""
    trends = np.cumsum(rng.normal(size=(40, 6)), axis=0) @ rng.normal(size=(6, n))
    X = 2e4 + 500 * (trends + rng.normal(size=(40, n)))
    y = rng.normal(X[:, :5].mean(axis=1), 800)
    return lambda w: np.sum((X @ w - y) ** 2), lambda w: 2 * (X @ w - y) @ X, *_budget(n)


def calibration(rng: Generator, n: int) -> Parts:
    """Survey weights that stay near their design and match known totals."""
    design, groups = rng.uniform(50, 500, n), rng.random((n // 10, n)) < 0.3
    X = np.vstack([np.ones(n), rng.lognormal(10, 1, n), rng.uniform(18, 80, n), groups])
    totals = X @ (design * rng.uniform(0.5, 1.7, n))

    def distance(w: np.ndarray) -> float:
        return w @ np.log(w / design) + np.sum(design - w)

    bounds = Bounds(0.6 * design, 1.6 * design)
    return distance, lambda w: np.log(w / design), _rows(X, totals, totals), design, bounds


def kernel(rng: Generator, n: int) -> Parts:
    """The dual of a support vector machine."""
    points = rng.normal(size=(n, 4))
    y = np.sign(rng.normal(np.sin(2 * points[:, 0]) + points[:, 1], 0.5))
    Q = y * np.exp(-cdist(points, points, "sqeuclidean") / 4) * y[:, None]
    rows = _rows(y[None], 0, 0)
    return lambda a: a @ (Q @ a / 2 - 1), lambda a: Q @ a - 1, rows, np.zeros(n), Bounds(0, 10)


def shortfall(rng: Generator, n: int) -> Parts:
    """Least expected shortfall: a linear programme in weights, a level and each day's excess."""
    k, days = n // 4, n - n // 4 - 1
    is_weight, cost = np.arange(n) < k, np.r_[np.zeros(k), 1, np.full(days, 10 / days)]
    A = np.vstack([is_weight, np.c_[_returns(rng, k, days), np.ones(days), np.eye(days)]])
    rows = _rows(A, np.eye(days + 1)[0], [1, *[np.inf] * days])
    bounds = Bounds(np.where(np.arange(n) == k, -np.inf, 0), np.inf)
    return lambda x: cost @ x, lambda x: cost, rows, is_weight / k, bounds


def dispatch(rng: Generator, n: int) -> Parts:
    """Generators in megawatts, with quadratic losses."""
    a, b, most = rng.uniform([[1e-3], [8], [50]], [[2e-2], [40], [600]], (3, n))
    root, demand = rng.normal(size=(n, n)), 0.6 * most.sum()
    B = (3e-5 * root @ root.T + 2e-5) / n
    rows = NonlinearConstraint(lambda p: p @ (1 - B @ p), demand, demand, lambda p: 1 - 2 * B @ p)
    return (
        lambda p: p @ (a * p + b),
        lambda p: 2 * a * p + b,
        rows,
        most / 2,
        Bounds(most / 10, most),
    )


def shooting(rng: Generator, n: int) -> Parts:
    """Forces that make a damped spring follow a square wave, within a cap on its travel."""
    t = np.linspace(0, 20, n)
    lag = np.maximum(np.subtract.outer(t, t), 0)
    G, wave = t[1] * np.sin(lag) * np.exp(-lag / 10), np.sign(np.sin(t / 2))

    def value(u: np.ndarray) -> float:
        return np.mean(np.hypot(G @ u - wave, 0.1) + u**2 / 100)

    def gradient(u: np.ndarray) -> np.ndarray:
        miss = G @ u - wave
        return (miss / np.hypot(miss, 0.1) @ G + u / 50) / n

    rows = NonlinearConstraint(
        lambda u: (G @ u) ** 2, -np.inf, 0.81, lambda u: 2 * (G.T * (G @ u)).T
    )
    return value, gradient, rows, np.zeros(n), Bounds(-1.5, 1.5)


def charges(rng: Generator, n: int) -> Parts:
    """Thomson's problem, which is not convex."""
    k = n // 3
    owners = np.kron(np.eye(k), np.ones(3))

    def nearness(x: np.ndarray) -> np.ndarray:
        distances = cdist(x.reshape(k, 3), x.reshape(k, 3))
        np.fill_diagonal(distances, np.inf)
        return 1 / distances

    def gradient(x: np.ndarray) -> np.ndarray:
        W, points = nearness(x) ** 3, x.reshape(k, 3)
        return (W @ points - W.sum(axis=1, keepdims=True) * points).ravel()

    rows = NonlinearConstraint(lambda x: owners @ x**2, 1, 1, lambda x: 2 * x * owners)
    return lambda x: nearness(x).sum() / 2, gradient, rows, rng.normal(size=3 * k), None


def minimax(rng: Generator, n: int) -> Parts:
    """The low-pass filter with the least peak error: six rows for each unknown."""
    k = n - 1
    frequencies = np.r_[np.linspace(0, 1, k), np.linspace(1 + 6 / k, np.pi, 2 * k)]
    C, gain = np.cos(np.outer(frequencies, np.arange(k))), np.arange(3 * k) < k
    A, peak = np.c_[np.r_[C, -C], np.ones(6 * k)], np.eye(n)[k]
    return lambda x: x[k], lambda x: peak, _rows(A, np.r_[gain, -1.0 * gain], np.inf), peak, None


BUILDERS: dict[str, Callable[[Generator, int], Parts]] = {
    build.__name__: build
    for build in (
        variance,
        sharpe,
        donors,
        calibration,
        kernel,
        shortfall,
        dispatch,
        shooting,
        charges,
        minimax,
    )
}


def load(name: str, n: int, given: str = "gradient", seed: int = 1) -> Problem:
    """`given` is "gradient" or "none": these problems have no Hessians."""
    fun, jac, rows, x0, bounds = BUILDERS[name](np.random.default_rng([seed, n]), n)
    return Problem(name, fun, jac, None, rows, x0, bounds, given=given)
