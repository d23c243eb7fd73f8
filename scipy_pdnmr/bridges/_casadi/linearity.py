"""Finds the rows that are linear by their form, whatever the parameters are."""

from typing import Any

import casadi as ca
import numpy as np

from .._keywords import LinearRows
from .compiled import Values, matrix_function

# Derivatives do not show these jumps, nor what a call hides.
_UNSEEN = "FLOOR CEIL SIGN COPYSIGN FMOD REMAINDER LT LE EQ NE NOT AND OR IF_ELSE_ZERO CALL"


class Split:
    """g as its linear rows, and the `rest`."""

    def __init__(self, x: Any, p: Any, g: Any) -> None:
        mask = np.zeros(0, dtype=bool)
        if g.numel():
            mask = ~np.array(ca.which_depends(g, x, 2, True), dtype=bool)
        mask, straight, self.rest = _parted(g, mask)
        if _may_jump(ca.Function("rows", [x, p], [straight])):
            mask, straight, self.rest = _parted(g, np.zeros_like(mask))
        self._mask, self._zeros = mask, np.zeros(x.numel())
        self._A = matrix_function([x, p], ca.jacobian(straight, x))
        self._offset = Values([x, p], straight)

    def given(self, p: np.ndarray) -> LinearRows:
        return LinearRows(self._mask, self._A(self._zeros, p), self._offset(self._zeros, p))


def _parted(g: Any, mask: np.ndarray) -> tuple[np.ndarray, Any, Any]:
    """MX is parted by whole blocks, since a part of one would evaluate all of it."""
    if isinstance(g, ca.SX):
        return mask, g[np.flatnonzero(mask).tolist(), 0], g[np.flatnonzero(~mask).tolist(), 0]
    blocks, mask, start = _blocks(g), mask.copy(), 0
    straight, rest = [ca.MX(0, 1)], [ca.MX(0, 1)]
    for block in blocks:
        rows = slice(start, start := start + block.numel())
        mask[rows] = is_linear = mask[rows].all()
        (straight if is_linear else rest).append(block)
    return mask, ca.vertcat(*straight), ca.vertcat(*rest)


def _blocks(g: Any) -> list[Any]:
    blocks, waiting = [], [g]
    while waiting:
        if (each := waiting.pop()).is_op(ca.OP_VERTCAT):
            waiting += [each.dep(i) for i in reversed(range(each.n_dep()))]
        else:
            blocks.append(each)
    return blocks


def _may_jump(function: Any) -> bool:
    codes = {getattr(ca, f"OP_{name}") for name in _UNSEEN.split()}
    return not codes.isdisjoint(map(function.instruction_id, range(function.n_instructions())))
