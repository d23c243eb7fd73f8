"""A solve as a JAX function, with its own rule for the reverse mode."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from .._sensitivity.reading import Answer
from ._jax import JaxEngine, as_template
from ._keywords import Keywords, make_keywords
from ._layer import Layer


class JaxLayer(Layer):
    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        with jax.ensure_compile_time_eval():  # the layer may be made inside a compiled function
            self.x0 = as_template(self.x0)
            self._flat, self._unravel = ravel_pytree(self.x0)
        self._problems: dict[Any, Keywords] = {}  # compiled, for each shape of theta
        self._lock = threading.Lock()  # JAX may run callbacks at once, and they share an engine
        self._gradient = jax.jit(jax.grad(self._mixed, allow_int=True))
        self._solve = jax.custom_vjp(lambda theta: self._forward(theta)[0])
        self._solve.defvjp(self._forward, self._backward)

    def solve(self, theta: Any) -> Any:
        return self._unravel(self._solve(jax.tree.map(jnp.asarray, theta)))

    def _problem(self, theta: Any) -> Keywords:
        leaves, tree = jax.tree.flatten(theta)
        key = tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        if key not in self._problems:
            kind = partial(JaxEngine, data=(theta,))
            self._problems[key] = make_keywords(
                kind, self.fun, self.x0, self.eq, self.ineq, self.bounds, (), "auto", False
            )
        engine = self._problems[key]._engine
        assert isinstance(engine, JaxEngine)
        engine.data = (theta,)
        return self._problems[key]

    def _rows(self, x: Any, theta: Any) -> Any:
        rows = [c(self._unravel(x), theta) for c in self.constraints]
        return ravel_pytree(rows)[0].astype(x.dtype)

    def _mixed(self, theta: Any, x: Any, v: Any, d: Any, y: Any) -> Any:
        def lagrangian(z: Any) -> Any:
            return jnp.sum(self.fun(self._unravel(z), theta)) + v @ self._rows(z, theta)

        return d @ jax.grad(lagrangian)(x) + y @ self._rows(x, theta)

    def pull(self, theta: Any, x: Any, v: Any, d: Any, y: Any) -> list[np.ndarray]:
        found = self._gradient(theta, *(a.astype(self._flat.dtype) for a in (x, v, d, y)))
        return [np.asarray(leaf) for leaf in jax.tree.leaves(found) if _is_real(leaf)]

    def _forward(self, theta: Any) -> tuple[Any, Any]:
        flat = self._flat
        size = (jax.eval_shape(self._rows, flat, theta).size + flat.size,)
        shapes = Answer(*map(jax.ShapeDtypeStruct, (flat.shape, size, size), [flat.dtype] * 3))

        def on_host(theta: Any) -> Answer:
            with self._lock:
                return Answer(*(a.astype(flat.dtype) for a in self.forward(self._problem(theta))))

        answer = _call(on_host, shapes, theta)
        return answer.x, (theta, answer)

    def _backward(self, saved: Any, w: Any) -> tuple[Any]:
        def on_host(theta: Any, answer: Answer, w: Any) -> list[np.ndarray]:
            x, v, active, w = (np.asarray(a, dtype=float) for a in (*answer, w))
            with self._lock:
                return self.backward(self._problem(theta), theta, Answer(x, v, active > 0), w)

        leaves, tree = jax.tree.flatten(saved[0])
        shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in leaves if _is_real(a)]
        found = iter(_call(on_host, shapes, *saved, w))
        return (tree.unflatten([next(found) if _is_real(a) else None for a in leaves]),)


def _is_real(leaf: Any) -> bool:
    return bool(jnp.issubdtype(leaf.dtype, jnp.floating))


def _call(function: Callable[..., Any], shapes: Any, *args: Any) -> Any:
    """Directly where nothing is being traced, since a callback changes the type of an error."""
    if any(isinstance(a, jax.core.Tracer) for a in (jnp.add(0, 0), *jax.tree.leaves(args))):
        return jax.pure_callback(function, shapes, *args, vmap_method="sequential")
    return jax.tree.map(jnp.asarray, function(*args))
