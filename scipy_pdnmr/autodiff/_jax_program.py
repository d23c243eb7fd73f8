"""A layer's functions as they were traced, and the questions that the host may put to them.

A question comes with a table of three rows: x, a vector, and the weights of the functions' values.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from .._derivatives.returns import precision
from .._linalg.arrays import Array, Map
from .._run.plan import Budget
from ._engine import Engine
from ._jacobian import is_small
from ._jax import children, jacobian_of, works
from ._jax_relay import Ask


class Program:
    """`data` lists what each trace has captured, and then the leaves of theta."""

    def __init__(self, traces: list[Any], data: list[Array], template: Any, x0: np.ndarray) -> None:
        self.template, self.x0, self.n = template, x0, x0.size
        self.sizes = [sum(part.size for part in trace.out_avals) for trace in traces]
        self.eps = [precision(jax.tree.leaves(template) + trace.out_avals) for trace in traces]
        self.table = jax.ShapeDtypeStruct((3, self.n + sum(self.sizes)), x0.dtype)
        self._rows = [slice(*pair) for pair in pairwise(accumulate(self.sizes, initial=0))]
        ends = list(accumulate((len(trace.consts) for trace in traces), initial=0))
        self._functions = [
            partial(_evaluate, trace.jaxpr, slice(*pair), ends[-1])
            for trace, pair in zip(traces, pairwise(ends), strict=True)
        ]
        self._shapes = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in data]
        self.curved = [self._compiles(partial(self._product, [i])) for i in range(len(traces))]
        self.answers: dict[str, Callable[..., Array]] = {}
        for i in range(len(traces)):
            self._add_first_order(i)
        curved = [i for i, has_second in enumerate(self.curved) if has_second]
        # One question for a small matrix costs less than one for each of its columns.
        name, answer = (
            ("hessian", self._hessian) if Budget(self.n).programmes else ("product", self._product)
        )
        self.answers[name] = partial(answer, curved)

    def _compiles(self, answer: Callable[..., Array]) -> bool:
        return works(lambda: jax.jit(answer).lower(self._shapes, self.table))

    def _add_first_order(self, i: int) -> None:
        """A program sets memory aside for each answer, so a large matrix is the last resort."""
        function, n, m = self._functions[i], self.n, self.sizes[i]

        def push(data: Any, table: Array) -> Array:
            return jax.jvp(lambda x: function(x, data), (table[0, :n],), (table[1, :n],))[1]

        def pull(data: Any, table: Array) -> Array:
            return jax.vjp(lambda x: function(x, data), table[0, :n])[1](table[1, :m])[0]

        self.answers[f"value {i}"] = lambda data, table: function(table[0, :n], data)
        if not is_small(m, n) and self._compiles(pull):
            self.answers[f"pull {i}"] = pull
            self.answers |= {f"push {i}": push} if self._compiles(push) else {}
        else:
            x = jax.ShapeDtypeStruct((n,), self.x0.dtype)
            matrix = jacobian_of(function, m, x, self._shapes)
            self.answers[f"matrix {i}"] = lambda data, table: matrix(table[0, :n], data)

    def _second(
        self, which: list[int], data: Any, table: Array, use: Callable[[Map], Array]
    ) -> Any:
        """A function without weight is left out, since it may be undefined at x."""

        def term(i: int) -> Array:
            gradient = jax.grad(lambda x: table[2, self._rows[i]] @ self._functions[i](x, data))
            return use(jax.linearize(gradient, table[0, : self.n])[1])

        total = use(jnp.zeros_like)
        for i in which:
            counts = table[2, self._rows[i]].any()
            total += jax.lax.cond(counts, partial(term, i), partial(jnp.zeros_like, total))
        return total

    def _product(self, which: list[int], data: Any, table: Array) -> Array:
        return self._second(which, data, table, lambda product: product(table[1, : self.n]))

    def _hessian(self, which: list[int], data: Any, table: Array) -> Array:
        units = jnp.eye(self.n, dtype=table.dtype)
        return self._second(which, data, table, lambda product: jax.lax.map(product, units))

    def pulled(self, learnt: tuple[int, ...], data: list[Array], table: Array) -> list[Array]:
        """The gradient of the conditions, weighed by the table's vector, in some of the data."""
        x, u, weights = table[0, : self.n], table[1, :-1], table[2, : -self.n]

        def weighed(chosen: list[Array]) -> Array:
            new = dict(zip(learnt, chosen, strict=True))
            moved = [new.get(k, part) for k, part in enumerate(data)]
            values, back = jax.vjp(
                lambda z: jnp.concatenate([f(z, moved) for f in self._functions]), x
            )
            return u @ jnp.concatenate([back(weights)[0], values[1:]])

        return jax.grad(weighed)([data[k] for k in learnt])

    def tabled(self, *rows: Any) -> np.ndarray:
        table = np.zeros(self.table.shape, self.table.dtype)
        for place, row in zip(table, rows, strict=False):
            place[: len(row)] = row
        return table


def _evaluate(jaxpr: Any, captured: slice, theta: int, x: Array, data: list[Array]) -> Array:
    values = jax.core.eval_jaxpr(jaxpr, data[captured], x, *data[theta:])
    return ravel_pytree(values)[0].astype(x.dtype)


class AskingEngine(Engine):
    """The host's side of a program. It never runs JAX."""

    def __init__(self, program: Program, ask: Ask) -> None:
        self.x0, self.template = program.x0, program.template
        self.sizes, self.eps = program.sizes, program.eps
        self._program, self._ask = program, ask

    def _asked(self, name: str, *rows: Any) -> np.ndarray:
        return self._ask(name, self._program.tabled(*rows))

    def children(self, tree: Any) -> dict[Any, Any] | None:
        return children(tree)

    def examine(self, lower: np.ndarray, upper: np.ndarray) -> list[bool]:
        return self._program.curved

    def has_forward(self, i: int) -> bool:
        return f"push {i}" in self._program.answers

    def has_reverse(self, i: int) -> bool:
        return f"pull {i}" in self._program.answers

    def array(self, values: Any) -> Array:
        return np.array(values, dtype=self.x0.dtype)

    def unflatten(self, x: Array) -> Any:
        return x

    def value(self, i: int, x: Array) -> Array:
        return self._asked(f"value {i}", x)

    def matrix(self, i: int, x: Array) -> Array:
        if not self.has_reverse(i):
            return self._asked(f"matrix {i}", x)
        m = self.sizes[i]
        return np.array([self._asked(f"pull {i}", x, np.eye(1, m, k)[0]) for k in range(m)])

    def products(self, i: int, x: Array) -> tuple[Map, Map]:
        return partial(self._asked, f"push {i}", x), partial(self._asked, f"pull {i}", x)

    def hessian(self, x: Array, weights: dict[int, Array]) -> Map:
        every = np.concatenate([weights.get(i, np.zeros(m)) for i, m in enumerate(self.sizes)])
        if "hessian" in self._program.answers:
            return self._asked("hessian", x, (), every).__matmul__
        return lambda p: self._asked("product", x, p, every)
