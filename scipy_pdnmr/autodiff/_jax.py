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


class JaxEngine(Engine):
    """`data` holds further arguments of the functions, which may change without a new compile."""

    def __init__(self, functions: dict[str, Callable[..., Any]], x0: Any, data: Any = ()) -> None:
        self.template, self.data = as_template(x0), data
        self.x0, self._unravel = ravel_pytree(self.template)
        if not self.x0.size:
            raise ValueError("x0 has no parameters to optimise")
        self._dtype = np.dtype(self.x0.dtype)
        leaves = jax.tree.leaves(self.template)
        if precision(leaves):
            warnings.warn(
                "JAX computes this problem in 32 bits, so the solver can reach about four digits "
                "instead of eight, and may stall on an ill-conditioned problem. For 64 bits, call "
                "jax.config.update('jax_enable_x64', True) before you create any array, and make "
                "every part of x0 float64.",
                stacklevel=4,
            )
        shapes = [
            jax.tree.leaves(jax.eval_shape(f, self.template, *data)) for f in functions.values()
        ]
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
        return lambda x, data: ravel_pytree(function(self._unravel(x), *data))[0].astype(x.dtype)

    def _linearise_gradient(self, x: Array, weights: dict[int, Array], data: Any) -> Any:
        def lagrangian(y: Array) -> Array:
            return sum(w @ self._flat[i](y, data) for i, w in weights.items())

        return jax.linearize(jax.grad(lagrangian), x)[1]

    def children(self, tree: Any) -> dict[Any, Any] | None:
        pairs = jax.tree_util.tree_flatten_with_path(tree, lambda node: node is not tree)[0]
        if pairs and not pairs[0][0]:
            return None
        return {_plain_key(path[0]): child for path, child in pairs}

    def examine(self, lower: np.ndarray, upper: np.ndarray) -> list[bool]:
        # JAX raises where it has no derivative. It keeps these traces for the run itself.
        def works(*which: int) -> bool:
            weights = {i: np.zeros(self.sizes[i], self._dtype) for i in which}
            return _works(lambda: self._lower(self._second.eval_shape(self.x0, weights, self.data)))

        every = range(len(self.sizes))
        return [True for _ in every] if works(*every) else [works(i) for i in every]

    def _lower(self, linear: Any) -> None:
        """A custom_vjp linearises without complaint, and fails only on its way to the compiler."""
        self._apply.lower(linear, self.x0)

    def has_forward(self, i: int) -> bool:
        return _works(
            lambda: self._lower(self._linearisations[i].eval_shape(self.x0, self.data)[0])
        )

    def has_reverse(self, i: int) -> bool:
        return _works(
            partial(jax.eval_shape, jax.grad(lambda x: self._flat[i](x, self.data).sum()), self.x0)
        )

    def array(self, values: Any) -> Array:
        # Compiled functions take NumPy arrays faster than jnp.asarray converts them.
        if isinstance(values, jax.Array):
            return values.astype(self._dtype)
        return np.array(values, dtype=self._dtype)

    def unflatten(self, x: Array) -> Any:
        return self._unravel(jnp.asarray(x))

    def value(self, i: int, x: Array) -> Array:
        return self._values[i](x, self.data)

    def matrix(self, i: int, x: Array) -> Array:
        if i not in self._matrices:
            modes = [jax.jit(mode(self._flat[i])) for mode in (jax.jacrev, jax.jacfwd)]
            best, other = modes if self.sizes[i] <= self.x0.size else modes[::-1]
            # odeint has only the reverse mode, and while_loop only the forward one.
            usable = (mode for mode in (best, other) if _works(partial(mode.lower, x, self.data)))
            self._matrices[i] = next(usable, best)
        return self._matrices[i](x, self.data)

    def products(self, i: int, x: Array) -> tuple[Map, Map]:
        forward, backward = self._linearisations[i](x, self.data)
        return lambda p: self._apply(forward, p), lambda u: self._apply(backward, u)[0]

    def hessian(self, x: Array, weights: dict[int, Array]) -> Map:
        linear = self._second(x, weights, self.data)
        return lambda p: self._apply(linear, p)


def _linearise(function: Callable[..., Array], x: Array, data: Any) -> tuple[Any, Any]:
    of_x = partial(function, data=data)
    return jax.linearize(of_x, x)[1], jax.vjp(of_x, x)[1]


def _works(attempt: Callable[[], Any]) -> bool:
    try:
        attempt()
    except Exception:  # the type depends on the operation that has no rule
        return False
    return True


def _plain_key(entry: Any) -> Any:
    """The index, key or attribute name in one step of a pytree's path."""
    return next((getattr(entry, a) for a in ("key", "idx", "name") if hasattr(entry, a)), entry)
