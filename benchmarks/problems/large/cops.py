"""Problems of COPS 3.0 (Dolan, Moré and Munson, 2004). Maximisations are negated."""

import casadi as ca
import numpy as np
from numpy import inf, pi

from .model import Columns, Model, mesh, square


def camshape(scale: float) -> Model:
    """The convex cam of bounded curvature that opens a valve most."""
    m, n = Model(), round(1000 * scale)
    turn = 2 * pi / (5 * (n + 1))
    r = m.unknown(np.full(n, 1.5), 1, 2)
    ring = ca.vertcat(1, 1, r, 2, r[-1])
    before, at, after = ring[:-2], ring[1:-1], ring[2:]
    m.require(2 * np.cos(turn) * before * after - at * (before + after), -inf, 0)
    m.require(ca.diff(ring[1:-1]), -1.5 * turn, 1.5 * turn)
    m.f = -pi / n * ca.sum1(r)
    return m


def chain(scale: float) -> Model:
    """A hanging chain of length 4. Equalities alone."""
    m, (t, h) = Model(), mesh(4000 * scale)
    y, slope = m.unknown(1 + 4 * t * (t - 0.5)), m.unknown(8 * t - 2)
    arc, weights = ca.sqrt(1 + slope**2), np.r_[h / 2, np.full(t.size - 2, h), h / 2]
    m.trapezoid(h, [y], [slope])
    m.require(ca.vertcat(y[0] - 1, y[-1] - 3, ca.dot(arc, weights) - 4))
    m.f = ca.dot(y * arc, weights)
    return m


def rocket(scale: float) -> Model:
    """Goddard's rocket, which has a singular arc and a free final time."""
    m, (t, h) = Model(), mesh(1600 * scale)
    height, speed = m.unknown(1 + 0 * t, 1), m.unknown(t * (1 - t), 0)
    mass, thrust = m.unknown(1 - 0.4 * t, 0.6, 1), m.unknown(1.75 + 0 * t, 0, 3.5)
    drag = 310 * speed**2 * ca.exp(500 * (1 - height))
    rates = speed, (thrust - drag) / mass - 1 / height**2, -2 * thrust
    m.trapezoid(m.unknown(h, 0), (height, speed, mass), rates)
    m.require(ca.vertcat(height[0] - 1, speed[0], mass[0] - 1, mass[-1] - 0.6))
    m.f = -height[-1]
    return m


def steering(scale: float) -> Model:
    """Steer a particle to a given height and velocity in the least time."""
    m, (t, h) = Model(), mesh(800 * scale)
    x, y, vx, vy = (m.unknown(end * t) for end in (0, 5, 45, 0))
    angle, m.f = m.unknown(0 * t, -pi / 2, pi / 2), m.unknown(1, 0)
    m.trapezoid(m.f * h, (x, y, vx, vy), (vx, vy, 100 * ca.cos(angle), 100 * ca.sin(angle)))
    m.require(ca.vertcat(x[0], y[0], vx[0], vy[0], y[-1] - 5, vx[-1] - 45, vy[-1]))
    return m


def catmix(scale: float) -> Model:
    """The best blend of two catalysts along a reactor, with a singular arc."""
    m, (t, h) = Model(), mesh(400 * scale)
    start = np.tile([1.0, 0.0], (t.size, 1))
    y, blend = m.unknown(start), m.unknown(np.zeros((t.size - 1, 3)), 0, 1)

    def rate(z: Columns, stage: int) -> Columns:
        flow = blend[:, stage] * (z[0] - 10 * z[1])
        return -flow, flow - (1 - blend[:, stage]) * z[1]

    m.collocate(h, y, start, rate, 3)
    m.require(y[0, :].T - start[0])
    m.f = y[-1, 0] + y[-1, 1] - 1
    return m


def gasoil(scale: float) -> Model:
    """Three rate constants in the cracking of gas oil."""
    times = np.r_[0:250:25, 250:550:50, 550:951:100] / 1000
    oil = [10000, 8105, 6208, 5258, 4345, 3903, 3342, 3034, 2735, 2405, 2283]
    oil += [2071, 1669, 1530, 1339, 1265, 1200, 990, 870, 770, 690]
    gas = [0, 2000, 2886, 3010, 3215, 3123, 2716, 2551, 2258, 1959, 1789]
    gas += [1457, 1198, 909, 719, 561, 460, 280, 190, 140, 100]

    m, (t, h), seen = Model(), mesh(400 * scale), np.c_[oil, gas] / 1e4
    start = seen[np.searchsorted(times, t * times[-1])]
    y, k = m.unknown(start), m.unknown(np.zeros(3), 0)

    def rate(z: Columns, _: int) -> Columns:
        return -(k[0] + k[2]) * z[0] ** 2, k[0] * z[0] ** 2 - k[1] * z[1]

    at = m.collocate(h * times[-1], y, start, rate, 4)
    m.require(y[0, :].T - start[0])
    m.f = sum(ca.sumsqr(at(time).T - row) for time, row in zip(times, seen, strict=True))
    return m


def torsion(scale: float) -> Model:
    """Elastic-plastic torsion of a square bar. Bounds alone."""
    m, (s, t, _, h) = Model(), square(101, scale)
    edge = np.minimum(np.minimum(s, 1 - s), np.minimum(t, 1 - t))
    v = m.unknown(edge, -edge, edge)
    energy = ca.sumsqr(ca.diff(v, 1, 0)) + ca.sumsqr(ca.diff(v, 1, 1))
    m.f = energy / 2 - 5 * h**2 * ca.sum1(ca.vec(v))
    return m
