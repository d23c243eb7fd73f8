"""Puts shards on the workers."""

from collections.abc import Callable
from typing import Any

import dask
import numpy as np
from distributed import Future


def place(
    client: Any, shards: Any, loader: Callable[[Any], Any] | None
) -> tuple[list[Any], list[str]]:
    """A future and a name for each shard. Dask can rebuild those that it computes here."""
    arrays = shards if isinstance(shards, tuple) else (shards,)
    if loader is not None:
        items = list(shards)
        tasks = [dask.delayed(loader, pure=False)(dask.delayed(i, traverse=False)) for i in items]
        names = [f"shard {i} ({item!s:.200})" for i, item in enumerate(items)]
    else:
        if arrays and all(hasattr(array, "chunks") for array in arrays):
            tasks = _row_blocks(client, arrays, isinstance(shards, tuple))
        else:
            tasks = list(shards)
        if not all(isinstance(task, Future) or dask.is_dask_collection(task) for task in tasks):
            raise TypeError(
                "shards must be a Dask array, a tuple of Dask arrays, or a list of futures or "
                "delayed objects; for a list of anything else, pass a loader too"
            )
        names = [f"shard {i} ({task.key})" for i, task in enumerate(tasks)]
    if not tasks:
        raise ValueError("shards is empty")
    workers = sorted(client.nthreads())
    futures = [
        task
        if isinstance(task, Future)
        else client.compute(task, workers=[workers[i % len(workers)]], allow_other_workers=True)
        for i, task in enumerate(tasks)
    ]
    return futures, names


def _with_known_chunks(client: Any, array: Any) -> Any:
    """A new array: Dask's own compute_chunk_sizes changes the user's, on the default scheduler."""
    if not np.isnan(array.shape).any():
        return array
    blocks = array.to_delayed()
    chunks = []
    for axis, sizes in enumerate(array.chunks):
        if np.isnan(sizes).any():
            edge = np.moveaxis(blocks, axis, 0).reshape(len(sizes), -1)[:, 0]
            shapes = client.compute([block.shape for block in edge], sync=True)
            sizes = tuple(shape[axis] for shape in shapes)
        chunks.append(sizes)
    return type(array)(array.dask, array.name, tuple(chunks), meta=array)


def _row_blocks(client: Any, arrays: tuple[Any, ...], as_tuples: bool) -> list[Any]:
    if len(arrays) > 1 or np.isnan(arrays[0].shape[1:]).any():  # blocks must be matched or joined
        arrays = tuple(_with_known_chunks(client, array) for array in arrays)
    if len({array.shape[0] for array in arrays}) > 1:
        raise ValueError(f"shards have different numbers of rows: {[a.shape for a in arrays]}")
    whole_rows = [a.rechunk((arrays[0].chunks[0], *(-1,) * (a.ndim - 1))) for a in arrays]
    columns = [array.to_delayed().ravel().tolist() for array in whole_rows]
    if not as_tuples:
        return columns[0]
    return [dask.delayed(tuple)(list(blocks)) for blocks in zip(*columns, strict=True)]
