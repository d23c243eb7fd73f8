"""Poses a CasADi model, with the data of one call, as the keywords of `minimize`."""

from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from ..._interface.limits import read_limits
from .._keywords import Keywords, Names
from .compiled import Compiled, Values
from .linearity import Split
from .models import Model, read_model


class Prepared:
    """All that depends on the expressions alone."""

    def __init__(self, model: Model, expand: bool, hessian: bool) -> None:
        self.model, self.choices, (x, p, f, g) = model, (expand, hessian), model[:4]
        whole = _function(model, [x, p], [f, g], "the model")
        if expand and isinstance(x, ca.MX):
            x, p = ca.SX.sym("x", x.numel()), ca.SX.sym("p", p.numel())
            try:
                f, g = whole.call([x, p], True)
            except RuntimeError as error:
                raise ValueError("expand=True: a part of the model has no SX form") from error
        try:
            self.split = Split(x, p, g)
            self.compiled = Compiled(x, p, f, self.split.rest, hessian)
        except RuntimeError as error:
            raise ValueError("CasADi cannot differentiate the model") from error
        self.limits = {name: Values([model.p], each) for name, each in model.limits.items()}
        self.names = Names.numbered(g.numel())


class CasadiKeywords(Keywords):
    _prepared: Prepared
    _p: np.ndarray

    def value(self, expression: Any, result: Mapping[str, Any]) -> Any:
        """An expression at the result: a float, a vector or a matrix, as from ``Opti.value``."""
        model = self._prepared.model
        function = _function(model, [model.x, model.p, model.duals], [expression], "the expression")
        value = function(result["x"], self._p, self.rows(result["v"])).full()
        return value.item() if value.size == 1 else value.ravel() if 1 in value.shape else value


def pose(
    source: Any, data: dict[str, Any], choices: tuple[bool, bool], reuse: Any
) -> CasadiKeywords:
    if not (reuse is None or isinstance(reuse, CasadiKeywords)):
        raise TypeError(f"reuse must be what from_casadi returned; got {type(reuse).__name__}")
    model, prepared = read_model(source), None if reuse is None else reuse._prepared
    if prepared is None or prepared.choices != choices or not prepared.model.is_same(model):
        prepared = Prepared(model, *choices)
    n, m = model.x.numel(), model.g.numel()
    data = {name: _numbers(value, name) for name, value in data.items()}
    if isinstance(source, ca.Opti):
        data = _with_values_of(source, model, data)

    def vector(name: str, size: int, default: Any) -> np.ndarray:
        values = default if data[name] is None else data[name]
        if np.size(values) not in (1, size):
            raise ValueError(f"{name} has {np.size(values)} entries; expected one or {size}")
        return np.full(size, values, dtype=float)

    x0, p = vector("x0", n, 0.0), vector("p", model.p.numel(), 0.0)
    for name, values in (("x0", x0), ("p", p)):
        if np.isnan(values).any():
            raise ValueError(f"{name}[{np.isnan(values).argmax()}] is NaN")
    vector("lam_x0", n, 0.0), vector("lam_g0", m, 0.0)
    own = {"lbg": -np.inf, "ubg": np.inf} | {k: each(p) for k, each in prepared.limits.items()}
    limits = read_limits(vector("lbg", m, own["lbg"]), vector("ubg", m, own["ubg"]), m, "g")
    box = None
    if data["lbx"] is not None or data["ubx"] is not None:
        box = read_limits(vector("lbx", n, -np.inf), vector("ubx", n, np.inf), n, "x")
    functions, linear = prepared.compiled.given(p), prepared.split.given(p)
    if not (finite := np.isfinite(linear.offset + linear.A @ np.ones(n))).all():
        row = np.flatnonzero(linear.mask)[finite.argmin()]
        raise ValueError(f"g[{row}] is not finite with these parameters")
    keywords = CasadiKeywords(functions, linear, x0, box, limits, prepared.names)
    keywords._prepared, keywords._p = prepared, p
    return keywords


def _with_values_of(opti: Any, model: Model, data: dict[str, Any]) -> dict[str, Any]:
    found = dict(data)
    if data["x0"] is None:
        found["x0"] = opti.value(model.x, opti.initial())
    if data["p"] is None and model.p.numel():
        try:
            found["p"] = opti.value(model.p)
        except RuntimeError as error:
            raise ValueError("a parameter of the Opti has no value; call set_value") from error
    return found


def _numbers(value: Any, name: str) -> np.ndarray | None:
    """As in CasADi, a matrix goes by columns, and an empty one stands for the default."""
    if value is None:
        return None
    try:
        is_plain = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fiub"
        array = np.array(value if is_plain else ca.DM(value).full(), dtype=float).ravel("F")
    except (NotImplementedError, TypeError, RuntimeError) as error:
        raise TypeError(f"{name} must hold real numbers; got {value!r:.60}") from error
    return array if array.size else None


def _function(model: Model, inputs: list[Any], outputs: list[Any], what: str) -> Any:
    kind = type(model.x)
    try:
        function = ca.Function("model", inputs, list(map(kind, outputs)), {"allow_free": True})
    except (NotImplementedError, TypeError) as error:
        raise TypeError(f"{what} must be in {kind.__name__}, as the unknowns are") from error
    except RuntimeError as error:
        raise ValueError("a symbol is listed twice among the unknowns and parameters") from error
    if function.has_free():
        raise ValueError(
            f"{what} depends on {function.get_free()[0]}, which is no unknown or parameter of the "
            "problem"
        )
    return function
