"""What the commands say to their user: summary tables, and names that they do not know."""

from collections.abc import Iterable, Sequence
from statistics import geometric_mean
from typing import Any

Table = Sequence[Sequence[Any]]  # the first row is the heading


def render(table: Table) -> str:
    """As reStructuredText. None is a dash, and a float has three digits."""

    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return f"{cell:.0f}" if 100 <= abs(cell) < 1e6 else f"{cell:.3g}"
        return "--" if cell is None else str(cell)

    rows = [list(map(text, row)) for row in table]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = " ".join("=" * width for width in widths)
    head, *body = (" ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    return "\n".join([rule, head, rule, *body, rule])


def mean_ratio(pairs: Iterable[tuple[float, float]]) -> float | None:
    ratios = [ours / theirs for ours, theirs in pairs if ours and theirs]
    return geometric_mean(ratios) if ratios else None


def choose(asked: list[str], known: Iterable[str]) -> list[str]:
    """The names asked for, in any case, as `known` spells them."""
    spelling = {name.lower(): name for name in known}
    if unknown := [name for name in asked if name.lower() not in spelling]:
        raise SystemExit(f"No {', '.join(unknown)}. Choose from: {', '.join(spelling.values())}")
    return list(dict.fromkeys(spelling[name.lower()] for name in asked))
