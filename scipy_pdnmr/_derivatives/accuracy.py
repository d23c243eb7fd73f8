"""How far differenced first derivatives can be trusted."""

from typing import TYPE_CHECKING

import numpy as np

from .._linalg.arrays import Array, at_least, at_most, dot, largest, to_host
from .differences import Differences

if TYPE_CHECKING:
    from .model import UserEvaluation


def fit_to_noise(differences: Differences, here: "UserEvaluation") -> bool:
    """Lengthen the steps if the function turns out to be noisier than they assume."""
    function = differences.function
    if differences.scheme == "cs":
        return False
    value = here.value(function)
    noise, bending = differences.measure_noise(here.x, value)
    noise = np.maximum(noise, 0.5 * differences.eps * np.abs(to_host(value)))
    if not function.name:
        here.model.f_noise = float(noise[0])
    sizes = here.model.space.array(np.maximum(np.abs(to_host(here.x)), differences.typical))
    variation = np.maximum(to_host(here.jacobian(function).reach(sizes)) + bending, 1.0)
    relative = min(float((noise / variation).max(initial=0.0)), 1e-4)
    if relative <= 10 * differences.eps:
        return False
    differences.noise = relative
    return True


def is_unbiased(here: "UserEvaluation", multipliers: Array, tolerance: float) -> bool:
    """The bias of forward differences shows in one second-order difference along all axes."""
    model, bounds = here.model, here.model.bounds
    sizes = at_least(abs(here.x), model.curvature.unit)
    up, down = (
        at_most(room, 1e-3 * sizes) for room in (bounds.upper - here.x, here.x - bounds.lower)
    )
    step = 1e3 * model.eps ** (1 / 3) * model.space.xp.where(up >= down, up, -down)
    step = step * model.space.array(np.random.default_rng(0).uniform(0.5, 1, bounds.size))
    near, far = (model.at(bounds.nearest(here.x + k * step)) for k in (1, 2))
    if not (near.allowed and far.allowed and largest(near.c) + largest(far.c) < np.inf):
        return False
    rise, further = (e.f - here.f + dot(multipliers, e.c - here.c) for e in (near, far))
    slope = dot(here.g + here.J.tdot(multipliers), step)
    return abs(2 * rise - further / 2 - slope) <= tolerance * largest(step)


def gradient_error(here: "UserEvaluation", multipliers: Array) -> Array:
    """The error in g + J'multipliers, from a second set of differences with longer steps."""
    model = here.model
    weights, error = model.split(multipliers), 0 * here.x
    for key, differences in model.differences.items():
        function, w = differences.function, weights[key]
        value = here.value(function)
        other = differences(here.x, value, stretch=2.0)
        rounding = differences.function.space.eps * float(abs(w) @ abs(value))
        steps = differences.steps(to_host(here.x))
        floor = rounding / np.where(steps > 0, steps, np.inf)
        error = error + abs(other.tdot(w) - here.jacobian(function).tdot(w))
        error = error + model.space.array(floor)
    return error
