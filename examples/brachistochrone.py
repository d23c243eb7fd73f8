"""The quickest slide between two points, from a plain NumPy model with no derivatives."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import Bounds, minimize

from scipy_pdnmr import pdnmr

NODES, GRAVITY, WIDTH, DEPTH = 100, 9.81, np.pi, 2.0


def unpack(z):
    """The duration, and the rows x, depth, speed and angle from the vertical."""
    return z[0], z[1:].reshape(4, NODES)


def defects(z):
    """How far each step is from the trapezoidal rule."""
    duration, path = unpack(z)
    speed, angle = path[2:]
    rates = np.array([speed * np.sin(angle), speed * np.cos(angle), GRAVITY * np.cos(angle)])
    dt = duration / (NODES - 1)
    return (np.diff(path[:3]) - dt * (rates[:, 1:] + rates[:, :-1]) / 2).ravel()


low, high = np.full((4, NODES), -np.inf), np.full((4, NODES), np.inf)
low[3], high[3] = 0, np.pi
low[:3, 0] = high[:3, 0] = 0  # from rest at the origin
low[:2, -1] = high[:2, -1] = WIDTH, DEPTH
ramp = np.linspace([0, 0, 0, 1], [WIDTH, DEPTH, 5, 1], NODES).T

result = minimize(
    lambda z: z[0],
    np.append(2.0, ramp),
    method=pdnmr,
    bounds=Bounds(np.append(0, low), np.append(np.inf, high)),
    constraints={"type": "eq", "fun": defects},
)
assert result.success, result.message

# The exact answer is half an arch of the cycloid that a wheel of radius 1 draws.
duration, (x, depth, _, _) = unpack(result.x)
turn, exact = np.linspace(0, np.pi, NODES), np.pi / np.sqrt(GRAVITY)
print(f"{duration:.4f} s, and {exact:.4f} s on the cycloid")
assert abs(duration - exact) < 1e-4

plt.plot(turn - np.sin(turn), np.cos(turn) - 1, label="cycloid")
plt.plot(x[::3], -depth[::3], "o", label="pdnmr")
plt.axis("equal")
plt.legend()
plt.show()
