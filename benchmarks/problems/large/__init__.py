"""Twenty large sparse problems: power networks, trajectories and meshes."""

from dataclasses import replace

import numpy as np

from ..base import Problem
from . import control, cops, equalities
from .compiled import compile_model
from .model import Model
from .power import power_flow
from .twists import TWISTS

# Each has its best known objective at scale 1: Ipopt's, at a tight tolerance and with no
# relaxation of the limits.
NETWORKS = {
    "opf118": ("case118_ieee", 97213.6074),
    "opf300": ("case300_ieee", 565219.9909),
    "opf500": ("case500_goc", 454945.9835),
    "opf1354": ("case1354_pegase", 1258843.996),
}
SCALABLE = {
    "camshape": (cops.camshape, -4.27399125),
    "chain": (cops.chain, 5.068482582),
    "rocket": (cops.rocket, -1.012836897),
    "steering": (cops.steering, 0.5545712623),
    "catmix": (cops.catmix, -0.04805568535),
    "gasoil": (cops.gasoil, 0.005236595833),
    "torsion": (cops.torsion, -0.4183910239),
    "boundary": (control.boundary, 0.1965251966),
    "distributed": (control.distributed, 0.06216147305),
    "clnlbeam": (control.clnlbeam, 344.8761423),
    "lukvle1": (equalities.lukvle1, 6.232458632),
    "orthregd": (equalities.orthregd, 1523.899733),
    "cartpole": (control.cartpole, 65.86734396),
    "cstr": (control.cstr, 26637.86324),
    "heat": (control.heat, 0.0006542437441),
    "sliding": (control.sliding, 0.0265187),
}


def build(name: str, scale: float = 1.0) -> Model:
    return power_flow(NETWORKS[name][0]) if name in NETWORKS else SCALABLE[name][0](scale)


def load(name: str, scale: float = 1.0, twist: str | None = None, seed: int = 1) -> Problem:
    """`scale` multiplies the number of unknowns, except in a power network, which has one size."""
    model, best = build(name, scale), (NETWORKS | SCALABLE)[name][1]
    best = best if name in NETWORKS or scale == 1 else np.nan
    if twist:
        TWISTS[twist](model, np.random.default_rng(seed))
    return replace(compile_model(name, model), best=best)
