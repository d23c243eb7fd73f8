"""Reads the two forms of a CasADi model into one."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import casadi as ca


class Model(NamedTuple):
    """All are columns of one kind, SX or MX."""

    x: Any
    p: Any
    f: Any
    g: Any
    duals: Any  # symbols for the multipliers of g
    limits: dict[str, Any]  # lbg and ubg as expressions of p, if the model has them
    marks: list[Any]  # expressions that stay the same objects while the model does

    def is_same(self, other: "Model") -> bool:
        if type(self.x) is not type(other.x) or len(self.marks) != len(other.marks):
            return False
        pairs = zip(self.marks, other.marks, strict=True)
        alike = [(a, b) for a, b in pairs if type(a) is type(b) and a.shape == b.shape]
        return len(alike) == len(self.marks) and all(ca.is_equal(a, b) for a, b in alike)


def read_model(model: Any) -> Model:
    if isinstance(model, ca.Opti):
        return _from_opti(model)
    if isinstance(model, Mapping):
        return _from_dictionary(model)
    raise TypeError(f"model must be a casadi.Opti or a dict for nlpsol; got {type(model).__name__}")


def _from_opti(opti: Any) -> Model:
    inside, x = opti.advanced, opti.x
    constraints = inside.constraints()
    if any(inside.get_meta_con(each).type == ca.OPTI_PSD for each in constraints):
        raise ValueError("the Opti has a matrix inequality, which pdnmr cannot take")
    # CasADi leaves the domain of some kinds of variable unset, so only this value says anything.
    if any(inside.get_meta(each).domain == ca.OPTI_DOMAIN_INTEGER for each in ca.symvar(x)):
        raise ValueError("the Opti has integer variables; pdnmr solves continuous models only")
    if not x.numel():
        raise ValueError("the Opti has no variable in its objective or its constraints")
    if not x.is_dense():
        raise ValueError("the Opti has a sparse variable; declare a vector of its entries")
    p, g, duals, lbg, ubg = map(_column, (opti.p, opti.g, opti.lam_g, opti.lbg, opti.ubg))
    f = opti.f if opti.f.numel() else ca.MX(0)
    return Model(x, p, f, g, duals, {"lbg": lbg, "ubg": ubg}, [opti.f, *constraints])


def _from_dictionary(nlp: Mapping[str, Any]) -> Model:
    if unknown := [key for key in nlp if key not in ("x", "p", "f", "g")]:
        raise ValueError(f"model has the key {unknown[0]!r}; expected only 'x', 'p', 'f' and 'g'")
    x = _entry(nlp, "x", None)
    if not (isinstance(x, ca.SX | ca.MX) and x.numel()):
        raise ValueError("model['x'] must hold the unknowns, as SX or MX symbols")
    p, f, g = (_entry(nlp, key, type(x)) for key in "pfg")
    if f.numel() > 1:
        raise ValueError(f"model['f'] has {f.numel()} entries; expected one")
    for key, symbols in (("x", x), ("p", p)):
        if symbols.numel() and not (symbols.is_valid_input() and symbols.is_dense()):
            raise ValueError(f"model[{key!r}] must be a dense vector of plain symbols")
    marks = [_mark(nlp.get(key), column) for key, column in zip("xpfg", (x, p, f, g), strict=True)]
    f = f if f.numel() else type(x)(0)
    return Model(x, p, f, ca.densify(g), type(x).sym("duals", g.numel()), {}, marks)


def _entry(nlp: Mapping[str, Any], key: str, kind: Any) -> Any:
    value = nlp.get(key)
    try:
        column = ca.vec(ca.DM(0, 1) if value is None else value)
        return column if kind is None else kind(column) if column.numel() else kind(0, 1)
    except (NotImplementedError, TypeError) as error:  # CasADi's word for a wrong type
        like = "" if kind is None else f" in {kind.__name__}, as 'x' is"
        fault = f"model[{key!r}] must be one CasADi expression{like}; got {type(value).__name__}"
        raise TypeError(fault) from error


def _mark(given: Any, column: Any) -> Any:
    """Each conversion of an MX makes a new node, so the entry as it was given serves better."""
    given = getattr(given, "cat", given)  # of a structure from casadi.tools
    if isinstance(given, ca.MX | ca.SX):
        return type(given)(given)  # a copy, as the user may assign to its entries
    return ca.evalf(column) if column.is_constant() else column


def _column(expression: Any) -> Any:
    return ca.densify(ca.vec(expression)) if expression.numel() else ca.MX(0, 1)
