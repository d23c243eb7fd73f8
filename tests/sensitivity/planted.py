"""Problems for the layers, written once for NumPy, JAX and PyTorch."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from tests.support import solve

POINT, RADIUS = np.array([3.0, 4.0]), 2.0
BY_POINT, BY_RADIUS = [0.256, -0.192], 0.6  # the derivatives of the projection's first coordinate


def distance(x, theta):
    return ((x - theta) ** 2).sum()


def projection(layer, zeros):
    return layer(
        lambda x, t: ((x["p"] - t["point"]) ** t["power"]).sum(),
        {"p": zeros},
        ineq=lambda x, t: t["radius"] ** 2 - x["p"] @ x["p"],
    )


class Convex:
    """Theta moves the objective, an equality and a ball. No limit is nearly weakly active."""

    def __init__(self, rng, n):
        self.n, self.M, self.row = n, rng.normal(size=(3, n)) / n**0.5, rng.uniform(0.5, 1.5, n)
        held = np.arange(n) >= max(3, n - n // 3)
        x = np.where(held, 0.0, rng.uniform(0.3, 1, n))
        ball, forces = rng.choice([0.0, 0.5]), held * rng.uniform(0.5, 2, n)
        pull = x + x**3 + (self.M @ x) @ self.M + rng.normal() * self.row + 2 * ball * x - forces
        self.theta = np.append(pull, [self.row @ x / n, (x @ x + (not ball) * n) / n])
        self.x, self.w = x, rng.normal(size=n)

    def functions(self, put):
        M, row, n = put(self.M), put(self.row), self.n
        return {
            "fun": lambda x, t: (x**2 / 2 + x**4 / 4 - t[:n] * x).sum() + ((M @ x) ** 2).sum() / 2,
            "eq": lambda x, t: row @ x / n - t[n],
            "ineq": lambda x, t: t[n + 1] - x @ x / n,
        }

    def assert_gradient(self, rng, gradient):
        direction = rng.normal(size=gradient.size)
        error = abs(gradient @ direction - self.slope(direction))
        share = 1e-4 if gradient.dtype == np.float64 else 3e-2
        assert error <= share * np.linalg.norm(gradient * direction)

    def slope(self, direction, h=1e-5):
        """Of w.x along a direction in theta, by differences of whole solves."""
        ahead, behind = (self._solved(self.theta + step * direction) for step in (h, -h))
        return self.w @ (ahead - behind) / (2 * h)

    def _solved(self, t):
        M, n = self.M, self.n
        ball = NonlinearConstraint(
            lambda x: x @ x, 0, n * t[n + 1], lambda x: 2 * x, lambda x, v: 2 * v * np.eye(n)
        )
        result = solve(
            lambda x: self.functions(np.asarray)["fun"](x, t),
            self.x + 0.01,
            {"tol": 1e-11},
            jac=lambda x: x + x**3 - t[:n] + (M @ x) @ M,
            hess=lambda x: np.diag(1 + 3 * x**2) + M.T @ M,
            bounds=Bounds(0, np.inf),
            constraints=[LinearConstraint(self.row, n * t[n], n * t[n]), ball],
        )
        assert result.success
        return result.x
