"""Bounds in the shape of the parameters, as bounds on the flat vector."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._linalg.arrays import to_host
from ._engine import Engine

_USAGE = (
    "bounds must be a tuple (lower, upper), each None, a number, or arrays in the shape of x0. "
    "Give (min, max) pairs or a Bounds object to minimize instead"
)


def flat_bounds(bounds: Any, engine: Engine) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(bounds, tuple) or len(bounds) != 2:
        raise ValueError(f"{_USAGE}; got {bounds!r:.60}")
    is_pair = engine.children(engine.template) is None and np.shape(engine.template) == (2,)
    if is_pair and all(isinstance(side, tuple) for side in bounds):
        raise ValueError(f"{_USAGE}; {bounds!r:.60} could be either, so write the sides as lists")
    lower, upper = (
        np.concatenate([*_spread(side, engine.template, free, f"bounds[{k}]", engine)])
        for k, (side, free) in enumerate(zip(bounds, (-np.inf, np.inf), strict=True))
    )
    return lower, upper


def _spread(side: Any, tree: Any, free: float, name: str, engine: Engine) -> Iterator[np.ndarray]:
    """One flat array for each leaf of `tree`. `free` stands for no bound."""
    side = free if side is None else side
    branches = engine.children(tree)
    if branches is None:
        yield _leaf(side, tuple(np.shape(tree)), free, name)
        return
    given = engine.children(side)
    if given is None:
        if np.ndim(side):
            raise ValueError(f"{name} is an array, but x0 has the parts {list(branches)} there")
        given = dict.fromkeys(branches, side)
    short = isinstance(side, list | tuple) and len(given) != len(branches)
    if short or given.keys() - branches.keys():
        raise ValueError(f"{name} has the parts {list(given)}, but x0 has {list(branches)}")
    for key, branch in branches.items():
        yield from _spread(given.get(key), branch, free, f"{name}[{key!r}]", engine)


def _leaf(side: Any, shape: tuple[int, ...], free: float, name: str) -> np.ndarray:
    try:
        values = to_host(side)
        if values.dtype == object:
            values = np.where(np.equal(values, np.array(None)), free, values)
        return np.broadcast_to(values.astype(float), shape).ravel()
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be numbers that broadcast to the shape {shape}; got {side!r:.60}"
        ) from error
