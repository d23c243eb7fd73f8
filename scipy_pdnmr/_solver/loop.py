"""Algorithms 2 and 4 of the paper as one loop."""

from collections.abc import Callable

from .point import Point
from .rules import Rules, Step


def solve(point: Point, rules: Rules, should_stop: Callable[[Point, Step | None], bool]) -> Point:
    """Iterate until `should_stop` says so or the line search fails."""
    step = None
    while True:
        point = point.retargeted()
        rules.prepare(point)
        if should_stop(point, step):
            return point
        step = rules.advance(point)
        if step is None:
            return point
        point = step.point
