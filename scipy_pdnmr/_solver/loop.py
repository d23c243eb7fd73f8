"""Algorithms 2 and 4 of the paper as one loop."""

from collections.abc import Callable

from .point import Point
from .rules import Rules, Step


def solve(point: Point, rules: Rules, should_stop: Callable[[Point, Step | None], bool]) -> Point:
    """Iterate until `should_stop` says so or the line search fails."""
    step = None
    while True:
        point = point.retargeted()
        v = rules.normal_step(point)
        rules.update_merit_parameter(point, v)
        rules.find_range(point)  # the indirect method only
        if should_stop(point, step):
            return point
        w = rules.tangent_step(point, v)
        step = rules.line_search(point, v, w)
        if step is None:
            return point
        point = point.followed_by(step.point, v + w.w)
