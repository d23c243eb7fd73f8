"""A chain of rigid links hangs between two hooks and drapes over a ball. No derivatives given."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_pdnmr import pdnmr

LINKS, LENGTH, BALL, RADIUS = 24, 3.0, np.array([1.15, -1.0]), 0.4


def joints(x):
    return np.vstack([[0, 0], x.reshape(-1, 2), [2, 0]])


def stretch(x):
    return np.linalg.norm(np.diff(joints(x), axis=0), axis=1) - LENGTH / LINKS


def clearance(x):
    return np.linalg.norm(joints(x) - BALL, axis=1) - RADIUS


t = np.linspace(0, 1, LINKS + 1)[1:-1]
result = minimize(
    lambda x: joints(x)[:, 1].mean(),
    np.column_stack([2 * t, -t * (1 - t)]).ravel(),
    method=pdnmr,
    constraints=[{"type": "eq", "fun": stretch}, {"type": "ineq", "fun": clearance}],
)
assert result.success, result.message

plt.plot(*joints(result.x).T, "o-")
plt.gca().add_patch(plt.Circle(BALL, RADIUS, color="0.8"))
plt.axis("equal")
plt.show()
