"""An engine's derivatives as SciPy operators."""

from collections.abc import Callable
from typing import Any

from scipy.sparse.linalg import LinearOperator

from .._derivatives.functions import Fusable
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


class Hessian(Operator, Fusable):
    """Linearises at its first product, so that the parts of a Lagrangian can be joined before."""

    def __init__(self, engine: Engine, x: Array, weights: dict[int, Array]) -> None:
        super().__init__(engine, x.shape * 2, lambda: (engine.hessian(x, weights),) * 2)
        self.x, self.weights = x, weights

    def fuse(self, other: Any) -> "Hessian | None":
        if not isinstance(other, Hessian) or other.engine is not self.engine:
            return None
        if self.weights.keys() & other.weights.keys():
            return None
        return Hessian(self.engine, self.x, self.weights | other.weights)
