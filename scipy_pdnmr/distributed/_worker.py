"""What runs on the workers."""

import asyncio
import pickle
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from distributed import WorkerPlugin

from .._derivatives.returns import precision
from ._sums import add_up


class Request(NamedTuple):
    name: str  # of the plugin
    part: str  # "fun", "jac" or "hessp"
    iterate: int
    x: np.ndarray | None  # None if the workers have this iterate already
    p: np.ndarray | None
    plan: dict[str, list[tuple[int, Any]]] | None  # each worker's shards and their keys, if new


class Reply(NamedTuple):
    total: np.ndarray  # as `add_up` gives it
    eps: float  # the precision of the terms, if below double


class Failure(NamedTuple):
    """An exception in the user's function."""

    error: Exception
    trace: str
    shard: int


class Evaluator(WorkerPlugin):
    """Holds the functions and the iterate. Dask gives one to each worker, also to new ones."""

    def __init__(self, functions: dict[str, Callable[..., Any] | None]) -> None:
        self.functions = functions
        self.iterate, self.x = -1, np.zeros(0)
        self.mine: list[tuple[int, Any]] = []
        self.prepared: dict[int, Any] = {}

    def total(self, request: Request, worker: Any) -> Reply | Failure | None:
        """The sum over this worker's shards, or None if it lacks one of them or the iterate."""
        if request.plan is not None:
            self.mine = request.plan.get(worker.address, [])
        if request.x is not None:
            self.iterate, self.x, self.prepared = request.iterate, request.x, {}
        present = self.mine and all(key in worker.data for _, key in self.mine)
        if self.iterate != request.iterate or not present:
            return None
        shard, eps = -1, 0.0

        def terms() -> Any:
            nonlocal shard, eps
            for shard, key in self.mine:
                term = self._term(request, shard, worker.data[key])
                eps = max(eps, precision(term))
                yield term.astype(float)

        try:
            total = add_up(terms())
        except Exception as error:
            return Failure(_portable(error), traceback.format_exc(), shard)
        return Reply(total, eps)

    def _term(self, request: Request, shard: int, data: Any) -> np.ndarray:
        prepare, function = self.functions["prepare"], self.functions[request.part]
        assert function is not None
        if prepare is not None:
            if shard not in self.prepared:
                self.prepared[shard] = prepare(self.x.copy(), data)
            data = self.prepared[shard]
        vectors = [v.copy() for v in (self.x, request.p) if v is not None]
        value = np.asarray(function(*vectors, data))
        if value.dtype.kind not in "fiub":
            raise ValueError(f"{request.part} returned {value!r:.60}; it must return real numbers")
        shape = () if request.part == "fun" else self.x.shape
        if value.size != np.prod(shape):
            raise ValueError(f"{request.part} returned shape {value.shape}; expected {shape}")
        return value.reshape(shape)


async def answer(request: Request, dask_worker: Any) -> Reply | Failure | None:
    evaluator = dask_worker.plugins.get(request.name)
    if evaluator is None:
        return None
    # In a thread, so that the worker goes on sending its heartbeat.
    return await asyncio.to_thread(evaluator.total, request, dask_worker)


def _portable(error: Exception) -> Exception:
    import cloudpickle

    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
