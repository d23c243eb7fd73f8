"""Objectives that are sums over shards of data, evaluated on a Dask cluster."""

from ._objective import ShardedObjective, ShardLostError

__all__ = ["ShardLostError", "ShardedObjective"]
