"""The paper's physics-informed networks, with the boundary values as constraints."""

from functools import cache
from typing import Any

import numpy as np
from scipy.stats import qmc

from scipy_pdnmr.autodiff import from_jax

from .base import Problem

# The square, the boundary points, k^2, and the wave numbers and phase of the true solution.
EQUATIONS = {
    "poisson": ((0.0, np.pi), 32, 0.0, (1.0, 1.0), np.pi / 2),
    "helmholtz": ((-1.0, 1.0), 128, 1.0, (np.pi, 4 * np.pi), 0.0),
}
# The hidden layers and the points inside the square.
PAPER, TINY = ((30, 30, 30), 512), ((12,), 32)


@cache  # compiling takes seconds
def network(name: str, hidden: tuple[int, ...], points: int, seed: int) -> Problem:
    """`points` is the number inside the square. Those on its edge never exceed the paper's."""
    import jax

    jax.config.update("jax_enable_x64", True)
    (low, high), edge_count, k2, waves, phase = EQUATIONS[name]
    side, rng = high - low, np.random.default_rng(seed)
    interior = low + side * qmc.Sobol(2, seed=rng).random(points)
    # A walk round the square: the whole part of each position is the side.
    corners = low + side * np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
    walk = 4 * qmc.Sobol(1, seed=rng).random(edge_count * min(points, 512) // 512)[:, 0]
    edge = np.column_stack([np.interp(walk, range(5), axis) for axis in corners.T])
    gain = np.sqrt(12) / side  # gives the inputs unit variance

    def exact(z: np.ndarray) -> np.ndarray:
        return np.sin(waves[0] * z[:, 0] + phase) * np.sin(waves[1] * z[:, 1])

    def evaluate(layers: Any, z: np.ndarray) -> tuple[Any, Any]:
        """u and its Laplacian, carried forward through the layers with the two slopes."""
        u, slopes, bend = gain * (z - (low + high) / 2), list(gain * np.eye(2)), np.zeros(2)
        for W, b in layers[:-1]:
            u, slopes = jax.numpy.tanh(u @ W + b), [slope @ W for slope in slopes]
            flatness = 1 - u**2
            bend = flatness * (bend @ W - 2 * u * (slopes[0] ** 2 + slopes[1] ** 2))
            slopes = [flatness * slope for slope in slopes]
        W, b = layers[-1]
        return (u @ W + b)[:, 0], (bend @ W)[:, 0]

    def loss(layers: Any) -> Any:
        u, laplacian = evaluate(layers, interior)
        source = (k2 - waves[0] ** 2 - waves[1] ** 2) * exact(interior)
        return ((laplacian + k2 * u - source) ** 2).mean()

    def boundary(layers: Any) -> Any:
        return (evaluate(layers, edge)[0] - exact(edge)) / np.sqrt(len(edge))

    sizes = [2, *hidden, 1]
    xavier = [
        (np.sqrt(6 / sum(shape)) * rng.uniform(-1, 1, shape), np.zeros(shape[1]))
        for shape in zip(sizes, sizes[1:], strict=False)
    ]
    given = from_jax(loss, xavier, eq=boundary)

    def errors(x: np.ndarray) -> dict[str, Any]:
        grid = low + side / 63 * np.indices((64, 64)).reshape(2, -1).T
        error = np.asarray(evaluate(given.unflatten(x), grid)[0]) - exact(grid)
        relative = np.linalg.norm(error) / np.linalg.norm(exact(grid))
        return {"L2": relative, "max": abs(error).max(), "map": abs(error).reshape(64, 64).T}

    fun, jac, hess, (constraint,), x0 = map(given.get, ("fun", "jac", "hess", "constraints", "x0"))
    products = from_jax(loss, xavier, eq=boundary, jacobian="operator")["constraints"][0].jac
    v = constraint.fun(x0)
    # Compile everything before any clock starts.
    for H in (hess(x0), constraint.hess(x0, v), hess.lagrangian(x0, {0: [1.0], 1: v})):
        H.matvec(fun(x0) * jac(x0) + v @ constraint.jac(x0) + products(x0).rmatvec(v))
    return Problem(name, fun, jac, hess, constraint, x0, errors=errors, jac_products=products)
