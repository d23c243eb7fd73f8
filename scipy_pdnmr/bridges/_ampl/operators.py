"""The operators of an .nl file, by their numbers in Gay's "Writing .nl Files"."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import casadi as ca

COUNTED = -1  # the file gives the number of operands

# These CasADi's NlpBuilder reads by itself.
NATIVE = (
    dict.fromkeys([13, 14, 15, 16, 34, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 49, 51, 53], 1)
    | dict.fromkeys([0, 1, 2, 3, 5, 20, 21, 22, 23, 24, 28, 29, 30, 48], 2)
    | {54: COUNTED}
)


def _toward_zero(a: Any) -> Any:
    return ca.sign(a) * ca.floor(ca.fabs(a))


# These it lacks. Each has its number of operands and its meaning.
ADDED: dict[int, tuple[int, Callable[..., Any]]] = {
    4: (2, ca.fmod),
    6: (2, lambda a, b: ca.fmax(a - b, 0)),  # less
    11: (COUNTED, lambda *each: reduce(ca.fmin, each)),
    12: (COUNTED, lambda *each: reduce(ca.fmax, each)),
    35: (3, ca.if_else),
    47: (1, ca.atanh),
    50: (1, ca.asinh),
    52: (1, ca.acosh),
    55: (2, lambda a, b: _toward_zero(a / b)),  # div
    57: (2, lambda a, k: _toward_zero(a * 10**k + ca.sign(a) / 2) / 10**k),  # round
    58: (2, lambda a, k: _toward_zero(a * 10**k) / 10**k),  # trunc
    59: (COUNTED, lambda *each: sum(a != 0 for a in each)),  # count
    70: (COUNTED, lambda *each: reduce(ca.logic_and, each, ca.SX(1))),
    71: (COUNTED, lambda *each: reduce(ca.logic_or, each, ca.SX(0))),
    72: (3, ca.if_else),  # implies, else
    73: (2, lambda a, b: (a != 0) == (b != 0)),  # iff
}
OPERANDS = NATIVE | {code: count for code, (count, _) in ADDED.items()}

REFUSED = {
    56: "the function precision",
    64: "a piecewise-linear term",
    65: "a choice between strings",
} | dict.fromkeys([60, 61, 62, 63, 66, 67, 68, 69, 74, 75], "a counting constraint")
