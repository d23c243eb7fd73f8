"""Byrd, Curtis and Nocedal's inexact SQP, with the paper's CR solves and blended Hessian."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import norm

from ..problems.base import Problem


class Constants(NamedTuple):
    kappa: float = 1e-2
    epsilon: float = 1e-2
    beta: float = 10.0
    tau: float = 0.2
    theta: float = 1e-3
    psi: float = 10.0
    pi: float = 0.1


STRICT, LOOSE = Constants(), Constants(0.1, 0.1, 1e3, 0.2, 1e-6, 1e4, 1e-4)


def inexact_sqp(problem: Problem, done: Callable[[np.ndarray], bool], k: Constants) -> None:
    x, pi, constraint = problem.x0, k.pi, problem.constraint
    n, multipliers = x.size, 0 * constraint.fun(x)
    while not done(x):
        f, g, c, J = problem.fun(x), problem.jac(x), constraint.fun(x), constraint.jac(x)
        H = problem.lagrangian(x, multipliers)
        for i in range(16):
            found = _step(H, 10.0**-i, g, c, J, multipliers, pi, k, partial(done, x))
            if found is not None or done(x):
                break
        if found is None:
            return
        step, pi = found
        d, alpha = step[:n], 1.0
        slope = g @ d - pi * (norm(c) - norm(c + J @ d))
        while alpha > 1e-12:
            y = x + alpha * d
            if (
                problem.fun(y) - f + pi * (norm(constraint.fun(y)) - norm(c))
                <= 1e-8 * alpha * slope
            ):
                break
            alpha /= 2
        x, multipliers = x + alpha * d, multipliers + alpha * step[n:]


def _step(
    H: Any,
    blend: float,
    g: Any,
    c: Any,
    J: Any,
    multipliers: Any,
    pi: float,
    k: Constants,
    late: Callable[[], bool],
) -> tuple[np.ndarray, float] | None:
    """A step that passes a termination test, and pi; None if the Hessian must be modified."""
    n, size, J_squared = g.size, norm(c), norm(J, 2) ** 2
    b = -np.append(g + J.T @ multipliers, c)

    def kkt(u: np.ndarray) -> np.ndarray:
        return np.append(blend * (H @ u[:n]) + (1 - blend) * u[:n] + J.T @ u[n:], J @ u[:n])

    for t, (step, residual) in enumerate(_conjugate_residual(kkt, b), 1):
        if t % 200 == 0 and late():
            break
        d, dual, primal = step[:n], norm(residual[:n]), norm(residual[n:])
        Jd = J @ d
        curvature = (d @ (b - residual)[:n] - Jd @ step[n:]) / 2
        normal = Jd @ Jd / J_squared
        tangent = d @ d - normal
        needed = max(curvature, k.theta * tangent)
        margin = k.tau * (1 - k.epsilon) * pi * max(size, primal - size)
        reduces = -g @ d + pi * (size - primal) >= needed + margin
        well_shaped = curvature >= k.theta * tangent or k.psi * normal >= tangent
        if reduces and norm(residual) <= k.kappa * norm(b):
            return step, pi
        if well_shaped and size > 0 and primal <= k.epsilon * size and dual <= k.beta * size:
            trial = (g @ d + needed) / ((1 - k.tau) * (size - primal))
            return step, pi if pi >= trial else trial + 1e-4
        if not (reduces or well_shaped):
            break
    return None


def _conjugate_residual(A: Callable[..., Any], b: np.ndarray) -> Iterator[tuple[Any, Any]]:
    x, r, p, Ap, before = 0 * b, b, 0 * b, 0 * b, np.inf
    for _ in range(2 * b.size):
        Ar = A(r)
        if not abs(rAr := r @ Ar) > 1e-14 * norm(r) * norm(Ar):
            return
        p, Ap, before = r + rAr / before * p, Ar + rAr / before * Ap, rAr
        x, r = x + rAr / (Ap @ Ap) * p, r - rAr / (Ap @ Ap) * Ap
        yield x, r
