import sys

import jax
import numpy as np
from scipy.optimize import minimize
from scipy.stats import qmc

from scipy_pdnmr import autodiff, pdnmr

jax.config.update("jax_enable_x64", True)
width, points = (8, 64) if "--quick" in sys.argv else (30, 512)
inside, t = np.pi * qmc.Sobol(2, seed=0).random(points), np.linspace(0, np.pi, 9)[:-1]
edge = np.hstack([[t, 0 * t], [0 * t + np.pi, t], [np.pi - t, 0 * t + np.pi], [0 * t, np.pi - t]]).T
exact, rng = lambda z: np.cos(z[:, 0]) * np.sin(z[:, 1]), np.random.default_rng(0)
shapes = [(2, width), (width, width), (width, width), (width, 1)]
start = [(rng.uniform(-1, 1, s) * np.sqrt(6 / sum(s)), np.zeros(s[1])) for s in shapes]


def u(layers, z):
    h = (z - np.pi / 2) * np.sqrt(12) / np.pi
    for W, b in layers[:-1]:
        h = jax.numpy.tanh(h @ W + b)
    return (h @ layers[-1][0] + layers[-1][1])[..., 0]


def loss(layers):
    laplacian = jax.vmap(lambda z: jax.jacfwd(jax.jacfwd(u, 1), 1)(layers, z).trace())(inside)
    return ((laplacian + 2 * exact(inside)) ** 2).mean()


problem = autodiff.from_jax(loss, start, eq=lambda layers: u(layers, edge) - exact(edge))
result = minimize(**problem, method=pdnmr, tol=1e-6, options={"maxiter": 5 * width})
grid = np.pi / 63 * np.indices((64, 64)).reshape(2, -1).T
error = u(problem.unflatten(result.x), grid) - exact(grid)
print(f"relative L2 error {np.linalg.norm(error) / np.linalg.norm(exact(grid)):.2e}")
