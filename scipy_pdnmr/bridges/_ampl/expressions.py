"""Turns the checked expressions of an .nl file into CasADi's, by way of its NlpBuilder.

NlpBuilder gets a plain file of our own, with one row for each expression. An operator that it lacks
is a further unknown there, whose operands are further rows. Its meaning is put in afterwards.
"""

import math
import tempfile
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any

import casadi as ca

from .operators import ADDED, COUNTED, NATIVE
from .reader import Expression, NlModel, Terms

_DEEPEST = 50  # NlpBuilder recurses, so a deeper expression is cut into defined variables


class _PlainFile:
    def __init__(self, model: NlModel, expressions: list[Expression]) -> None:
        every = [*(each for _, each in model.defined.values()), *expressions]
        added = sum(kind == "o" and value in ADDED for each in every for kind, value, _ in each)
        self.n, self.size = model.n, model.n + added
        self.calls: list[tuple[int, list[int]]] = []  # each added operator and its operands' rows
        self._segments: list[str] = []
        self._rows, self._variables = count(), count(self.size)
        self._renamed: dict[int, str] = {}
        for index, (terms, expression) in model.defined.items():
            self._renamed[index] = self._define(self._text(expression), terms)
        self.rows = [self._row(self._text(each)) for each in expressions]

    def lines(self) -> Iterable[str]:
        yield f"g3 1 1 0\n{self.size} {next(self._rows)} 1 0 0\n" + "0 0 0 0 0\n" * 8
        yield from self._segments
        yield "O0 0\nn0\n"

    def _row(self, text: str) -> int:
        self._segments.append(f"C{(row := next(self._rows))}\n{text}")
        return row

    def _define(self, text: str, terms: Terms) -> str:
        linear = "".join(f"{self._name(j)[1:-1]} {value!r}\n" for j, value in terms)
        self._segments.append(f"V{(index := next(self._variables))} {len(terms)} 0\n{linear}{text}")
        return f"v{index}\n"

    def _name(self, variable: int) -> str:
        return f"v{variable}\n" if variable < self.n else self._renamed[variable]

    def _text(self, expression: Expression) -> str:
        texts: list[str] = []
        depths: list[int] = []
        for kind, value, operands in reversed(expression):
            if kind != "o":
                text, depth = self._name(value) if kind == "v" else _number(value), 0
            else:
                parts, depth = texts[: -operands - 1 : -1], max(depths[-operands:]) + 1
                del texts[-operands:], depths[-operands:]
                if value in ADDED:
                    text, depth = f"v{self.n + len(self.calls)}\n", 0
                    self.calls.append((value, [self._row(part) for part in parts]))
                else:
                    text = f"o{value}\n" + f"{operands}\n" * (NATIVE[value] == COUNTED)
                    text += "".join(parts)
                if depth > _DEEPEST:
                    text, depth = self._define(text, []), 0
            texts.append(text)
            depths.append(depth)
        return texts[0]


def _number(value: float) -> str:
    return f"n{value!r}\n" if math.isfinite(value) else f"o3\nn{math.copysign(1, value)}\nn0\n"


def symbolic(model: NlModel, expressions: list[Expression]) -> tuple[Any, Any]:
    """The unknowns, and the expressions as one column, in SX."""
    plain, builder = _PlainFile(model, expressions), ca.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, "plain.nl")).open("w", newline="\n") as file:
            file.writelines(plain.lines())
        builder.import_nl(str(path))
    function = ca.Function("rows", [ca.vcat(builder.x)], [ca.densify(ca.vcat(builder.g))])
    unknowns = ca.SX.sym("x", plain.size)
    rows = function.call([unknowns], True)[0]
    wanted = rows[plain.rows, 0]
    if plain.calls:
        meanings = [ADDED[code][1](*(rows[i] for i in places)) for code, places in plain.calls]
        stand_ins = [unknowns[j] for j in range(model.n, plain.size)]
        _, (wanted,) = ca.substitute_inplace(stand_ins, meanings, [wanted], False)
    # A file writes out again each expression that the modeller did not name.
    return unknowns[: model.n], ca.cse(wanted)
