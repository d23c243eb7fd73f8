"""Algorithms 2 and 4 of the paper as one loop."""

from collections.abc import Callable
from typing import NamedTuple

from .point import Point
from .rules import Rules, Step


class Place(NamedTuple):
    """Where the loop stands between two iterations."""

    point: Point
    rules: Rules
    step: Step | None = None  # that led here


def solve(
    place: Place, should_stop: Callable[[Point, Step | None], bool], mark: Callable[[Place], None]
) -> Point:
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
