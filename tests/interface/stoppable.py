"""Problems that between them use every step, phase and model of the Hessian that a state holds."""

import pickle

import numpy as np
from scipy import sparse
from scipy.optimize import SR1, Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from tests.support import hs71, rayleigh, solve, sphere


def chain(n=160, order=2):
    """Sparse, with curved rows and active bounds."""
    target, i = 1.5 * np.sin(np.arange(n)), np.arange(n // 2)

    def slopes(x):
        return sparse.csr_array((2 * x, (np.repeat(i, 2), np.arange(n))))

    rows = {"jac": slopes, "hess": lambda x, v: sparse.diags_array(2 * np.repeat(v, 2))}
    objective = {
        "jac": lambda x: x**3 - target,
        "hess": lambda x: sparse.diags_array(3 * x**2),
    }
    return dict(list(objective.items())[: max(order, 1)]) | {
        "fun": lambda x: x @ (x**3 / 4 - target),
        "x0": np.full(n, 0.3),
        "bounds": Bounds(-0.8, 2),
        "constraints": NonlinearConstraint(
            lambda x: x[::2] ** 2 + x[1::2] ** 2, -np.inf, 1, **dict(list(rows.items())[:order])
        ),
    }


def apart():
    """Two discs that do not meet."""
    centres = np.array([[0.0, 0], [3, 1]])
    discs = NonlinearConstraint(
        lambda x: ((x - centres) ** 2).sum(axis=1),
        -np.inf,
        1,
        jac=lambda x: sparse.csr_array(2 * (x - centres)),
        hess=lambda x, v: 2 * v.sum() * sparse.eye_array(2),
    )
    return {
        "fun": lambda x: x[1],
        "jac": lambda x: np.array([0.0, 1]),
        "hess": lambda x: sparse.csr_array((2, 2)),
        "x0": np.array([5.0, -4]),
        "constraints": discs,
    }


def entropy(n=8):
    """The objective is NaN beyond the rows p >= 0, which then become bounds."""
    t = np.linspace(-1, 1, n)
    best, moments = np.exp(-10 * (t - 0.1) ** 2), np.vander(t, 3).T

    def fun(p):
        return p @ np.log(p) if p.min() > 0 else np.nan

    rows = [
        {"type": "eq", "fun": lambda p: moments @ (p - best / best.sum())},
        {"type": "ineq", "fun": lambda p: p},
    ]
    return {"fun": fun, "x0": np.ones(n) / n, "constraints": rows}


def touching():
    """The circles meet in one point, where their gradients are parallel."""
    other = NonlinearConstraint(lambda x: (x[0] - 2) ** 2 + x[1] ** 2, 1, 1)
    return {
        "fun": lambda x: x[0] + x[1],
        "x0": np.array([0.5, 2]),
        "constraints": [sphere(), other],
    }


def almost_parallel():
    """A slight violation at the start calls for a long step, so the rows are given some play."""
    rows = LinearConstraint([[1, 0, 0], [1, 1e-5, 0]], [0, 1e-5], [0, 1e-5])
    return valley(3, constraints=rows) | {"x0": np.zeros(3)}


def valley(n=4, **keywords):
    return {"fun": rosen, "jac": rosen_der, "x0": np.full(n, -0.5), **keywords}


def by_products():
    keywords, _ = rayleigh(200)
    A = keywords.pop("hess")(None)
    return keywords | {"hessp": lambda x, p: A @ p}


PROJECTED = {"projector": "dense"}
PROBLEMS = {
    "active set": hs71(),
    "active set, gradients": hs71(1),
    "active set, values": hs71(0),
    "update strategy": valley(hess=SR1(), constraints=sphere(0, 2)),
    "fences": entropy(),
    "dependent rows": touching() | {"options": PROJECTED},
    "stabilised": almost_parallel() | {"options": PROJECTED | {"x_scale": 1}},
    "new units": {"fun": lambda x: (x[0] - 1e-3) ** 4 + x[1] ** 4, "x0": np.array([1e3, 5e2])},
    "factorised": chain(),
    "factorised, gradients": chain(600, order=1),
    "factorised, coloured": chain(order=0),
    "factorised, restoration": apart(),
    "projected": hs71() | {"options": PROJECTED},
    "projected, values": hs71(0) | {"options": PROJECTED},
    "projected, equalities": valley(constraints=LinearConstraint(np.ones(4), 3, 3))
    | {"options": {"projector": "krylov"}},
    "projected, products": by_products(),
    "projected, restoration": apart() | {"options": PROJECTED},
    "as printed": rayleigh()[0] | {"options": {"rules": "paper"}},
}


def run(keywords, callback=None, **options):
    return solve(**keywords | {"options": keywords.get("options", {}) | options}, callback=callback)


def go_on(keywords, result, callback=None, **options):
    """As another process would."""
    saved = pickle.loads(pickle.dumps(result))
    return run(keywords | {"x0": saved.x}, callback, warm_start=saved, **options)
