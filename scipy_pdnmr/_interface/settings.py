"""Turns the options into what the lower layers take."""

import numpy as np

from .._derivatives.model import UserEvaluation, UserModel
from .._formulation import sizes
from .._formulation.estimates import estimated
from .._formulation.scaling import Scaled
from .._linalg.arrays import SINGLE, Array, Space, gigabytes, to_host
from .._linalg.projectors import ProjectorFactory
from .._model.lengths import HAIR, PUSH
from .._model.sides import pushed_start
from .._optimality.tolerances import Tolerances
from .._run.plan import Budget, Plan, plan
from .._run.rescaling import survey
from .._run.settings import Settings, WarmStart
from .._solver.rules import Parameters
from .options import Options, per_variable

_GTOL, _DIFFERENCED_GTOL, _CTOL = 1e-8, 1e-6, 1e-8
_SINGLE_GTOL, _SINGLE_DIFFERENCED_GTOL, _SINGLE_CTOL = 1e-4, 1e-3, 1e-5
_PAPER_TOL = 1e-5
_LEAST_AIM = 1e4  # times epsilon: the least violation that a tiny ftol aims at
_MOST_DENSE_ENTRIES = 1e9
_SEEDS = 2**31


def may_factorise(options: Options, space: Space) -> bool:
    """Whether the run is free to take its steps from a factorisation."""
    asked = options.projector != "auto" or options.rules == "paper" or options.multipliers == "zero"
    helped = options.jac_preconditioner or options.hess_preconditioner
    return space.on_host and space.eps < SINGLE and not (asked or helped)


def first_push(options: Options, x0: Array) -> float:
    """How far inside its bounds the run starts."""
    if may_factorise(options, Space(x0)):
        return 0.0
    return PUSH if options.warm_start is None else HAIR


def with_noise(options: Options, start: UserEvaluation) -> UserEvaluation:
    """The start, with differences that suit its noise."""
    model = start.model
    noisy = options.rules != "paper" and model.seems_noisy(start)
    return start.without_differences() if noisy and model.finds_noise(start, sized=False) else start


def make_scaled(options: Options, start: UserEvaluation, surveys: bool) -> Scaled:
    model, automatic = start.model, options.rules != "paper"
    found = None
    if (given := per_variable(options.x_scale, model.bounds.size, "x_scale")) is not None:
        found = sizes.given(model, start, given)
    elif automatic:
        found = survey(model, start) if surveys else estimated(model, start)
    return Scaled(model, start, found, automatic)


def make_settings(
    options: Options, start: UserEvaluation, x0: Array, started: float, chosen: Plan | None = None
) -> Settings:
    """`chosen` is the plan of a run that goes on."""
    model = start.model
    tolerances = _tolerances(options, model)
    bounds, chosen = model.bounds, chosen or _plan(options, start)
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
        is_small=chosen.is_small,
        is_tiny=Budget(bounds.size).is_few,
    )
    return Settings(
        as_printed=options.rules == "paper",
        parameters=parameters,
        tolerances=tolerances,
        maxiter=options.maxiter,
        mu=options.initial_barrier_parameter,
        x0=lambda: next(pushed_start(x0, bounds.host_lower, bounds.host_upper, HAIR, model.space)),
        plan=chosen,
        second_order=bool(options.second_order),
        warm_start=read_warm_start(options, model),
    )


def make_projectors(options: Options, model: UserModel, started: float) -> ProjectorFactory:
    kind, m, n = options.projector_kind, model.rows.size, model.bounds.size
    if kind == "sparse" and not model.space.on_host:
        raise ValueError("projector='sparse' needs NumPy arrays; on a device use 'lsmr' or 'dense'")
    if kind == "dense" and m * (n + m) > _MOST_DENSE_ENTRIES:
        raise ValueError(
            f"projector='dense' would take {gigabytes(m * (n + m))} for {m} "
            f"constraints on {n} unknowns; use 'sparse' or 'lsmr'"
        )
    rng = options.rng
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(_SEEDS)
    return ProjectorFactory(
        kind,
        as_printed=options.rules == "paper",
        basis_bytes=options.basis_memory,
        rng=np.random.default_rng(rng) if kind == "randomized" else None,
        deadline=started + options.maxtime,
    )


def _plan(options: Options, start: UserEvaluation) -> Plan:
    model = start.model
    found = plan(model, start, options.rules == "paper", may_factorise(options, model.space))
    model.curvature.shape, model.curvature.is_small = found.shape, found.is_small
    given = per_variable(options.x_scale, model.bounds.size, "x_scale") is not None
    return found._replace(surveys=found.surveys and not given)


def _tolerances(options: Options, model: UserModel) -> Tolerances:
    gtol, ctol = _DIFFERENCED_GTOL if model.differenced else _GTOL, _CTOL
    if options.rules == "paper":
        gtol = ctol = _PAPER_TOL
    eps = max(model.space.eps, *(f.eps for f in model.functions))  # noise sets no tolerance
    if eps > SINGLE:
        gtol = _SINGLE_DIFFERENCED_GTOL if model.differenced else _SINGLE_GTOL
    if max([model.space.eps, *(f.eps for f in model.constraints)]) > SINGLE:
        ctol = _SINGLE_CTOL
    aim = ctol if options.ftol is None else max(options.ftol, _LEAST_AIM * eps)
    given_gtol = options.tol if options.gtol is None else options.gtol
    given_ctol = options.tol if options.ctol is None else options.ctol
    return Tolerances(
        gtol=gtol if given_gtol is None else given_gtol,
        ctol=min(ctol, aim) if given_ctol is None else given_ctol,
        ftol=options.ftol,
        loosest_ctol=ctol if given_ctol is None else given_ctol,
        gtol_given=given_gtol is not None,
        ctol_given=given_ctol is not None,
    )


def read_warm_start(options: Options, model: UserModel) -> WarmStart | None:
    previous, n = options.warm_start, model.bounds.size
    if previous is None:
        return None
    parts = [np.nan_to_num(to_host(part).ravel()) for part in previous["v"]]
    sizes, expected = [part.size for part in parts], [f.size for f in model.constraints]
    if sizes not in (expected, [*expected, n]) or np.shape(previous.get("x", ())) != (n,):
        raise ValueError(
            f"warm_start is the result of another problem: its multipliers have sizes {sizes}, "
            f"but this one has {n} unknowns and constraints of sizes {expected}"
        )
    rows = np.concatenate([np.zeros(0), *parts[: len(expected)]])
    mu = float(previous.get("barrier_parameter", 0.0))
    return WarmStart(model.space.array(rows), mu)
