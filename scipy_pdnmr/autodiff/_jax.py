"""Derivatives from JAX."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from .._derivatives.returns import precision
from .._linalg.arrays import Array, Map
from ._engine import Engine


def as_template(x0: Any) -> Any:
    if isinstance(x0, list | tuple) and all(isinstance(v, int | float) for v in x0):
        x0 = np.array(x0, dtype=float)
    return jax.tree.map(lambda a: jnp.asarray(a) * 1.0, x0)


def warn_of_32_bits(template: Any, stacklevel: int) -> None:
    if precision(jax.tree.leaves(template)):
        warnings.warn(
            "JAX computes this problem in 32 bits, so the solver can reach about four digits "
            "instead of eight, and may stall on an ill-conditioned problem. For 64 bits, call "
            "jax.config.update('jax_enable_x64', True) before you create any array, and make "
            "every part of x0 float64.",
            stacklevel=stacklevel,
        )


def children(tree: Any) -> dict[Any, Any] | None:
    pairs = jax.tree_util.tree_flatten_with_path(tree, lambda node: node is not tree)[0]
    if pairs and not pairs[0][0]:
        return None
    return {_plain_key(path[0]): child for path, child in pairs}


def jacobian_of(
    function: Callable[..., Array], m: int, x: Array, *others: Any
) -> Callable[..., Array]:
    """In the better mode, unless it has one alone, as odeint and while_loop do."""
    modes = [jax.jit(mode(function)) for mode in (jax.jacrev, jax.jacfwd)]
    best, other = modes if m <= x.size else modes[::-1]
    return next((mode for mode in (best, other) if works(partial(mode.lower, x, *others))), best)


class JaxEngine(Engine):
    def __init__(self, functions: dict[str, Callable[..., Any]], x0: Any) -> None:
        self.template = as_template(x0)
        self.x0, self._unravel = ravel_pytree(self.template)
        if not self.x0.size:
            raise ValueError("x0 has no parameters to optimise")
        self._dtype = np.dtype(self.x0.dtype)
        leaves = jax.tree.leaves(self.template)
        warn_of_32_bits(self.template, stacklevel=5)
        shapes = [jax.tree.leaves(jax.eval_shape(f, self.template)) for f in functions.values()]
        self.sizes = [sum(part.size for part in parts) for parts in shapes]
        self.eps = [precision(leaves + parts) for parts in shapes]
        self._flat = flat = [self._flattened(function) for function in functions.values()]
        self._values = [jax.jit(f) for f in flat]
        # A linearisation is a pytree of saved values, so it can pass between compiled functions.
        self._linearisations = [jax.jit(partial(_linearise, f)) for f in flat]
        self._second = jax.jit(self._linearise_gradient)
        self._apply = jax.jit(lambda linear, u: linear(u))
        self._matrices: dict[int, Callable[..., Array]] = {}

    def _flattened(self, function: Callable[..., Any]) -> Callable[..., Array]:
        return lambda x: ravel_pytree(function(self._unravel(x)))[0].astype(x.dtype)

    def _linearise_gradient(self, x: Array, weights: dict[int, Array]) -> Any:
        def lagrangian(y: Array) -> Array:
            return sum(w @ self._flat[i](y) for i, w in weights.items())

        return jax.linearize(jax.grad(lagrangian), x)[1]

    def children(self, tree: Any) -> dict[Any, Any] | None:
        return children(tree)

    def examine(self, lower: np.ndarray, upper: np.ndarray) -> list[bool]:
        # JAX raises where it has no derivative. It keeps these traces for the run itself.
        def is_curved(*which: int) -> bool:
            weights = {i: np.zeros(self.sizes[i], self._dtype) for i in which}
            return works(lambda: self._lower(self._second.eval_shape(self.x0, weights)))

        every = range(len(self.sizes))
        return [True for _ in every] if is_curved(*every) else [is_curved(i) for i in every]

    def _lower(self, linear: Any) -> None:
        """A custom_vjp linearises without complaint, and fails only on its way to the compiler."""
        self._apply.lower(linear, self.x0)

    def has_forward(self, i: int) -> bool:
        return works(lambda: self._lower(self._linearisations[i].eval_shape(self.x0)[0]))

    def has_reverse(self, i: int) -> bool:
        return works(partial(jax.eval_shape, jax.grad(lambda x: self._flat[i](x).sum()), self.x0))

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
        if i not in self._matrices:
            self._matrices[i] = jacobian_of(self._flat[i], self.sizes[i], x)
        return self._matrices[i](x)

    def products(self, i: int, x: Array) -> tuple[Map, Map]:
        forward, backward = self._linearisations[i](x)
        return lambda p: self._apply(forward, p), lambda u: self._apply(backward, u)[0]

    def hessian(self, x: Array, weights: dict[int, Array]) -> Map:
        linear = self._second(x, weights)
        return lambda p: self._apply(linear, p)


def _linearise(function: Callable[..., Array], x: Array) -> tuple[Any, Any]:
    return jax.linearize(function, x)[1], jax.vjp(function, x)[1]


def works(attempt: Callable[[], Any]) -> bool:
    try:
        attempt()
    except Exception:  # the type depends on the operation that has no rule
        return False
    return True


def _plain_key(entry: Any) -> Any:
    """The index, key or attribute name in one step of a pytree's path."""
    return next((getattr(entry, a) for a in ("key", "idx", "name") if hasattr(entry, a)), entry)
