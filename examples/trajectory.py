"""Swing a pendulum upright with a motor too weak to lift it. The Jacobian is sparse."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from scipy_pdnmr import pdnmr

STEPS, DURATION, TORQUE = 200, 12.0, 0.35
times, dt = np.linspace(0, DURATION, STEPS, retstep=True)


def defects(x):
    """How far each step is from the trapezoidal rule."""
    angle, speed, torque = x.reshape(3, STEPS)
    rates = np.array([speed, torque - np.sin(angle)])
    return (np.diff([angle, speed]) - dt * (rates[:, 1:] + rates[:, :-1]) / 2).ravel()


neighbours = sparse.eye_array(STEPS - 1, STEPS) + sparse.eye_array(STEPS - 1, STEPS, k=1)
pattern = sparse.kron(np.ones((2, 3)), neighbours)
high = np.repeat([[np.inf], [np.inf], [TORQUE]], STEPS, axis=1)
low = -high
low[:2, [0, -1]] = high[:2, [0, -1]] = [[0, np.pi], [0, 0]]  # from rest to upright
weights = np.repeat([0, 0, dt], STEPS)

result = minimize(
    lambda x: weights @ x**2,
    np.concatenate([np.linspace(0, np.pi, STEPS), np.zeros(2 * STEPS)]),
    jac=lambda x: 2 * weights * x,
    hessp=lambda x, p: 2 * weights * p,
    method=pdnmr,
    bounds=Bounds(low.ravel(), high.ravel()),
    constraints=NonlinearConstraint(defects, 0, 0, finite_diff_jac_sparsity=pattern),
)
assert result.success, result.message

plt.plot(times, result.x.reshape(3, STEPS).T, label=["angle", "speed", "torque"])
plt.xlabel("time")
plt.legend()
plt.show()
