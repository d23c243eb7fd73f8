"""An engine's derivatives as SciPy operators."""

from collections.abc import Callable
from typing import Any

from scipy.sparse.linalg import LinearOperator

from .._linalg.arrays import Array, Map, lazy
from ._engine import Engine


class Operator(LinearOperator):
    """A SciPy operator that lets device arrays pass."""

    def __init__(self, engine: Engine, shape: tuple[int, int], maps: Callable[[], Any]) -> None:
        super().__init__(float, shape)
        self.engine, self._make = engine, maps

    @lazy
    def _maps(self) -> tuple[Map, Map]:
        return self._make()

    def _matvec(self, p: Array) -> Array:
        return self.engine.call(self._maps[0], p.reshape(-1))

    def _rmatvec(self, u: Array) -> Array:
        return self.engine.call(self._maps[1], u.reshape(-1))

    def matvec(self, x: Array) -> Array:
        return self._matvec(x) if getattr(x, "ndim", 0) == 1 else super().matvec(x)

    def rmatvec(self, x: Array) -> Array:
        return self._rmatvec(x) if getattr(x, "ndim", 0) == 1 else super().rmatvec(x)


def hessian(engine: Engine, x: Any, weights: dict[int, Any]) -> Operator:
    """Of a weighted sum of the engine's functions. It linearises at its first product."""
    x, weights = engine.array(x), {i: engine.array(w) for i, w in weights.items()}
    return Operator(engine, x.shape * 2, lambda: (engine.hessian(x, weights),) * 2)
