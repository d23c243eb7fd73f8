"""Judges a point from the problem's own functions, whatever its solver claims."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from .problems.base import Problem

FEASIBLE, STATIONARY = 1e-6, 1e-5
LENIENCE = 100  # a claim of success is false if the point misses the limits by this factor
_NEAR = 0.1  # in sizes of the unknowns: a limit beyond this gets no multiplier
_LEAST_GRADIENT = 1e-3  # of that at the start


class Measures(NamedTuple):
    f: float = np.nan
    violation: float = np.nan
    kkt: float = np.nan


class Standard(NamedTuple):
    """A point passes if it is feasible, and either stationary or as low as the best known."""

    measure: Callable[[Problem, np.ndarray, np.ndarray], Measures]
    closeness: float  # to the best objective, relative to its size
    floor: float  # under that size

    def passes(self, point: Measures, best: float, slack: float = 1.0) -> bool:
        low = point.f <= best + slack * self.closeness * max(self.floor, abs(best))
        feasible = point.violation <= slack * FEASIBLE
        return bool(feasible and (low or point.kkt <= slack * STATIONARY))


def violation(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    return float(np.maximum(low - values, values - high).max(initial=0.0))


def _relative_violation(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    inside = np.clip(values, low, high)
    return float(np.max(abs(values - inside) / np.maximum(1, abs(inside))))


def _dense(problem: Problem, x: np.ndarray, _: np.ndarray) -> Measures:
    """With the nonnegative multipliers that best give stationarity and complementarity."""
    values, g = np.r_[problem.constraint.fun(x), x], problem.jac(x)
    rows = np.vstack([problem.constraint.jac(x), np.eye(x.size)])
    low, high = np.hstack([problem.limits, problem.box])
    finite, kkt = np.isfinite(np.r_[low, high]), np.nan
    gaps, normals = np.r_[values - low, high - values][finite], np.vstack([rows, -rows])[finite]
    system = np.vstack([normals.T, np.diag(np.where(gaps > FEASIBLE, gaps, 0.0))])
    target, scale = np.r_[g, np.zeros(gaps.size)], np.maximum(norm(system, axis=0), 1e-12)
    if np.isfinite(system).all() and np.isfinite(g).all():
        y = nnls(system / scale, target, maxiter=100 * gaps.size)[0] / scale
        kkt = abs(system @ y - target).max() / max(1.0, abs(g).max())
    return Measures(problem.fun(x), violation(values, low, high), float(kkt))


def _sparse(problem: Problem, x: np.ndarray, multipliers: np.ndarray) -> Measures:
    """With the solver's multipliers or better ones. Each violation is relative to its limit."""
    f, g, values = problem.fun(x), problem.jac(x), np.r_[problem.constraint.fun(x), x]
    rows = sparse.vstack([problem.constraint.jac(x), sparse.eye_array(x.size)], format="csr")
    low, high = np.hstack([problem.limits, problem.box])
    inside, miss = np.clip(values, low, high), _relative_violation(values, low, high)

    def gaps(y: np.ndarray) -> np.ndarray:
        return np.where(y > 0, high - inside, inside - low)

    def residual(y: np.ndarray) -> float:
        # A fine mesh makes every entry tiny: so no floor of 1, and the gaps are summed.
        keep = np.isfinite(gaps(y))
        stationarity = abs(g + rows[keep].T @ y[keep]).max() / max(1e-3, abs(g).max())
        return max(stationarity, abs(y[keep]) @ gaps(y)[keep] / (10 * max(1, abs(f))))

    padded = np.r_[multipliers, np.zeros(values.size)][: values.size]  # none for absent bounds
    kkt, gap = residual(padded), np.minimum(high - inside, inside - low)
    for _ in range(5):  # least squares, pricing each multiplier by the gap on its side
        if kkt <= STATIONARY or not miss <= LENIENCE * FEASIBLE:
            break
        keep, y = np.isfinite(gap), np.zeros(values.size)
        y[keep] = _least_squares(rows[keep], -g, gap[keep] ** 2 + 1e-20)[1]
        kkt, gap = np.fmin(kkt, residual(y)), np.maximum(gap, gaps(y))
    return Measures(f, miss, float(kkt))


def _least_squares(J: sparse.csr_array, g: np.ndarray, price: np.ndarray) -> list[np.ndarray]:
    """g - J'y and y, for the y that minimises |g - J'y|^2 + sum(price * y^2)."""
    blocks = [[sparse.eye_array(g.size), J.T], [J, sparse.diags_array(-price)]]
    solution = splu(sparse.block_array(blocks, format="csc")).solve(np.r_[g, 0 * price])
    return np.split(solution, [g.size])


def _values(problem: Problem, x: np.ndarray, _: np.ndarray) -> Measures:
    """With no KKT residual, so that only the objective can pass a point."""
    values, sides = np.r_[problem.constraint.fun(x), x], np.hstack([problem.limits, problem.box])
    return Measures(problem.fun(x), _relative_violation(values, *sides))


def _relative(problem: Problem, x: np.ndarray, v: np.ndarray) -> Measures:
    """The KKT residual as a share of the gradient, with each unknown in units of its size."""
    point, x0, J = _values(problem, x, v), problem.x0, problem.constraint.jac(x)
    sizes = np.where(x0 != 0, np.maximum(abs(x), abs(x0)), abs(x).max() or 1.0)
    rows = sizes * np.vstack([J.toarray() if sparse.issparse(J) else J, np.eye(x.size)])
    g, lengths = sizes * problem.jac(x), norm(rows, axis=1)
    if not (point.violation <= LENIENCE * FEASIBLE and np.isfinite(g.sum() + lengths.sum())):
        return point
    lengths[lengths == 0] = 1.0
    values, (low, high) = np.r_[problem.constraint.fun(x), x], np.c_[problem.limits, problem.box]
    gaps = (np.array([values - low, high - values]) / lengths).clip(0)
    side, row = np.nonzero(gaps < _NEAR)
    normals = rows[row].T * (1 - 2 * side) / lengths[row]
    # Where no limit is active, the gradient itself vanishes.
    g = g / (max(norm(g), _LEAST_GRADIENT * norm(sizes * problem.jac(x0))) or 1.0)
    system = np.vstack([normals, gaps[side, row]])  # the last row sums the complementarity
    kkt = nnls(system, np.r_[g, 0], maxiter=100 * row.size)[1] if row.size else norm(g)
    return point._replace(kkt=float(kkt))


DENSE, SPARSE = Standard(_dense, 1e-6, 1.0), Standard(_sparse, 1e-5, 1e-3)
KNOWN, RELATIVE = Standard(_values, 1e-6, 1.0), Standard(_relative, 1e-5, 0.0)


def projected_gradient(problem: Problem, x: np.ndarray) -> float:
    """Its 2-norm, under equalities alone or under bounds and a budget: sum(x) = 1."""
    g, J = problem.jac(x), problem.constraint.jac(x)
    if not np.isfinite(g.sum() + J.sum()):
        return np.nan
    if problem.bounds:
        low, high = problem.box
        least, most = (x - g - high).min(), (x - g - low).max()
        for _ in range(80):  # bisect on the budget's multiplier
            shift = (least + most) / 2
            nearest = np.clip(x - g - shift, low, high)
            least, most = (shift, most) if nearest.sum() > 1 else (least, shift)
        return float(norm(nearest - x))
    if sparse.issparse(J):
        return float(norm(_least_squares(J, g, np.zeros(J.shape[0]))[0]))
    return float(norm(g - J.T @ np.linalg.lstsq(J.T, g, rcond=1e-10)[0]))
