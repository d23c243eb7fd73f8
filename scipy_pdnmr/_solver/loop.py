"""Algorithms 2 and 4 of the paper as one loop."""

from collections.abc import Callable
from typing import Any, NamedTuple

from .rules import P, Rules, Step


class Place(NamedTuple):
    """Where the loop stands between two iterations."""

    point: Any  # of the kind that the rules take
    rules: Rules[Any]
    step: Step | None = None  # that led here


def solve(
    place: Place, should_stop: Callable[[P, Step | None], bool], mark: Callable[[Place], None]
) -> P:
    """Iterate until `should_stop` says so or the line search fails. `mark` sees each new place."""
    point, rules, step = place
    while True:
        point = point.retargeted()
        rules.prepare(point)
        if should_stop(point, step):
            return point
        step = rules.advance(point)
        if step is None:
            return point
        point = step.point
        mark(Place(point, rules, step))
