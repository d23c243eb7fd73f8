"""The coordinator's side of a sum over shards."""

import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np

from .._derivatives.traits import Traits
from .._errors import RunAborted, import_extra
from ._sums import add_up

# The scheduler serves HTTP even without a dashboard; port 0 keeps clear of other clusters.
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_PAUSE = 0.05  # seconds between questions to the scheduler, which needs a moment to see a loss
_MOST_ATTEMPTS = 1000  # ends the retries even if the timeout is infinite


class ShardLostError(RunAborted):
    """A shard is gone and Dask cannot rebuild it. ``result`` holds the run's best point."""


class _WorkerTraceback(Exception):
    """Shows the worker's traceback above an exception that is raised again here."""


class ShardedObjective:
    """The sum of per-shard functions, as ``fun``, ``jac`` and ``hessp`` for ``minimize``.

    Needs the ``distributed`` extra. Use it in a ``with`` block, or call `close`.

    Parameters
    ----------
    shards
        A Dask array, whose row blocks are the shards; a tuple of Dask arrays, whose row blocks
        arrive as tuples; a list of futures or delayed objects; or, with `loader`, a list of files.
    fun, jac : callable
        ``fun(x, shard)`` and ``jac(x, shard)`` return one shard's term and its gradient.
    hessp : callable, optional
        ``hessp(x, p, shard)``. Without it the solver differences the gradient.
    prepare : callable, optional
        ``prepare(x, shard)`` runs once for each point and shard. Its result stays on the worker,
        and the other functions receive it in place of the shard.
    loader : callable, optional
        ``loader(item)`` runs on a worker and returns the shard for one item of `shards`.
    client : distributed.Client, optional
        By default a ``LocalCluster`` is started on 127.0.0.1, and closed with this object.
    timeout : float
        Seconds to wait for a worker when none is left or none answers.

    Attributes
    ----------
    keywords : dict
        ``fun``, ``jac`` and ``hessp``, to pass as ``minimize(x0=x0, **objective.keywords)``.
    client : distributed.Client
    """

    def __init__(
        self,
        shards: Any,
        fun: Callable[..., Any],
        jac: Callable[..., Any],
        hessp: Callable[..., Any] | None = None,
        *,
        prepare: Callable[..., Any] | None = None,
        loader: Callable[[Any], Any] | None = None,
        client: Any = None,
        timeout: float = 60.0,
    ) -> None:
        self._dask = import_extra("distributed", "distributed", "ShardedObjective")
        from ._shards import place
        from ._worker import Evaluator

        functions = {"fun": fun, "jac": jac, "hessp": hessp, "prepare": prepare}
        for name, function in (functions | {"loader": loader}).items():
            if not (callable(function) or (function is None and name not in ("fun", "jac"))):
                raise ValueError(f"{name} must be callable; got {function!r:.60}")
        self._name, self._timeout = f"pdnmr-{uuid.uuid4().hex}", timeout
        self._lock = threading.Lock()
        self._x: np.ndarray | None = None
        self._iterate = 0
        self._pdnmr_traits = Traits(pure=True)
        self._plan: dict[str, list[tuple[int, Any]]] | None = None
        with ExitStack() as owned:
            if client is None:
                cluster = self._dask.LocalCluster(
                    host="127.0.0.1", threads_per_worker=1, scheduler_kwargs=_NO_DASHBOARD
                )
                client = self._dask.Client(owned.enter_context(cluster), set_as_default=False)
                owned.callback(client.close)
            self.client = client
            client.wait_for_workers(1, timeout=timeout)
            client.register_plugin(Evaluator(functions), name=self._name)
            owned.callback(self._unregister)
            self._futures, self._names = place(client, shards, loader)
            self._locate(first=True)
            self._owned = owned.pop_all()
        self.keywords = {"fun": self.fun, "jac": self.jac, "hessp": hessp and self.hessp}

    def fun(self, x: Any) -> float:
        """The sum of the shards' values."""
        return float(self._total("fun", x)[0])

    def jac(self, x: Any) -> np.ndarray:
        """The sum of the shards' gradients."""
        gradient, eps = self._total("jac", x)
        # The solver learns a gradient's precision from its type, as it does without Dask.
        return gradient.astype(np.float32) if eps else gradient

    def hessp(self, x: Any, p: Any) -> np.ndarray:
        """The sum of the shards' Hessian products."""
        if self.keywords["hessp"] is None:
            raise ValueError("this ShardedObjective was given no hessp; pass its `keywords`")
        return self._total("hessp", x, np.array(p, dtype=float))[0]

    def close(self) -> None:
        """Free the shards, and close the cluster if it was started here."""
        self._futures = []
        self._owned.close()

    def __enter__(self) -> "ShardedObjective":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _unregister(self) -> None:
        if self.client.status == "running":
            with suppress(OSError):  # a worker that has just died
                self.client.unregister_worker_plugin(self._name)

    def _total(self, part: str, x: Any, p: np.ndarray | None = None) -> tuple[np.ndarray, float]:
        """The sum, and the precision of its terms."""
        if not self._futures:
            raise ValueError("this ShardedObjective is closed")
        x = np.array(x, dtype=float)
        with self._lock:
            deadline = None
            for attempt in range(_MOST_ATTEMPTS):
                replies = self._ask(part, x, p)
                if replies is not None:
                    eps = max(reply.eps for reply in replies)
                    self._pdnmr_traits = Traits(pure=True, eps=max(eps, self._pdnmr_traits.eps))
                    return add_up(half for r in replies for half in r.total).sum(axis=0), eps
                deadline = deadline or time.monotonic() + self._timeout
                if attempt > 1 and time.monotonic() > deadline:
                    break
                time.sleep(_PAUSE * attempt)
        raise ShardLostError(f"{self._silent} is lost: its workers keep failing to answer")

    def _ask(self, part: str, x: np.ndarray, p: np.ndarray | None) -> list[Any] | None:
        """Each worker's sum, in the order of their first shards; None if one failed."""
        from ._worker import Failure, Reply, Request, answer

        # Dask would spend half a minute on calling a worker that it knows to be dead.
        if self._plan and not self._plan.keys() <= self.client.nthreads().keys():
            self._plan = None
        plan = self._plan or self._locate()
        known = self._plan is not None and self._x is not None and np.array_equal(x, self._x)
        self._iterate += not known
        news = None if self._plan else plan
        request = Request(self._name, part, self._iterate, None if known else x, p, news)
        self._plan = None  # until every worker has answered, even if this call is interrupted
        replies = self.client.run(answer, request, workers=list(plan), on_error="return")
        for worker, shards in plan.items():
            reply = replies.get(worker)
            if isinstance(reply, Failure):
                where = f"in {self._names[reply.shard]} on {worker}:\n\n{reply.trace}"
                raise reply.error from _WorkerTraceback(where)
            if not isinstance(reply, Reply):
                self._silent = self._names[shards[0][0]]
                return None
        self._plan, self._x = plan, x
        return [replies[worker] for worker in plan]

    def _locate(self, first: bool = False) -> dict[str, list[tuple[int, Any]]]:
        """Wait until every shard is on a worker, and share them out among their holders."""
        deadline = time.monotonic() + self._timeout
        while True:
            holders = {}
            with suppress(CancelledError):  # a future was cancelled just now
                holders = self.client.who_has([f for f in self._futures if not f.cancelled()])
            missing = [i for i, future in enumerate(self._futures) if not holders.get(future.key)]
            if not missing:
                break
            if self.client.nthreads():
                deadline = time.monotonic() + self._timeout
            for i in missing:
                future = self._futures[i]
                if future.status == "error" and first:
                    future.result()  # raises the loader's own exception
                cause = future.exception() if future.status == "error" else None
                if future.status in ("error", "cancelled") or time.monotonic() > deadline:
                    raise ShardLostError(
                        f"{self._names[i]} is lost, and Dask cannot rebuild it. Shards from a "
                        "loader or a Dask array can be rebuilt while a worker is left."
                    ) from cause
            time.sleep(_PAUSE)
        plan: dict[str, list[tuple[int, Any]]] = {}
        for i, future in enumerate(self._futures):
            worker = min(sorted(holders[future.key]), key=lambda w: len(plan.get(w, ())))
            plan.setdefault(worker, []).append((i, future.key))
        return plan
