"""Chooses the form of a constraint's Jacobian: dense, sparse or an operator."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._derivatives.sparsity.recovery import Recovery
from .._linalg.arrays import Map
from ._engine import Engine, is_on_host
from ._operators import Operator

_FEW_ROWS = 256  # one batched pass gives this many rows faster than a solver uses products
_FEW_ENTRIES = 100_000  # a dense matrix of this size is factorised in milliseconds
_ROUNDINGS = 4  # the error of an exact product, in units of the machine epsilon


def is_small(m: int, n: int) -> bool:
    return m <= _FEW_ROWS or m * n <= _FEW_ENTRIES


class Jacobian:
    """The `jac` of function number i."""

    def __init__(self, engine: Engine, i: int, form: str) -> None:
        self._engine, self._i = engine, i
        self._shape = m, n = engine.sizes[i], engine.x0.shape[0]
        small = is_small(m, n)
        self._recovery: Recovery | None = None
        self._dense = form == "matrix" or (form == "auto" and small) or not engine.has_reverse(i)
        if self._dense:
            return
        # Without forward products there is no operator, but the transpose can still be recovered.
        self._dense = not engine.has_forward(i)
        if form == "auto":
            accuracy = _ROUNDINGS * max(engine.eps[i], float(np.finfo(float).eps))
            self._recovery = Recovery((n, m) if self._dense else (m, n), accuracy)

    def __call__(self, x: Any) -> Any:
        engine, i = self._engine, self._i
        at = engine.array(x)
        make: Callable[[], Any] = partial(engine.products, i, at)
        # Sparse factorisations run on the host, so a device gains nothing from the entries.
        if self._recovery is not None and not self._recovery.gave_up and is_on_host(x):
            maps = make()
            if (matrix := self._sparse(self._recovery, *maps)) is not None:
                return matrix
            make = partial(tuple, maps)
        if self._dense:
            return engine.call(partial(engine.matrix, i), x)
        return Operator(engine, self._shape, make)

    def _sparse(self, recovery: Recovery, forward: Map, backward: Map) -> Any:
        forward, backward = (partial(self._engine.call, f) for f in (forward, backward))
        matrix = recovery(backward) if self._dense else recovery(forward, backward)
        if matrix is None:
            return None
        # A copy, since the caller may change the index arrays that the recovery keeps.
        return matrix.T.tocsr() if self._dense else matrix.copy()
