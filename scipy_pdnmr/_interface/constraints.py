"""Reads SciPy's three ways to state a constraint."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import (
    BFGS,
    Bounds,
    HessianUpdateStrategy,
    LinearConstraint,
    NonlinearConstraint,
)

from .._derivatives.functions import Function
from .._derivatives.returns import as_matrix
from .._linalg.arrays import Space
from .._linalg.gathers import sparse_on_device
from .options import per_variable

_DIFFERENCES = ("2-point", "3-point", "cs")


class Constraint(NamedTuple):
    """The limits are as the user gave them, since the number of rows is known only by a call."""

    function: Function
    lb: Any
    ub: Any
    keep_feasible: Any = False


def names_of(owner: Any) -> Sequence[str]:
    """What a bridge calls the rows of a constraint, or the unknowns of an objective."""
    names = getattr(owner, "_pdnmr_names", None)
    return names if isinstance(names, list) else ()  # a mock has every attribute


def read_constraints(constraints: Any, n: int, space: Space) -> list[Constraint]:
    if constraints is None:
        return []
    if isinstance(constraints, Mapping | Bounds | LinearConstraint | NonlinearConstraint):
        constraints = [constraints]
    try:
        items = list(constraints)
    except TypeError:
        items = [constraints]
    return [_read(item, f"constraints[{i}]", n, space) for i, item in enumerate(items)]


def _read(item: Any, name: str, n: int, space: Space) -> Constraint:
    if isinstance(item, Mapping):
        return _from_dict(item, name, space)
    names = names_of(item)
    if isinstance(item, LinearConstraint | Bounds):
        A = item.A if isinstance(item, LinearConstraint) else sparse.eye_array(n, format="csr")
        if A.shape[-1] != n:
            raise ValueError(f"{name}.A has shape {A.shape}; expected {n} columns, as x0 has")
        m = A.shape[0] if A.ndim == 2 else 1
        if sparse.issparse(A) and not space.on_host:
            matrix = sparse_on_device(sparse.csr_array(A), space)
        else:
            matrix = as_matrix(A, (m, n), f"{name}.A", space)
        if not matrix.is_finite():
            raise ValueError(f"{name}.A has entries that are not finite")
        function = Function(name, space, matrix.dot, size=m, constant=matrix, names=names)
        return Constraint(function, item.lb, item.ub, item.keep_feasible)
    if not isinstance(item, NonlinearConstraint):
        raise TypeError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint; "
            f"got {type(item).__name__}"
        )
    # NonlinearConstraint stores a fresh BFGS() where it was given no Hessian.
    hess = None if type(item.hess) is BFGS else item.hess
    function = Function(name, space, item.fun, item.jac, hess, names=names)
    step = f"{name}.finite_diff_rel_step"
    function.relative_step = per_variable(item.finite_diff_rel_step, n, step)
    function.sparsity = item.finite_diff_jac_sparsity
    return Constraint(checked(function), item.lb, item.ub, item.keep_feasible)


def _from_dict(item: Mapping[str, Any], name: str, space: Space) -> Constraint:
    kind = item.get("type")
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise ValueError(f"{name}['type'] must be 'eq' or 'ineq'; got {kind!r}")
    if "fun" not in item:
        raise ValueError(f"{name} has no 'fun'")
    args = item.get("args", ())
    args = tuple(args) if np.iterable(args) else () if args is None else (args,)
    function = Function(name, space, item["fun"], item.get("jac"), args=args)
    return Constraint(checked(function), 0.0, 0.0 if kind.lower() == "eq" else np.inf)


def checked(function: Function) -> Function:
    def is_scheme(value: Any) -> bool:
        return value is None or (isinstance(value, str) and value in _DIFFERENCES)

    def refuse(part: str, expected: str) -> None:
        value = getattr(function, part)
        raise ValueError(f"{function.label(part)} must be {expected}; got {value!r:.60}")

    if not callable(function.fun):
        refuse("fun", "callable")
    if function.jac is False:
        function.jac = None
    if not (callable(function.jac) or is_scheme(function.jac)):
        refuse("jac", f"callable, None or one of {_DIFFERENCES}")
    hess = function.hess
    if not (callable(hess) or is_scheme(hess) or isinstance(hess, HessianUpdateStrategy)):
        refuse("hess", f"callable, None, a HessianUpdateStrategy or one of {_DIFFERENCES}")
    if not (function.hessp is None or callable(function.hessp)):
        refuse("hessp", "callable or None")
    return function
