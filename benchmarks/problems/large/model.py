"""A small modelling layer over CasADi: blocks of unknowns, meshes and discretised dynamics."""

from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca
import numpy as np
from numpy import inf
from numpy.polynomial import Polynomial, legendre
from numpy.typing import ArrayLike

Columns = Sequence[ca.SX]
Rate = Callable[[Columns, Any], Columns]


class Model:
    """Unknowns and constraints in blocks, and an objective `f`."""

    def __init__(self) -> None:
        self.x, self.x_data, self.c, self.c_data, self.f = [], [], [], [], ca.SX(0)

    def unknown(self, start: ArrayLike, low: ArrayLike = -inf, high: ArrayLike = inf) -> ca.SX:
        """A vector or matrix of unknowns with the shape that the arguments broadcast to."""
        data = np.broadcast_arrays(*np.atleast_1d(start, low, high))
        x = ca.SX.sym("x", *data[0].shape)
        self.x.append(ca.vec(x))
        self.x_data.append(np.array([a.ravel("F") for a in data], dtype=float))
        return x

    def require(self, c: ca.SX, low: ArrayLike = 0.0, high: ArrayLike = 0.0) -> None:
        self.c.append(ca.vec(c))
        self.c_data.append(np.array([np.broadcast_to(a, c.numel()) for a in (low, high)], float))

    def trapezoid(self, step: float | ca.SX, states: Columns, rates: Columns) -> None:
        """The trapezoidal rule for each state, a vector over the mesh."""
        for y, rate in zip(states, rates, strict=True):
            self.require(y[1:] - y[:-1] - step / 2 * (rate[1:] + rate[:-1]))

    def collocate(
        self, step: float, y: ca.SX, start: np.ndarray, rate: Rate, order: int
    ) -> Callable[[float], ca.SX]:
        """Gauss collocation for y, with a row for each mesh point and a column for each state.

        `rate(columns, stage)` lists the derivatives. Returns y as a function of time.
        """
        nodes = (legendre.leggauss(order)[0] + 1) / 2
        basis = [Polynomial(c).integ() for c in np.linalg.inv(np.vander(nodes, None, True)).T]
        slopes = [self.unknown(np.zeros_like(start[:-1])) for _ in nodes]

        def advance(fraction: float, rows: int | slice = slice(None)) -> ca.SX:
            terms = (float(b(fraction)) * k[rows, :] for b, k in zip(basis, slopes, strict=True))
            return y[:-1, :][rows, :] + step * sum(terms)

        for stage, node in enumerate(nodes):
            inner = self.unknown(start[:-1])
            self.require(inner - advance(node))
            self.require(slopes[stage] - ca.horzcat(*rate(ca.horzsplit(inner), stage)))
        self.require(y[1:, :] - advance(1.0))

        def at(t: float) -> ca.SX:
            row = min(int(t / step), len(start) - 2)
            return advance(t / step - row, row)

        return at

    def shoot(self, step: float, y: ca.SX, u: ca.SX, rate: Rate) -> None:
        """Multiple shooting with one classical Runge-Kutta step for each row of u."""

        def slope(z: ca.SX) -> ca.SX:
            return ca.horzcat(*rate(ca.horzsplit(z), ca.horzsplit(u)))

        z = y[:-1, :]
        k1 = slope(z)
        k2 = slope(z + step / 2 * k1)
        k3 = slope(z + step / 2 * k2)
        self.require(y[1:, :] - z - step / 6 * (k1 + 2 * k2 + 2 * k3 + slope(z + step * k3)))


def mesh(intervals: float) -> tuple[np.ndarray, float]:
    """Points on [0, 1], and their spacing."""
    intervals = max(4, round(intervals))
    return np.linspace(0, 1, intervals + 1), 1 / intervals


def square(side: int, scale: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Both coordinates on a mesh of the unit square, a mask of its inside, and the spacing."""
    t, h = mesh(side * scale**0.5)
    s, t = np.meshgrid(t, t, indexing="ij")
    return s, t, np.pad(np.ones_like(s, dtype=bool)[1:-1, 1:-1], 1), h
