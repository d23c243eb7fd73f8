"""Small models from process engineering, design and economics, of the kind that GLOBALLib holds.

They are written from the usual formulas, in SI units and dollars, with data drawn from a seed. Each
starts from a rough guess, which need not be feasible.
"""

import casadi as ca
import numpy as np
from numpy import inf, pi
from numpy.random import Generator

from .base import Problem
from .large.compiled import compile_model
from .large.model import Model

GAS = 8.314  # J / mol / K


def _about(rng: Generator, typical: float | list[float]) -> np.ndarray:
    return typical * rng.uniform(0.8, 1.25, np.shape(typical))


def exchangers(m: Model, rng: Generator) -> None:
    """The cheapest areas of three counterflow exchangers that heat one stream in turn."""
    capacity, transfer = 5e4, _about(rng, [700.0, 450.0, 220.0])  # W / K; W / m^2 / K
    area, duty = m.unknown([100] * 3, 1, 1e4), m.unknown([1e6] * 3, 0)
    cold = ca.vertcat(310, m.unknown([350, 400], 310, 530), 530)
    for i, hot in enumerate([420, 480, 590]):
        a, b = ca.vertsplit(m.unknown([30, 30], 1))  # the differences in temperature at both ends
        m.require(duty[i] - capacity * (cold[i + 1] - cold[i]))
        m.require(a - (hot - cold[i + 1]))
        m.require(b - (hot - duty[i] / (1.2 * capacity) - cold[i]))
        m.require(duty[i] - transfer[i] * area[i] * (a * b * (a + b) / 2) ** (1 / 3))  # Chen's mean
    m.f = ca.sum1(1200 * area**0.8)


def equilibrium(m: Model, rng: Generator) -> None:
    """The least Gibbs energy of ten ideal gases of three elements, some of them in traces."""
    atoms = np.c_[2 * np.eye(3), rng.integers(0, 3, (3, 7)) + np.eye(3)[:, np.arange(7) % 3]]
    energy, totals = np.r_[0, 0, 0, rng.uniform(-1.2e5, 4e4, 7)], _about(rng, [400.0, 90.0, 250.0])
    moles = m.unknown(np.full(10, 10.0), 1e-6)  # above the 1e-8 by which Ipopt relaxes a bound
    m.require(ca.mtimes(atoms, moles), totals, totals)
    m.f = ca.dot(moles, energy + GAS * 1500 * ca.log(moles / ca.sum1(moles)))


def reactors(m: Model, rng: Generator) -> None:
    """The most profit from B in three stirred tanks, where A turns into B and B decays."""
    flow, a, b = 2e-3, float(_about(rng, 2000.0)), 0.0  # m^3 / s; mol / m^3
    forming, decaying = _about(rng, [5e5, 4e9])
    volume, heat = m.unknown([1] * 3, 0.05, 20), m.unknown([340] * 3, 300, 420)
    for i in range(3):
        left, made = ca.vertsplit(m.unknown([1000, 500], 0))
        first = forming * ca.exp(-5.5e4 / GAS / heat[i]) * left * volume[i]
        second = decaying * ca.exp(-8.5e4 / GAS / heat[i]) * made * volume[i]
        m.require(ca.vertcat(flow * (a - left) - first, flow * (b - made) + first - second))
        a, b = left, made
    m.f = 6e4 * ca.sum1(volume**0.7) - 0.03 * 2.9e7 * flow * b


def flash(m: Model, rng: Generator) -> None:
    """The drum that recovers most of a light component as a vapour of given purity."""
    feed, boiling = _about(rng, [40.0, 30.0, 30.0]), np.array([309.0, 342.0, 372.0])
    heat, pressure = m.unknown(340, 290, 450), m.unknown(2e5, 1e5, 2e6)
    vapour, liquid = m.unknown(50, 0), m.unknown(50, 0)
    x, y = m.unknown([0.3] * 3, 0, 1), m.unknown([0.3] * 3, 0, 1)
    saturated = 101325 * ca.exp(10.6 * (1 - boiling / heat))  # by Trouton's rule
    m.require(y * pressure - x * saturated)
    m.require(vapour * y + liquid * x, feed, feed)
    m.require(ca.vertcat(ca.sum1(x), ca.sum1(y)), 1, 1)
    m.require(y[0], 0.6, inf)
    m.f = 2e3 * (heat - 290) - 5e4 * vapour * y[0]


def compressors(m: Model, rng: Generator) -> None:
    """The least power for four stages, with a loss of pressure in each cooler."""
    efficiency, delivery = rng.uniform(0.7, 0.85, 4), float(_about(rng, 1.5e7))
    outlet, heat = m.unknown([1e6] * 4, 1e5, 3e7), m.unknown([400] * 4, 300, 500)
    power, inlet = m.unknown([1e5] * 4, 0), ca.vertcat(1e5, outlet[:-1] - 3e4)
    m.require(heat - 300 * (1 + ((outlet / inlet) ** (2 / 7) - 1) / efficiency))
    m.require(power - 120 * 3.5 * GAS * (heat - 300))
    m.require(outlet[3], delivery, inf)
    m.f = ca.sum1(power)


def pooling(m: Model, rng: Generator) -> None:
    """Three crudes share a pool, and a fourth bypasses it, to make two fuels low in sulphur."""
    sulphur, cost = np.array([0.03, 0.01, 0.015]), _about(rng, [300.0, 750.0, 650.0])
    crude, quality = m.unknown([1e3] * 3, 0, 3e4), m.unknown(0.02, 0.01, 0.03)
    pooled, direct = m.unknown([1e3] * 2, 0), m.unknown([1e3] * 2, 0)
    fuel = pooled + direct
    m.require(ca.sum1(crude) - ca.sum1(pooled))
    m.require(ca.dot(sulphur, crude) - quality * ca.sum1(pooled))
    m.require(quality * pooled + 0.02 * direct - ca.DM([0.025, 0.015]) * fuel, -inf, 0)
    m.require(fuel, 0, [1e4, 2e4])
    m.f = ca.dot(cost, crude) + 500 * ca.sum1(direct) - ca.dot(ca.DM([520, 850]), fuel)


def vessel(m: Model, rng: Generator) -> None:
    """The cheapest cylinder with hemispherical heads for a volume and a pressure."""
    volume, pressure = _about(rng, [20.0, 2e6])
    radius, length = m.unknown(1, 0.2, 5), m.unknown(3, 0.2, 12)
    shell, head = ca.vertsplit(m.unknown([0.01, 0.01], 2e-3, 0.1))
    m.require(pressure * radius / ca.vertcat(shell, 2 * head), -inf, 1.2e8)
    m.require(pi * radius**2 * (length + 4 / 3 * radius), volume, inf)
    m.f = 7850 * 2 * pi * radius * (2.5 * length * shell + 9 * 2 * radius * head)


def cantilever(m: Model, rng: Generator) -> None:
    """The lightest beam of eight rectangular segments, within limits on stress and deflection."""
    force, arm = float(_about(rng, 5e4)), np.linspace(5, 0, 9)
    width, height = m.unknown([0.05] * 8, 0.01, 0.2), m.unknown([0.3] * 8, 0.05, 1)
    inertia = width * height**3 / 12
    m.require(force * arm[:-1] * height / 2 / inertia, -inf, 1.4e8)
    m.require(ca.sum1(-force * np.diff(arm**3) / (3 * 2e11 * inertia)), -inf, 0.022)
    m.require(height - 20 * width, -inf, 0)
    m.f = 7850 * 5 / 8 * ca.dot(width, height)


def pipes(m: Model, rng: Generator) -> None:
    """The diameters of a pumped water main, with Hazen and Williams's loss of head."""
    length, flow = rng.uniform(500, 3000, 7), np.cumsum(rng.uniform(0.01, 0.06, 7))[::-1]
    diameter = m.unknown([0.3] * 7, 0.05, 1.5)
    pressure = m.unknown([5e5] * 8, 2e5 + rng.uniform(0, 2e5, 8), 1.6e6)
    loss = 9810 * 10.67 * length * (flow / 130) ** 1.852 / diameter**4.87
    m.require(pressure[:-1] - pressure[1:] - loss)
    m.f = ca.dot(900 * length, diameter**1.5) + 9 * flow[0] * pressure[0]


def growth(m: Model, rng: Generator) -> None:
    """Ramsey's plan for saving over twenty years, with capital in dollars."""
    first, years = float(_about(rng, 3e9)), np.arange(20)
    capital, spent = m.unknown([first] * 20, 1e8), m.unknown([5e8] * 20, 1e7)
    before = ca.vertcat(first, capital[:-1])
    output = 1e9 * 1.02**years * (before / 3e9) ** 0.3
    m.require(capital - 0.94 * before - output + spent)
    m.require(capital[-1], 1.3 * first, inf)
    m.f = -ca.dot(0.96**years, ca.log(spent / 1e6))


def production(m: Model, rng: Generator) -> None:
    """Four sectors share hours and capital, with constant elasticities in supply and demand."""
    share, price = rng.uniform(0.2, 0.6, 4), _about(rng, [20.0, 300.0, 5.0, 4000.0])
    usual = 2e7 / price
    hours, capital = m.unknown([1e5] * 4, 1e3), m.unknown([1e7] * 4, 1e5)
    output = m.unknown(usual / 2, 1)
    m.require(output - usual / (share * 5e7 / capital + (1 - share) * 4e5 / hours))
    m.require(ca.vertcat(ca.sum1(hours), ca.sum1(capital)), -inf, [1.5e6, 2.4e8])
    m.f = 0.05 * ca.sum1(capital) - ca.dot(price * (usual / output) ** 0.4, output)


def inventory(m: Model, rng: Generator) -> None:
    """Economic order quantities for twelve items, within limits on space, capital and orders."""
    demand, price = 10 ** rng.uniform(2, 6, 12), 10 ** rng.uniform(-1, 3, 12)
    setup, space = rng.uniform(50, 500, 12), 10 ** rng.uniform(-4, -1, 12)
    alone = np.sqrt(2 * demand * setup / (0.2 * price))  # Wilson's formula
    lot = m.unknown([100] * 12, 1)
    m.require(ca.dot(space, lot), -inf, 0.6 * space @ alone)
    m.require(ca.dot(price, lot), -inf, 0.8 * price @ alone)
    m.require(ca.sum1(demand / lot), -inf, 1.8 * np.sum(demand / alone))
    m.f = ca.sum1(demand * setup / lot + 0.1 * price * lot)


_PROCESSES = exchangers, equilibrium, reactors, flash, compressors, pooling
_OTHERS = vessel, cantilever, pipes, growth, production, inventory
BUILDERS = {build.__name__: build for build in (*_PROCESSES, *_OTHERS)}


def load(name: str, seed: int = 1) -> Problem:
    BUILDERS[name](model := Model(), np.random.default_rng(seed))
    return compile_model(name, model)
