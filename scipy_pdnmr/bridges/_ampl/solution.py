"""Writes a .sol file, as Gay's "Hooking Your Solver to AMPL" describes it."""

from typing import NamedTuple

import numpy as np

from .reader import NlModel

_REAL_FOR_VARIABLES = 4  # the kind of a suffix
_HAS_TOLERANCE = 3  # as the second option, it says that a float follows the others


class Solution(NamedTuple):
    """A dual is the rate at which the model's own objective changes with a limit."""

    message: str
    code: int  # AMPL's solve_result_num
    x: np.ndarray
    duals: np.ndarray
    lower: np.ndarray  # the duals of the lower bounds
    upper: np.ndarray


def write_solution(model: NlModel, solution: Solution) -> None:
    options, n, m = model.options, model.n, model.m
    count = int(options[0])
    has_tolerance = count >= 2 and int(options[2]) == _HAS_TOLERANCE
    lines = [solution.message, "", "Options", count + 2 * has_tolerance, *options[1 : count + 1]]
    lines += [m, m, n, n, *(options[count + 1 :] or ["0"])[:has_tolerance]]
    lines += [*solution.duals.tolist(), *solution.x.tolist(), f"objno 0 {solution.code}"]
    # Under Ipopt's names, which models already declare.
    lower, upper = np.isfinite(model.bounds).T
    suffixes = ("ipopt_zU_out", solution.upper, upper), ("ipopt_zL_out", solution.lower, lower)
    for name, values, is_bounded in suffixes:
        if places := np.flatnonzero(is_bounded).tolist():
            lines += [f"suffix {_REAL_FOR_VARIABLES} {len(places)} {len(name) + 1} 0 0", name]
            lines += map("{} {}".format, places, values[places].tolist())
    text = "\n".join(map(str, lines)) + "\n"
    # The reader's encoding is unknown.
    model.path.with_suffix(".sol").write_bytes(text.encode("ascii", "backslashreplace"))
