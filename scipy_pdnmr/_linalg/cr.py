"""Projected conjugate residual: Algorithm 1 of the paper, with both termination blocks."""

import math
import time
from enum import Enum
from typing import NamedTuple

import numpy as np

from .arrays import Array, Map, Space, dot, fetch, inner, norm

_SEARCH_PRODUCTS = 24  # in a search for negative curvature


class Exit(str, Enum):
    """Why an inner solve ended."""

    SOL = "SOL"  # the system is solved well enough
    LPC = "LPC"  # limited positive curvature
    RADIUS = "RADIUS"  # the iterate reached the allowed length
    NULL = "NULL"  # the next candidate failed the null-space test
    LIMIT = "LIMIT"  # out of iterations or time, or a product was not finite
    OFF = "OFF"  # no solve was needed


class Stop(NamedTuple):
    """When an inner solve ends. The defaults switch each test off."""

    limit: int
    tau: float = 0.0  # the paper's test, |Hr| <= tau |Hd|
    residual: float = 0.0  # |r| <= residual
    curvature: float = 0.0  # r.Hr <= curvature |r|^2
    radius: float = math.inf
    deadline: float = math.inf  # on the clock of time.perf_counter
    leak: Map | None = None  # positive for a vector that fails the null-space test


class Solution(NamedTuple):
    """What an inner solve found, why it ended, and how many Hessian products it took."""

    d: Array  # the last iterate
    r: Array | None  # after LPC, the direction of limited curvature; after NULL, the offender
    exit: Exit
    products: int


def conjugate_residual(
    H: Map, P: Map, g: Array, stop: Stop, preconditioner: Map | None = None
) -> Solution:
    """Minimise |P(Hd + g)| over a Krylov space, for g in the range of the projection P.

    An iteration takes one product, one projection and two waits for the device. With a
    preconditioner M it takes a second projection, and z = PMr stands in for r.
    """
    d, r = 0 * g, -g
    z = r if preconditioner is None else P(preconditioner(r))
    y = Hy = d
    gg = rr = dot(g, g)
    last = math.inf
    for t in range(stop.limit):
        Hz = P(H(z))
        zHz, zz, HzHz = fetch(inner(z, Hz), inner(z, z), inner(Hz, Hz))
        if not math.isfinite(HzHz):
            return Solution(d, None, Exit.LIMIT, t + 1)
        if t and HzHz <= stop.tau * stop.tau * (gg - rr) and stop.tau:  # |Hd|^2 = |g|^2 - |r|^2
            return Solution(d, None, Exit.SOL, t + 1)
        if zHz <= stop.curvature * zz or HzHz == 0:
            leaks = t and stop.leak is not None and float(stop.leak(z)) > 0
            return Solution(d, z, Exit.NULL if leaks else Exit.LPC, t + 1)

        beta, last = zHz / last, zHz
        y, Hy = z + beta * y, Hz + beta * Hy
        MHy = Hy if preconditioner is None else P(preconditioner(Hy))
        zeta = zHz / inner(Hy, MHy)
        before, d, r = d, d + zeta * y, r - zeta * Hy
        z = r if preconditioner is None else z - zeta * MHy

        rr, dd, *leak = fetch(
            inner(r, r), inner(d, d), *([stop.leak(d)] if t and stop.leak else [])
        )
        if not math.isfinite(dd):
            return Solution(before, None, Exit.LIMIT, t + 1)
        if leak and leak[0] > 0:
            return Solution(before, d, Exit.NULL, t + 1)
        if dd > stop.radius * stop.radius:
            return Solution(_to_sphere(before, d - before, stop.radius), None, Exit.RADIUS, t + 1)
        if rr <= stop.residual * stop.residual:
            return Solution(d, None, Exit.SOL, t + 1)
        if time.perf_counter() > stop.deadline:
            return Solution(d, None, Exit.LIMIT, t + 1)
    return Solution(d, None, Exit.LIMIT, stop.limit)


def negative_curvature(H: Map, P: Map, n: int, space: Space) -> tuple[Array | None, int]:
    """A direction in the range of P along which H is not positive, and the products spent on it.

    It starts from a seeded random vector, so that no symmetry of the problem hides a direction.
    """
    start = space.array(np.random.default_rng(0).standard_normal(n))
    g, least = P(P(start)), space.eps**0.5 * norm(start)
    stop = Stop(min(n, _SEARCH_PRODUCTS) if norm(g) > least else 0, residual=least)
    found = conjugate_residual(H, P, g, stop)
    return found.r, found.products


def _to_sphere(inside: Array, direction: Array, radius: float) -> Array:
    """The point at which the ray from `inside` along `direction` has the length `radius`."""
    a, b, c = fetch(inner(direction, direction), inner(inside, direction), inner(inside, inside))
    room = max(radius * radius - c, 0.0)
    return inside + (math.sqrt(b * b + a * room) - b) / a * direction
