"""Turns the options into what the lower layers take."""

import math

import numpy as np

from .._derivatives.model import UserModel
from .._linalg.arrays import to_host
from .._linalg.projectors import ProjectorFactory
from .._run.settings import Settings, Tolerances, WarmStart
from .._solver.rules import Parameters
from .options import Options, per_variable


def make_settings(options: Options, model: UserModel, started: float) -> Settings:
    tolerances = _tolerances(options, model)
    parameters = Parameters(
        tau_tan=options.tau_tan,
        tau_norm=options.tau_norm,
        tau_null=options.tau_null,
        sigma=options.sigma,
        eta=options.eta,
        theta=options.theta,
        rho=options.rho,
        pi0=options.pi0 or options.initial_constr_penalty or Parameters.pi0,
        eps_c=tolerances.ctol,
        eps_p=tolerances.gtol,
        zero_multipliers=options.multipliers == "zero",
        radius=options.initial_tr_radius,
        deadline=started + options.maxtime,
        differenced=bool(model.differences),
    )
    return Settings(
        as_printed=options.rules == "paper",
        parameters=parameters,
        tolerances=tolerances,
        maxiter=options.maxiter,
        mu=options.initial_barrier_parameter,
        x_scale=per_variable(options.x_scale, model.bounds.size, "x_scale"),
        warm_start=None if options.warm_start is None else _warm_start(options, model),
    )


def make_projectors(options: Options, model: UserModel) -> ProjectorFactory:
    kind, m, n = options.projector_kind, model.rows.size, model.bounds.size
    if kind == "sparse" and not model.space.on_host:
        raise ValueError("projector='sparse' needs NumPy arrays; on a device use 'lsmr' or 'dense'")
    if kind == "dense" and m * (n + m) > 1e9:
        raise ValueError(
            f"projector='dense' would take {8e-9 * m * (n + m):.0f} GB for {m} constraints on "
            f"{n} unknowns; use 'sparse' or 'lsmr'"
        )
    rng = options.rng
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31)
    return ProjectorFactory(
        kind,
        as_printed=options.rules == "paper",
        basis_bytes=options.basis_memory,
        rng=np.random.default_rng(rng) if kind == "randomized" else None,
    )


def _tolerances(options: Options, model: UserModel) -> Tolerances:
    gtol, ctol = 1e-6 if model.differenced else 1e-8, 1e-8
    if options.rules == "paper":
        gtol = ctol = 1e-5
    if model.eps > 1e-10:
        gtol = 1e-3 if model.differenced else 1e-4
    if max([model.space.eps, *(f.eps for f in model.constraints)]) > 1e-10:
        ctol = 1e-5
    aim = math.inf if options.ftol is None else max(options.ftol, 1e4 * model.eps)
    given_gtol = options.tol if options.gtol is None else options.gtol
    given_ctol = options.tol if options.ctol is None else options.ctol
    return Tolerances(
        gtol=min(gtol, max(aim, 1e-8 * model.differenced)) if given_gtol is None else given_gtol,
        ctol=min(ctol, aim) if given_ctol is None else given_ctol,
        loosest_gtol=gtol if given_gtol is None else given_gtol,
        loosest_ctol=ctol if given_ctol is None else given_ctol,
        gtol_given=given_gtol is not None,
        ctol_given=given_ctol is not None,
    )


def _warm_start(options: Options, model: UserModel) -> WarmStart:
    previous, n = options.warm_start, model.bounds.size
    parts = [np.nan_to_num(to_host(part).ravel()) for part in previous["v"]]
    sizes, expected = [part.size for part in parts], [f.size for f in model.constraints]
    if sizes not in (expected, [*expected, n]) or np.shape(previous.get("x", ())) != (n,):
        raise ValueError(
            f"warm_start is the result of another problem: its multipliers have sizes {sizes}, "
            f"but this one has {n} unknowns and constraints of sizes {expected}"
        )
    rows = np.concatenate([np.zeros(0), *parts[: len(expected)]])
    bounds = parts[-1] if len(parts) > len(expected) else np.zeros(n)
    mu = float(previous.get("barrier_parameter", 0.0))
    return WarmStart(model.space.array(rows), model.space.array(bounds), mu)
