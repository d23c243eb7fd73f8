"""Every solver behind one signature: solver(problem, done), where done(x) says when to stop."""

from collections.abc import Callable, Iterable
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

from scipy.optimize import OptimizeResult, minimize

from scipy_pdnmr import pdnmr

from .baselines.alm import augmented_lagrangian
from .baselines.sqp import LOOSE, STRICT, inexact_sqp
from .peers import Done, ipopt, pounce, uno
from .problems.base import Problem
from .report import choose

Solver = Callable[[Problem, Done], Any]
ENDLESS = 10**6  # iterations


def through_scipy(
    problem: Problem, done: Done | None = None, *, method: Any, **options: Any
) -> OptimizeResult:
    def callback(intermediate_result: OptimizeResult) -> None:
        if done(intermediate_result.x):
            raise StopIteration

    return minimize(**problem.keywords, method=method, callback=done and callback, options=options)


class Entrant(NamedTuple):
    solve: Callable[..., OptimizeResult]
    module: str
    alone: dict[str, Any]  # its options when its own test stops it
    racing: dict[str, Any]  # and those that leave the stopping to the referee


_IPOPT = {"tol": 1e-13, "acceptable_iter": 0, "max_iter": ENDLESS, "limited_memory_max_history": 20}
_UNO = {"primal_tolerance": 1e-13, "dual_tolerance": 1e-13, "acceptable_tolerance": 1e-13}
_UNO |= {"max_iterations": ENDLESS, "quasi_newton_memory_size": 20}
SOLVERS = {
    "pdnmr": Entrant(partial(through_scipy, method=pdnmr), "scipy_pdnmr", {}, {"maxiter": ENDLESS}),
    "Ipopt": Entrant(ipopt, "ipyopt", {}, _IPOPT),
    "SLSQP": Entrant(
        partial(through_scipy, method="SLSQP"),
        "scipy",
        {"ftol": 1e-10, "maxiter": 1000},  # its default, 1e-6, is looser than the referee
        {"ftol": 1e-16, "maxiter": ENDLESS},
    ),
    "trust-constr": Entrant(
        partial(through_scipy, method="trust-constr"),
        "scipy",
        {},
        {"gtol": 1e-13, "xtol": 1e-15, "barrier_tol": 1e-13, "maxiter": ENDLESS},
    ),
    "POUNCE": Entrant(pounce, "pounce", {}, _IPOPT),
    "Uno": Entrant(partial(uno, preset="ipopt"), "unopy", {}, _UNO),
    "Uno-SQP": Entrant(partial(uno, preset="filtersqp"), "unopy", {}, _UNO),
}


def racing(name: str) -> Solver:
    def solve(problem: Problem, done: Done) -> OptimizeResult:
        tight = {"tol": problem.tolerance / 1000} if name == "pdnmr" else {}
        return SOLVERS[name].solve(problem, done, **SOLVERS[name].racing, **tight)

    return solve


@cache  # so that each absence is told once
def _installed(name: str) -> bool:
    try:
        import_module(SOLVERS[name].module)  # now, and not on a race's clock
    except ImportError as error:
        print(f"  {name} is skipped: {error}")
        return False
    return True


def peers(asked: list[str] | None, usual: Iterable[str]) -> list[str]:
    """Those that are installed, of the peers asked for or else of the usual ones."""
    names = usual if asked is None else choose(asked, [s for s in SOLVERS if s != "pdnmr"])
    return list(filter(_installed, names))


def paper(tau: float, multipliers: str = "least-squares") -> Solver:
    # Slightly inside the referee's 1e-5, so that it is the referee who stops the run.
    settings = {"rules": "paper", "tau_tan": tau, "multipliers": multipliers, "tol": 9e-6}
    return partial(through_scipy, method=pdnmr, maxiter=ENDLESS, **settings)


def line_up(taus: list[float], alm_taus: list[float]) -> dict[str, dict[str, Solver]]:
    """The solvers of the paper's experiments, each with the settings that its tuning tries."""
    return {
        "pdnmr": {"": racing("pdnmr")},
        "paper, least squares": {f"tau_tan={t:g}": paper(t) for t in taus},
        "paper, zero": {f"tau_tan={t:g}": paper(t, "zero") for t in taus},
        "ALM": {f"tau={t:g}": partial(augmented_lagrangian, tau=t) for t in alm_taus},
        "inexact SQP": {
            "strict": partial(inexact_sqp, k=STRICT),
            "loose": partial(inexact_sqp, k=LOOSE),
        },
    } | {name: {"": racing(name)} for name in ("trust-constr", "SLSQP", "Ipopt")}
