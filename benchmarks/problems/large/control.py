"""Optimal control of differential equations."""

import casadi as ca
import numpy as np
from numpy import inf, pi

from .model import Columns, Model, mesh, square


def stencil(y: ca.SX) -> ca.SX:
    """The five-point negative Laplacian times the squared spacing, at the inner points."""
    return 4 * y[1:-1, 1:-1] - y[:-2, 1:-1] - y[2:, 1:-1] - y[1:-1, :-2] - y[1:-1, 2:]


def boundary(scale: float) -> Model:
    """Maurer and Mittelmann: Dirichlet control of Poisson's equation, with a cap on the state."""
    m, (s, t, inside, h) = Model(), square(100, scale)
    goal = 3 + 5 * s * (s - 1) * t * (t - 1)
    y = m.unknown(np.where(inside, goal, 5), np.where(inside, -inf, 0), np.where(inside, 3.5, 10))
    control = ca.vertcat(y[1:-1, 0], y[1:-1, -1], y[0, 1:-1].T, y[-1, 1:-1].T)
    m.require(stencil(y) - 20 * h**2)
    m.require(ca.vertcat(y[0, 0], y[0, -1], y[-1, 0], y[-1, -1]) - 5)  # the unused corners
    m.f = h**2 / 2 * ca.sumsqr((y - goal)[1:-1, 1:-1]) + 0.01 * h / 2 * ca.sumsqr(control)
    return m


def distributed(scale: float) -> Model:
    """Maurer and Mittelmann: distributed control of a Ginzburg-Landau equation."""
    m, (s, t, _, h) = Model(), square(100, scale)
    goal = (1 + 2 * (s * (s - 1) + t * (t - 1)))[1:-1, 1:-1]
    y, u = m.unknown(goal, -inf, 0.185), m.unknown(0 * goal + 3, 1.5, 4.5)
    padded = ca.SX.zeros(*s.shape)
    padded[1:-1, 1:-1] = y
    m.require(stencil(padded) - h**2 * (y - y**3 + u))
    m.f = h**2 / 2 * (ca.sumsqr(y - goal) + 0.001 * ca.sumsqr(u))
    return m


def clnlbeam(scale: float) -> Model:
    """Maurer and Mittelmann: a clamped beam that buckles between two walls."""
    m, (t, h) = Model(), mesh(1000 * scale)
    inside = 1.0 * ((t > 0) & (t < 1))
    start, wall = 0.05 * np.cos(t) * inside, 0.05 * inside
    angle, y = m.unknown(start, -inside, inside), m.unknown(start, -wall, wall)
    bend = m.unknown(0 * t)
    m.trapezoid(h, (y, angle), (ca.sin(angle), bend))
    energy = bend**2 + 350 * ca.cos(angle)
    m.f = h / 2 * ca.sum1(energy[1:] + energy[:-1])
    return m


def cartpole(scale: float) -> Model:
    """Swing up a pole on a cart in 2 s with the least effort, by multiple shooting."""
    m, (t, h) = Model(), mesh(500 * scale)
    end, reach = np.array([1, pi, 0, 0]), np.array([1.1, inf, inf, inf])
    y, force = m.unknown(np.outer(t, end), -reach, reach), m.unknown(0 * t[1:], -10, 10)
    cart, bob, length, gravity = 1.0, 0.3, 0.5, 9.81

    def rate(z: Columns, u: Columns) -> Columns:
        sin, cos = ca.sin(z[1]), ca.cos(z[1])
        push = (u[0] + bob * sin * (length * z[3] ** 2 + gravity * cos)) / (cart + bob * sin**2)
        return z[2], z[3], push, -(push * cos + gravity * sin) / length

    m.shoot(2 * h, y, force, rate)
    m.require(ca.vertcat(y[0, :].T, y[-1, :].T - end))
    m.f = 2 * h * ca.sumsqr(force)
    return m


def cstr(scale: float) -> Model:
    """Bring Klatt and Engell's van de Vusse reactor to a set point in 1500 s, in plant units."""
    m, (t, h) = Model(), mesh(400 * scale)
    first, goal = np.array([1, 0.5, 100, 100]), np.array([2.1402, 1.0903, 114.19, 112.91])
    start, rest = np.tile(first, (t.size, 1)), np.tile([14.19, -1113.5], (t.size - 1, 1))
    y = m.unknown(start, [0, 0, 50, 50], [inf, inf, 115, 150])
    u = m.unknown(rest, [3, -9000], [35, 0])

    def rate(z: Columns, _: int) -> Columns:
        a, b, heat, jacket = z
        k1 = 1.287e12 * ca.exp(-9758.3 / (heat + 273.15))
        k3 = 9.043e9 * ca.exp(-8560 / (heat + 273.15))
        released = -4.2 * k1 * a + 11 * k1 * b + 41.85 * k3 * a**2
        wall = 4032 * 0.215 * (jacket - heat)
        return (
            u[:, 0] * (5.1 - a) - k1 * a - k3 * a**2,
            k1 * (a - b) - u[:, 0] * b,
            u[:, 0] * (104.9 - heat) + (released + wall / 10) / (0.9342 * 3.01),
            (u[:, 1] - wall) / 10,
        )

    m.collocate(1500 / 3600 * h, y, start, rate, 3)
    m.require(y[0, :].T - first)
    error, effort = y[1:, :] - np.tile(goal, (t.size - 1, 1)), u - rest
    m.f = 1500 * h * ca.sum1(error**2 @ ca.DM([0.2, 1, 0.5, 0.2]) + effort**2 @ ca.DM([0.5, 5e-7]))
    return m


def heat(scale: float) -> Model:
    """Goldberg and Tröltzsch: heat one end of a rod until it has a given profile.

    Convex, but most states end close to a bound without being held by it.
    """
    m, (x, h) = Model(), mesh(100 * scale**0.5)
    dt, weights = 1.58 * h, np.r_[0.5, np.ones(x.size - 2), 0.5]
    y, u = m.unknown(np.zeros((x.size, x.size - 1)), 0, 1), m.unknown(0 * x[1:], -1, 1)
    before = ca.horzcat(ca.SX.zeros(x.size), y[:, :-1])  # each column is a moment
    m.require((y - before)[1:-1, :] / dt - ca.diff(y + before, 2, 0) / (2 * h**2))  # Crank-Nicolson
    m.require(3 * y[0, :] - 4 * y[1, :] + y[2, :])  # the near end is insulated
    m.require((3 * y[-1, :] - 4 * y[-2, :] + y[-3, :]) / (2 * h) + y[-1, :] - u.T)
    miss = y[:, -1] - (1 - x**2) / 2
    m.f = h / 2 * ca.dot(miss**2, weights) + 0.001 * dt / 2 * ca.dot(u**2, weights[1:])
    return m


def sliding(scale: float) -> Model:
    """Push a block over a hill in the least time, by backward Euler, from a constant guess."""
    m, guess = Model(), np.full(max(4, round(150 * scale)), 0.01)
    place, speed, push = (m.unknown(guess, *ends) for ends in ((0, 10), (0, 100), (-10, 15)))
    m.f = dt = m.unknown(0.02, 1e-5, 1)
    s, v = place[1:], speed[1:]
    decay = 1.5 * ca.exp(2.5 - s)  # the hill's height is s^2 times this
    slope, bend = decay * s * (2 - s), decay * (2 - 4 * s + s**2)
    stretch = 1 + slope**2
    m.require(v - ca.diff(place) / dt)
    resistance = 9.81 * slope + stretch * ca.diff(speed) / dt + slope * bend * v**2
    m.require(push[1:] * ca.sqrt(stretch) - resistance)
    m.require(ca.vertcat(place[0], speed[0], place[-1] - 10, speed[-1]))
    return m
