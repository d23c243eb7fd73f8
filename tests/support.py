"""Problems and independent checks that several test files share."""

import inspect
from importlib.util import find_spec

import numpy as np
import pytest
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.stats import ortho_group

from scipy_pdnmr import pdnmr

needs_s2mpj = pytest.mark.skipif(not find_spec("optiprofiler"), reason="needs optiprofiler")
generators = st.integers(0, 10**6).map(np.random.default_rng)

HS71_X = np.array([1.0, 4.74299963, 3.82114998, 1.37940829])  # from Hock and Schittkowski


def solve(fun, x0, options=None, **keywords):
    return minimize(fun, x0, method=pdnmr, options=options, **keywords)


def assert_solved(result, x, atol=1e-6):
    assert result.success, result.message
    assert_allclose(result.x, x, atol=atol, rtol=0)


def with_spectrum(rng, eigenvalues):
    Q = ortho_group.rvs(len(eigenvalues), random_state=rng)
    return Q * eigenvalues @ Q.T


def quadratic(H, g):
    return {"fun": lambda x: x @ H @ x / 2 + g @ x, "jac": lambda x: H @ x + g, "hess": lambda x: H}


def nearest(target):
    target = np.asarray(target, dtype=float)
    return quadratic(2 * np.eye(target.size), -2 * target)


def sphere(lb=1.0, ub=1.0, **keywords):
    derivatives = {"jac": lambda x: 2 * x, "hess": lambda x, v: 2 * v[0] * np.eye(x.size)}
    return NonlinearConstraint(lambda x: x @ x, lb, ub, **derivatives | keywords)


def sparse_ball(radius):
    return sphere(
        -np.inf,
        radius**2,
        jac=lambda x: sparse.csr_array(2 * x[None]),
        hess=lambda x, v: 2 * v[0] * sparse.eye_array(x.size),
    )


def rayleigh(n=8, seed=0):
    """The keywords of min x.Ax / 2 on the unit sphere, and the eigenpairs of A."""
    rng = np.random.default_rng(seed)
    A = with_spectrum(rng, np.linspace(-2, 3, n))
    keywords = quadratic(A, np.zeros(n)) | {"x0": rng.normal(size=n), "constraints": sphere()}
    return keywords, np.linalg.eigh(A)


def hs71(order=2):
    """With derivatives up to `order`."""

    def gradient(x):
        return np.array(
            [x[3] * (x[0] + x[:3].sum()), x[0] * x[3], x[0] * x[3] + 1, x[0] * x[:3].sum()]
        )

    def hessian(x):
        half = np.diag([x[3], 0, 0, 0])
        half[0, 1:], half[1:3, 3] = [x[3], x[3], x[0] + x[:3].sum()], x[0]
        return half + half.T

    def product_hessian(x, v):
        return v[0] * np.prod(x) * (1 - np.eye(4)) / np.outer(x, x)

    def given(jac, hess):
        return dict(list({"jac": jac, "hess": hess}.items())[:order])

    ball = sphere()
    return given(gradient, hessian) | {
        "fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2],
        "x0": np.array([1.0, 5, 5, 1]),
        "bounds": Bounds(1, 5),
        "constraints": [
            NonlinearConstraint(
                np.prod, 25, np.inf, **given(lambda x: x.prod() / x, product_hessian)
            ),
            NonlinearConstraint(ball.fun, 40, 40, **given(ball.jac, ball.hess)),
        ],
    }


def planted_qp(rng, n=8, equalities=2, inequalities=5):
    """A convex QP built around a chosen solution, active set and multipliers."""
    H, x = with_spectrum(rng, rng.uniform(0.5, 10, n)), rng.normal(size=n)
    A = rng.normal(size=(equalities + inequalities, n))
    # -1 is active at the lower limit, 1 at the upper one; at most n limits are active.
    sides = np.zeros(inequalities + n)
    chosen = rng.choice(sides.size, rng.integers(n - equalities), replace=False)
    sides[chosen] = rng.choice([-1, 1], chosen.size)
    v = np.r_[rng.normal(size=equalities), sides * rng.uniform(0.5, 2, sides.size)]
    values = np.r_[A @ x, x]
    room = np.where(rng.random((2, sides.size)) < 0.3, np.inf, rng.uniform(0.5, 2, (2, sides.size)))
    low = values - np.r_[np.zeros(equalities), np.where(sides < 0, 0, room[0])]
    high = values + np.r_[np.zeros(equalities), np.where(sides > 0, 0, room[1])]
    keywords = quadratic(H, -H @ x - A.T @ v[:-n] - v[-n:]) | {
        "x0": 3 * rng.normal(size=n),
        "constraints": LinearConstraint(A, low[:-n], high[:-n]),
        "bounds": Bounds(low[-n:], high[-n:]),
    }
    return keywords, x, v


def recorded(function, seen):
    def call(x, *args):
        seen.append(np.array(x))
        return function(x, *args)

    return call


def complex_step(c):
    return lambda x: np.array([np.imag(c(x + 1e-30j * e)) for e in np.eye(x.size)]).T * 1e30


def random_sparse(shape, density, rng):
    """SciPy has renamed the argument that takes the generator."""
    name = "rng" if "rng" in inspect.signature(sparse.random_array).parameters else "random_state"
    return sparse.random_array(shape, density=density, **{name: rng})
