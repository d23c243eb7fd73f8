"""Solves one .nl file for the command, and reports in AMPL's terms."""

import pickle
from pathlib import Path

import numpy as np
from scipy.optimize import OptimizeResult

from ..._run.status import Status
from ..._version import __version__
from .._ipopt_run import Outcome, run
from . import listing
from .arguments import Arguments
from .posing import Crossed, NlKeywords, dense, pose
from .reader import NlModel, read_model
from .solution import Solution, write_solution

# In AMPL's ranges for solved, solved in doubt, infeasible, unbounded, at a limit and failed.
_CODES = {
    Status.CONVERGED: 0,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.INTERRUPTED: 402,
    Status.STALLED: 500,
}
_ACCEPTABLE = 100
# The solver's advice is for callers in Python.
_REWORDED = {
    "from this result with warm_start": "with the option checkpoint=FILE",
    "Check the derivatives with scipy_pdnmr.check_derivatives. If they are right, the": "The",
}


def solve_file(arguments: Arguments) -> None:
    if arguments.checkpoint and not arguments.checkpoint.parent.is_dir():
        raise ValueError(f"option checkpoint: there is no folder {arguments.checkpoint.parent}")
    model = read_model(arguments.path)
    try:
        keywords = pose(model, arguments.options.get("obj_scaling_factor", 1) < 0)
    except Crossed as fault:
        x, message = dense(model.start, model.n), f"Infeasible: {fault}."
        code = _CODES[Status.INFEASIBLE]
        _report(model, Solution(message, code, x, np.zeros(model.m), 0 * x, 0 * x), arguments)
        return
    result, is_acceptable = _run(model, keywords, arguments)
    sign = 1 if keywords.maximize else -1
    z, duals = result.v[-1], sign * keywords.rows(result.v)
    summary = f"Objective {-sign * result.fun + 0:.12g} after {result.nit} iterations."
    message = f"{result.message}\n{summary}"
    for old, new in _REWORDED.items():
        message = message.replace(old, new)
    code = _ACCEPTABLE if is_acceptable else _CODES[result.status]
    solution = Solution(message, code, result.x, duals, sign * z.clip(max=0), sign * z.clip(min=0))
    _report(model, solution, arguments)
    if arguments.checkpoint:
        _save(result, arguments.checkpoint)
    if "conflict" in result:
        print(*listing.conflict(model, keywords, result), sep="\n")
    elif not arguments.is_called:
        print(*listing.answer(keywords, solution, keywords._row_values(result)), sep="\n")


def _run(model: NlModel, keywords: NlKeywords, arguments: Arguments) -> Outcome:
    options = dict(arguments.options)
    if arguments.checkpoint and arguments.checkpoint.exists():
        options["warm_start"] = earlier = _load(arguments.checkpoint)
        keywords["x0"] = earlier.x
    elif options.get("warm_start_init_point") == "yes":
        multipliers = (1 if keywords.maximize else -1) * dense(model.duals, model.m)
        options["warm_start"] = keywords._warm_start(keywords["x0"], multipliers)
    try:
        return run(keywords, options)
    except KeyboardInterrupt as error:
        if (result := getattr(error, "result", None)) is None:
            raise
        return Outcome(result)
    except ValueError as error:
        raise ValueError(f"{model.path}: {error}") from None


def _report(model: NlModel, solution: Solution, arguments: Arguments) -> None:
    solution = solution._replace(message=f"pdnmr {__version__}: {solution.message}")
    if arguments.writes:
        write_solution(model, solution)
    if not arguments.is_called:
        print(solution.message)


def _load(path: Path) -> OptimizeResult:
    data = path.read_bytes()
    try:
        result = pickle.loads(data)
    except Exception:  # the type depends on where the damage is
        result = None
    if not (isinstance(result, OptimizeResult) and {"x", "v"} <= result.keys()):
        raise ValueError(f"{path} is no checkpoint: it holds no result of pdnmr")
    return result


def _save(result: OptimizeResult, path: Path) -> None:
    draft = path.with_name(path.name + ".new")
    draft.write_bytes(pickle.dumps(result))
    draft.replace(path)
