"""Reads and checks an .nl file, as Gay's "Writing .nl Files" lays it out.

CasADi's NlpBuilder cannot be handed the user's file. It reads on past the end of a damaged one,
adds several objectives up, and fails on comments and suffixes.
"""

import codecs
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from .operators import COUNTED, OPERANDS, REFUSED
from .records import BinaryRecords, Records, TextRecords

# In prefix order: ("n", number, 0), ("v", variable, 0) or ("o", operator, its count of operands).
Expression = list[tuple[str, Any, int]]
Terms = list[tuple[int, float]]

_HEADER = (3, 2, 2, 2, 2, 2, 2, 2, 3)  # the fewest numbers in each line after the first
_BYTE_ORDERS = {0: "=", 1: "<", 2: ">"}
_LIMITS = {"0": "dd", "1": "d", "2": "d", "3": "", "4": "d"}
_NUMBERS = {"n": "d", "l": "i", "s": "h"}


class Unsupported(ValueError):
    """The file is sound, but its model has what this error names."""


@dataclass
class NlModel:
    """Each dictionary goes by the index of a row, an objective or a variable."""

    path: Path
    options: list[str]  # for the .sol file to repeat
    n: int
    m: int
    objectives: int
    defined: dict[int, tuple[Terms, Expression]] = field(default_factory=dict)
    rows: dict[int, Expression] = field(default_factory=dict)
    row_terms: dict[int, Terms] = field(default_factory=dict)
    goals: dict[int, tuple[bool, Expression]] = field(default_factory=dict)  # True to maximise
    goal_terms: dict[int, Terms] = field(default_factory=dict)
    limits: list[tuple[float, float]] = field(default_factory=list)
    bounds: list[tuple[float, float]] = field(default_factory=list)
    start: Terms = field(default_factory=list)
    duals: Terms = field(default_factory=list)

    @property
    def maximize(self) -> bool:
        return self.objectives > 0 and self.goals[0][0]


def read_model(path: str | os.PathLike[str]) -> NlModel:
    path = Path(path)
    data = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if not data.startswith((b"g", b"b")):
        raise ValueError(f"{path} is no .nl file, which would begin with g or b")
    *head, body = data.split(b"\n", len(_HEADER) + 1)
    records: Records | None = None
    try:
        options, counts = _header(head)
        if data.startswith(b"g"):
            records = TextRecords(body, len(head))
        elif order := _BYTE_ORDERS.get([*counts[4], 0][2]):
            records = BinaryRecords(body, len(data) - len(body), order)
        else:
            raise Unsupported("binary numbers of an unknown kind")
        n, m, objectives = counts[0][:3]
        model = NlModel(path, options, n, m, objectives)
        _Body(records, model).read(*counts[6][:2])
    except Unsupported as what:
        raise ValueError(f"{path} has {what}, which pdnmr cannot take") from None
    except EOFError:
        raise ValueError(f"{path} is damaged: it is cut short") from None
    except ValueError as fault:
        place = records.place if records else "the header"
        raise ValueError(f"{path} is damaged at {place}: {fault}") from None
    return model


def _header(lines: list[bytes]) -> tuple[list[str], list[list[int]]]:
    """The words of the first line, and the counts of the others."""
    if len(lines) <= len(_HEADER):
        raise EOFError
    first, *others = (line.partition(b"#")[0].decode("latin-1") for line in lines)
    words, rest = first[1:].split() or ["0"], [line.split() for line in others]
    count = int(words[0]) if words[0].isdecimal() else 0
    if len(words) <= count or not all(map(str.isdecimal, words[: count + 1])):
        raise ValueError("line 1 must hold options")
    for number, (line, least) in enumerate(zip(rest, _HEADER, strict=True), 2):
        if len(line) < least or not all(map(str.isdecimal, line)):
            raise ValueError(f"line {number} must hold counts")
    counts = [list(map(int, line)) for line in rest]
    for count, what in [
        (sum(counts[5]), "integer variables"),
        (sum(counts[1][2:4]), "complementarity constraints"),
        (counts[4][1], "external functions"),
        (sum(counts[0][5:]), "logical constraints"),
        (not counts[0][0], "no variables"),
    ]:
        if count:
            raise Unsupported(what)
    return words, counts


class _Body:
    def __init__(self, records: Records, model: NlModel) -> None:
        self._letter, self._fields, self.model = records.letter, records.fields, model
        self._seen: set[tuple[str, int]] = set()

    def read(self, row_entries: int, goal_entries: int) -> None:
        model = self.model
        segments: dict[str, Callable[[], None]] = {
            "V": self._defined,
            "C": self._row,
            "O": self._goal,
            "J": partial(self._linear_part, "J", model.row_terms, model.m),
            "G": partial(self._linear_part, "G", model.goal_terms, model.objectives),
            "r": partial(self._limits, "r", model.limits, model.m),
            "b": partial(self._limits, "b", model.bounds, model.n),
            "x": partial(self._guesses, model.start, model.n),
            "d": partial(self._guesses, model.duals, model.m),
            "k": self._column_counts,
            "S": self._suffix,
        }
        while letter := self._letter():
            if letter not in segments:
                raise ValueError(f"no segment begins with {letter!r}")
            segments[letter]()
        # A file that is cut between two segments shows only in these counts.
        found = [model.rows, model.limits, model.goals, model.bounds]
        if [len(each) for each in found] != [model.m, model.m, model.objectives, model.n]:
            raise EOFError
        for terms, entries in ((model.row_terms, row_entries), (model.goal_terms, goal_entries)):
            if sum(map(len, terms.values())) < entries:
                raise EOFError

    def _new(self, letter: str, index: int, count: float) -> int:
        if (letter, index) in self._seen:
            raise ValueError(f"a segment {letter} comes twice")
        self._seen.add((letter, index))
        return _checked(index, count)

    def _variable(self, index: int) -> int:
        return index if index in self.model.defined else _checked(index, self.model.n)

    def _numbers(self, layout: str) -> list[Any]:
        values = self._fields(layout)
        if any(map(math.isnan, values)):
            raise ValueError("a number is NaN")
        return values

    def _terms(self, count: int, check: Callable[[int], int]) -> Terms:
        terms = []
        for _ in range(_checked(count, math.inf)):
            index, value = self._fields("id")
            if not math.isfinite(value):
                raise ValueError(f"a number is {value}")
            terms.append((check(index), value))
        return terms

    def _expression(self) -> Expression:
        nodes: Expression = []
        value: float
        wanted = 1
        while wanted:
            letter, count = self._letter(), 0
            if letter == "v":
                value = self._variable(*self._fields("i"))
            elif letter == "o":
                value, count = self._operator(*self._fields("i"))
            elif letter in _NUMBERS:
                letter, value = "n", float(*self._numbers(_NUMBERS[letter]))
            else:
                raise ValueError(f"no expression begins with {letter!r}") if letter else EOFError
            nodes.append((letter, value, count))
            wanted += count - 1
        return nodes

    def _operator(self, code: int) -> tuple[int, int]:
        if code in REFUSED:
            raise Unsupported(REFUSED[code])
        if code not in OPERANDS:
            raise ValueError(f"no operator has the number {code}")
        if (count := OPERANDS[code]) == COUNTED and (count := self._fields("i")[0]) < 1:
            raise ValueError(f"an operator has {count} operands")
        return code, count

    def _defined(self) -> None:
        index, count, _ = self._fields("iii")
        self._new("V", index - self.model.n, math.inf)
        self.model.defined[index] = self._terms(count, self._variable), self._expression()

    def _row(self) -> None:
        index = self._new("C", self._fields("i")[0], self.model.m)
        self.model.rows[index] = self._expression()

    def _goal(self) -> None:
        index, sense = self._fields("ii")
        self._new("O", index, self.model.objectives)
        self.model.goals[index] = bool(_checked(sense, 2)), self._expression()

    def _linear_part(self, letter: str, parts: dict[int, Terms], size: int) -> None:
        index, count = self._fields("ii")
        self._new(letter, index, size)
        parts[index] = self._terms(count, partial(_checked, count=self.model.n))

    def _limits(self, letter: str, limits: list[tuple[float, float]], size: int) -> None:
        self._fields("")
        self._new(letter, 0, 1)
        for _ in range(size):
            if (kind := self._letter()) == "5":
                raise Unsupported("complementarity constraints")
            if kind not in _LIMITS:
                raise ValueError(f"no limit begins with {kind!r}") if kind else EOFError
            values = self._numbers(_LIMITS[kind])
            lower = values[0] if kind in "024" else -math.inf
            limits.append((lower, values[-1] if kind in "014" else math.inf))

    def _guesses(self, guesses: Terms, size: int) -> None:
        guesses += self._terms(self._fields("i")[0], partial(_checked, count=size))

    def _column_counts(self) -> None:
        for _ in range(self._fields("i")[0]):
            self._fields("i")

    def _suffix(self) -> None:
        kind, count, name = self._fields("iis")
        values = [self._fields("id" if kind & 4 else "ii")[1] for _ in range(count)]
        if name in (b"sos", b"sosno") and any(values):
            raise Unsupported("special ordered sets")


def _checked(index: int, count: float) -> int:
    if not 0 <= index < count:
        raise ValueError(f"the index or count {index} is out of range")
    return index
