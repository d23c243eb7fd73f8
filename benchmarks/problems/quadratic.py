"""Convex sparse quadratic programmes with the flaws of Maros and Meszaros's set.

Each is built round a chosen point and multipliers, so its least objective is known exactly.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from .base import Problem


class Structure(NamedTuple):
    root: Any  # the Hessian is root'root
    A: Any
    equal: float  # the share of the rows that are equalities
    bounded: float  # the share of the unknowns that have a lower bound


def _band(rng: Generator, m: int, n: int, entries: int, width: int) -> sparse.csr_array:
    """A few random entries in each row, near the diagonal."""
    rows = np.repeat(np.arange(m), entries)
    columns = (rows * n // m + rng.integers(width, size=rows.size)) % n
    values = rng.choice([-1, 1], rows.size) * rng.lognormal(0, 0.7, rows.size)
    return sparse.csr_array((values, (rows, columns)), shape=(m, n))


def _differences(n: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n))


def _grid(side: int) -> sparse.csr_array:
    """A row for each edge of a square grid, and a column for each node."""
    step, same = _differences(side), sparse.eye_array(side)
    return sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)], format="csr")


def staircase(rng: Generator, n: int) -> Structure:
    """A linear programme over many periods, with a quadratic term in a few unknowns."""
    return Structure(_band(rng, n // 20, n, 2, 10), _band(rng, 3 * n // 5, n, 5, 40), 0.6, 1.0)


def network(rng: Generator, n: int) -> Structure:
    """Flows on a grid, half of them with a linear cost. The balances add up to zero."""
    A = _grid(round((n / 2) ** 0.5)).T
    return Structure(sparse.eye_array(A.shape[1], format="csr")[::2], A, 1.0, 1.0)


def transport(rng: Generator, n: int) -> Structure:
    """Shipments from each source to each sink: few rows, and long ones."""
    side = round(n**0.5)
    ones, same = np.ones((1, side)), sparse.eye_array(side)
    A = sparse.vstack([sparse.kron(ones, same), sparse.kron(same, ones)])
    return Structure(_band(rng, n // 4, side**2, 2, side), A, 0.7, 1.0)


def control(rng: Generator, n: int) -> Structure:
    """Poisson's equation with a source at each node, and a cost on the states alone."""
    edges = _grid(round((n / 2) ** 0.5))
    nodes = edges.shape[1]
    A = sparse.hstack([edges.T @ edges, -sparse.eye_array(nodes)])
    return Structure(sparse.eye_array(nodes, 2 * nodes), A, 1.0, 0.6)


def coupled(rng: Generator, n: int) -> Structure:
    """A singular Hessian that ties each unknown to many others."""
    return Structure(_band(rng, 3 * n // 4, n, 4, 60), _band(rng, n // 2, n, 3, 60), 1.0, 1.0)


def regression(rng: Generator, n: int) -> Structure:
    """A fit with limits on its second differences, so that neighbouring rows nearly depend."""
    return Structure(sparse.eye_array(n), _differences(n - 1) @ _differences(n), 0.0, 0.0)


FAMILIES = {f.__name__: f for f in (staircase, network, transport, control, coupled, regression)}
FLAWS = "degenerate", "dependent", "scaled"  # each comes on top of those before it
NAMES = [f"{family}-{flaw}" for family in FAMILIES for flaw in FLAWS]


class Programme(NamedTuple):
    """min x'Px / 2 + q'x. It is solved by x, with the multipliers y of the rows and z of bounds."""

    P: sparse.csr_array
    q: np.ndarray
    A: sparse.csr_array
    limits: np.ndarray
    box: np.ndarray
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray


def _prices(rng: Generator, active: np.ndarray) -> np.ndarray:
    """Three in ten of the active limits have a multiplier of zero."""
    return active * (rng.random(active.size) > 0.3) * rng.lognormal(0, 1, active.size)


def _planted(rng: Generator, structure: Structure) -> Programme:
    P, A = map(sparse.csr_array, (structure.root.T @ structure.root, structure.A))
    m, n = A.shape
    bounded, place = rng.random(n) < structure.bounded, rng.random(n)
    at_low, at_high = bounded & (place < 0.45), bounded & (place > 0.95)
    x = np.where(at_low, 0.0, rng.lognormal(0, 1, n))
    roof = np.where(bounded & (rng.random(n) < 0.3), 2 * x + 1, np.inf)
    box = np.array([np.where(bounded, 0.0, -np.inf), np.where(at_high, x, roof)])
    z = _prices(rng, at_high) - _prices(rng, at_low)

    equal, tight, values = rng.random(m) < structure.equal, rng.random(m) < 0.6, A @ x
    slack = ~(equal | tight) * rng.lognormal(0, 1, m)
    limits = np.array([np.where(equal, values, -np.inf), values + slack])
    y = np.where(equal, rng.normal(size=m), _prices(rng, tight))
    return Programme(P, -(P @ x + A.T @ y + z), A, limits, box, x, y, z)


def _with_sums(rng: Generator, qp: Programme) -> Programme:
    """A tenth more rows, each the sum of two neighbours."""
    first = rng.choice(qp.y.size - 1, max(1, qp.y.size // 10), replace=False)
    return qp._replace(
        A=sparse.vstack([qp.A, qp.A[first] + qp.A[first + 1]], format="csr"),
        limits=np.hstack([qp.limits, qp.limits[:, first] + qp.limits[:, first + 1]]),
        y=np.r_[qp.y, np.zeros(first.size)],
    )


def _rescaled(rng: Generator, qp: Programme) -> Programme:
    """Each unknown and each row is multiplied by a factor from 1e-2 to 1e2, and f by 1e3."""
    d, r = (10 ** rng.uniform(-2, 2, size) for size in (qp.x.size, qp.y.size))
    back, weight = sparse.diags_array(1 / d), 1e3
    P, A = map(sparse.csr_array, (weight * back @ qp.P @ back, sparse.diags_array(r) @ qp.A @ back))
    q, y, z = weight * qp.q / d, weight * qp.y / r, weight * qp.z / d
    return Programme(P, q, A, r * qp.limits, d * qp.box, d * qp.x, y, z)


def generate(name: str, n: int, seed: int = 1) -> Programme:
    """With about n unknowns."""
    (family, flaw), rng = name.split("-"), np.random.default_rng([seed, n])
    qp = _planted(rng, FAMILIES[family](rng, n))
    for spoil in (_with_sums, _rescaled)[: FLAWS.index(flaw)]:
        qp = spoil(rng, qp)
    return qp


def _in_casadi(qp: Programme) -> tuple[dict[str, Any], dict[str, Any]]:
    """With its constant derivatives written out, so that Ipopt pays nothing for them."""
    import casadi as ca

    P, A = (ca.DM(sparse.csc_matrix(matrix).sorted_indices()) for matrix in (qp.P, qp.A))
    x, v = ca.MX.sym("x", qp.x.size), ca.MX.sym("v", qp.y.size)
    weight, unused, q = ca.MX.sym("weight"), ca.MX.sym("p", 0), ca.DM(qp.q)
    Px, rows = ca.mtimes(P, x), ca.densify(ca.mtimes(A, x))
    f = ca.dot(x, Px / 2 + q)
    return {"x": x, "f": f, "g": rows}, {
        "grad_f": ca.Function("nlp_grad_f", [x, unused], [f, Px + q]),
        "jac_g": ca.Function("nlp_jac_g", [x, unused], [rows, A]),
        "hess_lag": ca.Function("nlp_hess_l", [x, unused, weight, v], [weight * ca.triu(P)]),
    }


def load(name: str, n: int, seed: int = 1) -> Problem:
    """It starts at zero."""
    qp = generate(name, n, seed)
    P, q, A, flat = qp.P, qp.q, qp.A, sparse.csr_array(qp.P.shape)
    problem = Problem(
        name,
        lambda x: x @ (P @ x / 2 + q),
        lambda x: P @ x + q,
        lambda x: P,
        NonlinearConstraint(A.dot, *qp.limits, jac=lambda x: A, hess=lambda x, v: flat),
        np.zeros(q.size),
        Bounds(*qp.box) if np.isfinite(qp.box).any() else None,
        casadi=_in_casadi(qp),
        is_linear=True,
    )
    return replace(problem, best=problem.fun(qp.x))
