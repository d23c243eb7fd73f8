"""Restates a CasADi model in Pyomo, so that Pyomo writes its .nl file."""

import operator
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from .model import Model

_FUNCTIONS = "sin", "cos", "exp", "log", "sqrt"
_OPERATORS = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_POW: operator.pow,
    ca.OP_CONSTPOW: operator.pow,
    ca.OP_SQ: lambda a: a**2,
    ca.OP_TWICE: lambda a: 2 * a,
    ca.OP_INV: lambda a: 1 / a,
} | {getattr(ca, f"OP_{name.upper()}"): getattr(pyo, name) for name in _FUNCTIONS}


def as_pyomo(model: Model) -> Any:
    (x0, *box), limits = np.hstack(model.x_data), np.hstack([np.empty((2, 0)), *model.c_data])
    column = ca.densify(ca.vertcat(model.f, *model.c))
    program, found = ca.Function("model", [ca.vertcat(*model.x)], [column]), pyo.ConcreteModel()
    bounds = dict(enumerate(np.transpose(box).tolist()))
    starts = dict(enumerate(np.clip(x0, *box).tolist()))
    found.x = pyo.Var(range(x0.size), bounds=lambda _, j: tuple(bounds[j]), initialize=starts)
    work, outputs = {}, {}
    for k in range(program.n_instructions()):
        code, inputs = program.instruction_id(k), program.instruction_input(k)
        place = program.instruction_output(k)[-1]
        if code == ca.OP_OUTPUT:
            outputs[place] = work[inputs[0]]
        elif code == ca.OP_INPUT:
            work[place] = found.x[inputs[1]]
        elif code == ca.OP_CONST:
            work[place] = program.instruction_constant(k)
        else:
            work[place] = _OPERATORS[code](*(work[i] for i in inputs))
    found.f, found.rows = pyo.Objective(expr=outputs[0]), pyo.ConstraintList()
    for i, (low, high) in enumerate(limits.T.tolist(), 1):
        found.rows.add((low, outputs[i], high))
    return found
