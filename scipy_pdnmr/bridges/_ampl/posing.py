"""Poses the model of an .nl file as the keywords of `minimize`."""

from collections.abc import Sequence
from itertools import compress

import casadi as ca
import numpy as np
from scipy import sparse

from .._casadi.compiled import Compiled
from .._keywords import Keywords, Limits, LinearRows
from .expressions import symbolic
from .names import read_names
from .reader import Expression, NlModel, Terms


class NlKeywords(Keywords):
    maximize: bool
    variable_names: list[str]
    row_names: list[str]


class Crossed(ValueError):
    """A lower limit lies above its upper one."""


def pose(model: NlModel, reverses: bool = False) -> NlKeywords:
    """If it `reverses`, a model that minimises is maximised, and the other way round."""
    maximize = model.maximize != reverses
    n, m, names = model.n, model.m, read_names(model)
    box = _limits(model, model.bounds, names.unknowns)
    limits = _limits(model, model.limits, names.rows)
    A = _matrix([model.row_terms.get(i, []) for i in range(m)], n)
    rows = [model.rows[i] for i in range(m)]
    mask = np.array([_is_number(row) for row in rows], dtype=bool)
    offset = np.array([row[0][1] for row in compress(rows, mask)], dtype=np.float64)
    linear = LinearRows(mask, A[mask], offset)

    goal = model.goals[0][1] if model.objectives else [("n", 0.0, 0)]
    x, column = symbolic(model, [goal, *compress(rows, ~mask)])
    slopes = sparse.vstack([_matrix([model.goal_terms.get(0, [])], n), A[~mask]], format="csc")
    pattern = ca.Sparsity(column.numel(), n, slopes.indptr.tolist(), slopes.indices.tolist())
    column += ca.mtimes(ca.DM(pattern, slopes.data), x)
    f, g = ca.vertsplit(column, [0, 1, column.numel()])
    functions = Compiled(x, ca.SX(0, 1), -f if maximize else f, g).given(np.zeros(0))
    keywords = NlKeywords(functions, linear, dense(model.start, n), box, limits, names)
    keywords.maximize = maximize
    keywords.variable_names, keywords.row_names = list(names.unknowns), list(names.rows)
    return keywords


def dense(terms: Terms, size: int) -> np.ndarray:
    """What the file leaves out is zero."""
    vector = np.zeros(size)
    for index, value in terms:
        vector[index] = value
    return vector


def _is_number(expression: Expression) -> bool:
    return expression[0][0] == "n" and bool(np.isfinite(expression[0][1]))


def _matrix(rows: list[Terms], n: int) -> sparse.csr_array:
    starts = np.cumsum([0, *map(len, rows)])
    columns, values = np.array([term for row in rows for term in row]).reshape(-1, 2).T
    matrix = sparse.csr_array((values.copy(), columns.astype(int), starts), (len(rows), n))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()  # they mark a row's nonlinear variables
    return matrix


def _limits(model: NlModel, pairs: list[tuple[float, float]], names: Sequence[str]) -> Limits:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T
    if (crossed := (lower > upper) | (lower == np.inf) | (upper == -np.inf)).any():
        i = int(crossed.argmax())
        why = f"no value of {names[i]} is at least {lower[i]} and at most {upper[i]}"
        raise Crossed(f"{model.path}: {why}")
    return lower, upper
