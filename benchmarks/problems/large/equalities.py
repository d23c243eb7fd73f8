"""Two scalable problems of CUTEst (Gould, Orban and Toint) that have equalities alone."""

import casadi as ca
import numpy as np
from numpy import pi

from .model import Model, mesh


def lukvle1(scale: float) -> Model:
    """Luksan and Vlcek 5.1: chained Rosenbrock with trigonometric-exponential equalities alone."""
    m = Model()
    x = m.unknown(np.resize([-1.2, 1], round(10000 * scale)))
    a, b, c = x[:-2], x[1:-1], x[2:]
    m.require(3 * b**3 + 4 * b + 2 * c + ca.sin(b - c) * ca.sin(b + c) - a * ca.exp(a - b) - 8)
    m.f = 100 * ca.sumsqr(x[:-1] ** 2 - x[1:]) + ca.sumsqr(x[:-1] - 1)
    return m


def orthregd(scale: float) -> Model:
    """CUTEst: orthogonal regression of a closed curve. Equalities alone; three dense columns."""
    m, turn = Model(), 2 * pi * mesh(5000 * scale)[0][:-1]
    radius = (1 + 1.7**2 + np.cos(turn)) * (1 + 0.2 * np.cos(237.1531 * turn))
    seen = np.c_[radius * np.cos(turn), radius * np.sin(turn)]
    z, points = m.unknown([1, 0, 1]), m.unknown(seen)
    reach = (points[:, 0] - z[0]) ** 2 + (points[:, 1] - z[1]) ** 2
    m.require(reach**2 - reach * (1 + z[2] ** 2) ** 2)
    m.f = ca.sumsqr(points - seen)
    return m
