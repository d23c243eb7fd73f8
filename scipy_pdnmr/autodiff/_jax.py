"""Derivatives from JAX."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from .._linalg.arrays import Array, Map
from ._keywords import Engine


class JaxEngine(Engine):
    def __init__(self, functions: list[Callable[[Any], Any]], x0: Any) -> None:
        if isinstance(x0, list | tuple) and all(isinstance(v, int | float) for v in x0):
            x0 = np.array(x0, dtype=float)
        self.x0, self._unravel = ravel_pytree(jax.tree.map(lambda a: jnp.asarray(a) * 1.0, x0))
        self._dtype = np.dtype(self.x0.dtype)
        if self._dtype != np.float64:
            warnings.warn(
                "JAX computes this problem in 32 bits, so the solver can reach about four digits "
                "instead of eight, and may stall on an ill-conditioned problem. For 64 bits, call "
                "jax.config.update('jax_enable_x64', True) before you create any array.",
                stacklevel=4,
            )
        self._flat = flat = [self._flattened(function) for function in functions]
        self.sizes = [jax.eval_shape(f, self.x0).shape[0] for f in flat]
        self._values = [jax.jit(f) for f in flat]
        self._matrices = [
            jax.jit((jax.jacrev if m <= self.x0.size else jax.jacfwd)(f))
            for f, m in zip(flat, self.sizes, strict=True)
        ]
        # A linearisation is a pytree of saved values, so it can pass between compiled functions.
        self._linearisations = [
            jax.jit(lambda x, f=f: (jax.linearize(f, x)[1], jax.vjp(f, x)[1])) for f in flat
        ]
        self._second = jax.jit(self._linearise_gradient)
        self._apply = jax.jit(lambda linear, u: linear(u))

    def _flattened(self, function: Callable[[Any], Any]) -> Map:
        return lambda x: ravel_pytree(function(self._unravel(x)))[0].astype(x.dtype)

    def _linearise_gradient(self, x: Array, weights: dict[int, Array]) -> Any:
        def lagrangian(y: Array) -> Array:
            return sum(w @ self._flat[i](y) for i, w in weights.items())

        return jax.linearize(jax.grad(lagrangian), x)[1]

    def array(self, values: Any) -> Array:
        # Compiled functions take NumPy arrays faster than jnp.asarray converts them.
        if isinstance(values, jax.Array):
            return values.astype(self._dtype)
        return np.array(values, dtype=self._dtype)

    def unflatten(self, x: Array) -> Any:
        return self._unravel(jnp.asarray(x))

    def value(self, i: int, x: Array) -> Array:
        return self._values[i](x)

    def matrix(self, i: int, x: Array) -> Array:
        return self._matrices[i](x)

    def products(self, i: int, x: Array) -> tuple[Map, Map]:
        forward, backward = self._linearisations[i](x)
        return lambda p: self._apply(forward, p), lambda u: self._apply(backward, u)[0]

    def hessian(self, x: Array, weights: dict[int, Array]) -> Map:
        linear = self._second(x, weights)
        return lambda p: self._apply(linear, p)
