"""The same model as another author might have written it. Each twist keeps the optimum."""

import casadi as ca
import numpy as np

from .model import Model


def far(m: Model, rng: np.random.Generator) -> None:
    """1e12 stands for each missing bound."""
    m.x_data = [block.clip(-1e12, 1e12) for block in m.x_data]


def twice(m: Model, rng: np.random.Generator) -> None:
    """A tenth of the rows come again, doubled."""
    for rows, limits in list(zip(m.c, m.c_data, strict=True)):
        chosen = np.flatnonzero(rng.random(rows.numel()) < 0.1)
        m.require(2 * rows[chosen.tolist(), 0], *(2 * limits[:, chosen]))


def rows(m: Model, rng: np.random.Generator) -> None:
    """Each bound is a row."""
    for x, (start, low, high) in zip(m.x, m.x_data, strict=True):
        bounded = np.flatnonzero(np.isfinite(low) | np.isfinite(high))
        m.require(x[bounded.tolist(), 0], low[bounded], high[bounded])
        start[:], low[:], high[:] = start.clip(low, high), -np.inf, np.inf


def units(m: Model, rng: np.random.Generator) -> None:
    """Each block of unknowns has a unit from 1e-3 to 1e3, and each block of rows from 1 to 1e3."""
    sizes, weights = 10 ** rng.uniform(-3, 3, len(m.x)), 10 ** rng.uniform(0, 3, len(m.c))
    in_old_units = [size * x for size, x in zip(sizes, m.x, strict=True)]
    m.f, *restated = ca.substitute([m.f, *m.c], m.x, in_old_units)
    m.c = [weight * c for weight, c in zip(weights, restated, strict=True)]
    m.c_data = [weight * limits for weight, limits in zip(weights, m.c_data, strict=True)]
    m.x_data = [block / size for size, block in zip(sizes, m.x_data, strict=True)]


TWISTS = {twist.__name__: twist for twist in (far, twice, rows, units)}
