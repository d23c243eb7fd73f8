"""Reads a problem and its result, and makes a model whose derivatives are never learnt."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

from .._derivatives.model import UserEvaluation
from .._derivatives.samples import Aids
from .._derivatives.steps import Steps
from .._interface.method import minimize
from .._interface.problem import build_model, read_objective
from .._linalg.arrays import Space, to_host

_KEYWORDS = tuple(inspect.signature(minimize).parameters)
_NO_PUSH = 1e-300  # a push of zero would take a gradient, and might leave the bounds' edge for it


class Answer(NamedTuple):
    """A solution on the host. `v` and `active` list the rows, and then the bounds."""

    x: np.ndarray
    v: np.ndarray
    active: np.ndarray


def read_result(result: OptimizeResult, has_bounds: bool) -> Answer:
    if not (isinstance(result, Mapping) and {"x", "v", "active", "success"} <= result.keys()):
        raise ValueError("result must be the final result of a run of pdnmr")
    if not result["success"]:
        raise ValueError(f"The run did not converge, so it has no derivative. {result['message']}")
    x = to_host(result["x"]).astype(float)
    rest = np.zeros(0 if has_bounds else x.size)
    v, active = (np.concatenate([*map(to_host, result[name]), rest]) for name in ("v", "active"))
    return Answer(x, v.astype(float), active.astype(bool))


def check_keywords(keywords: Any) -> Mapping[str, Any]:
    if not (isinstance(keywords, Mapping) and "fun" in keywords):
        raise TypeError(f"expected the keywords of minimize, with 'fun'; got {keywords!r:.60}")
    if unknown := [name for name in keywords if name not in _KEYWORDS]:
        raise TypeError(f"minimize has no keyword {unknown[0]!r}")
    return keywords


def evaluate(keywords: Mapping[str, Any], x: np.ndarray) -> UserEvaluation:
    """The problem at x, or at the nearest point within its bounds."""
    get = keywords.get
    objective = read_objective(
        keywords["fun"], get("args", ()), get("jac"), get("hess"), get("hessp"), Space(x)
    )
    here = build_model(objective, x, get("bounds"), get("constraints"), Aids(), None, _NO_PUSH)
    for function in here.model.functions:
        if not function.has_hessian:  # a quasi-Newton model is right only along past steps
            function.hess = "3-point"
    return here


def with_steps(here: UserEvaluation, steps: np.ndarray) -> UserEvaluation:
    """The same point, whose missing first derivatives are central differences over `steps`."""
    for differences in here.model.differences:
        differences.scheme = "3-point"
        differences.steps = Steps(here.model.bounds, steps, None, here.model.space.eps)
    return here.without_differences()
