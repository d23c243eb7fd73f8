"""A solve as a JAX function, with its own rule for the reverse mode."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from .._linalg.arrays import Array
from .._sensitivity.reading import Answer
from ._jax import as_template, warn_of_32_bits
from ._jax_program import AskingEngine, Program
from ._jax_relay import Ask, Relay, Task
from ._jax_traces import signature
from ._keywords import Keywords
from ._layer import FIRST_ORDER, Adjoint, Layer

_MOST_PROGRAMS = 16  # a captured number that changes at each call makes a new one each time


class JaxLayer(Layer):
    """Each call traces the functions once. Both passes use that trace, and what it captured."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        with jax.ensure_compile_time_eval():  # the layer may be made inside a compiled function
            template = as_template(self.x0)
            self._flat, self._unravel = ravel_pytree(template)
        if not self._flat.size:
            raise ValueError("x0 has no parameters to optimise")
        # The host must touch no array of JAX's. The values of x0 reach it with each solve.
        self.x0 = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), template)
        self.bounds = jax.tree.map(_for_host, self.bounds)
        self._solves: dict[Any, _Solve] = {}

    def solve(self, theta: Any) -> Any:
        leaves, tree = jax.tree.flatten(jax.tree.map(jnp.asarray, theta))

        def trace(function: Callable[..., Any]) -> Any:
            def flat(x: Array, *parts: Array) -> list[Array]:
                return jax.tree.leaves(function(self._unravel(x), tree.unflatten(parts)))

            return jax.make_jaxpr(flat)(self._flat, *leaves)

        traces = [trace(function) for function in self.functions if function is not None]
        data = [_frozen(part) for each in traces for part in each.consts] + leaves
        key = tuple(map(signature, traces))
        if (solve := self._solves.pop(key, None)) is None:
            warn_of_32_bits(self.x0, stacklevel=3)
            solve = _Solve(
                self, Program(traces, data, self.x0, np.zeros(self._flat.shape, self._flat.dtype))
            )
        if None not in key:
            self._solves = dict([*self._solves.items(), (key, solve)][-_MOST_PROGRAMS:])
        return self._unravel(solve.function(data, self._flat))


def _for_host(leaf: Any) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf


def _frozen(captured: Any) -> Array:
    return captured if isinstance(captured, jax.Array) else jnp.array(captured)


class _Solve:
    def __init__(self, layer: Layer, program: Program) -> None:
        self._layer, self._program = layer, program
        self._problem(lambda name, table: table)  # so that bad input is refused as it is traced
        self._compiled = {name: jax.jit(answer) for name, answer in program.answers.items()}
        self._forward = self._runner(self._solved, {})
        self._backward_for = cache(self._backward_for_these)
        self.function = jax.custom_vjp(lambda data, x0: self._forward(data, x0)[0, : program.n])
        self.function.defvjp(self._saving, self._pulling, symbolic_zeros=True)

    def _problem(self, ask: Ask) -> Keywords:
        return self._layer.problem(lambda *_: AskingEngine(self._program, ask))

    def _solved(self, ask: Ask, x0: np.ndarray) -> np.ndarray:
        problem = self._problem(ask)
        problem["x0"] = x0.astype(float)
        return self._program.tabled(*self._layer.forward(problem))

    def _weighed(self, ask: Ask, given: np.ndarray) -> np.ndarray:
        """`given` is the table of the answer, and below it w."""
        (x, v, active, w), program = given.astype(float), self._program
        answer = Answer(x[: program.n], v[:-1], active[:-1] > 0)
        adjoint = Adjoint(self._layer, self._problem(ask), answer)

        def table(u: np.ndarray) -> np.ndarray:
            return program.tabled(adjoint.x, u, np.append([1.0], adjoint.v))

        return table(adjoint.weights(w[: program.n], lambda u: ask("reach", table(u))))

    def _saving(self, primals: list[Any], x0: Any) -> tuple[Array, Any]:
        data = [jnp.asarray(each.value) for each in primals]
        moves = (
            each.perturbed and jnp.issubdtype(jnp.result_type(each.value), jnp.inexact)
            for each in primals
        )
        # Residuals must be arrays, so the choice travels as the keys of a tree without leaves.
        learnt = {k: None for k, is_learnt in enumerate(moves) if is_learnt}
        answer = self._forward(data, x0.value)
        return answer[0, : self._program.n], (data, answer, learnt)

    def _pulling(self, saved: Any, w: Array) -> tuple[list[Any], None]:
        (data, answer, learnt), found = saved, {}
        if learnt and not isinstance(w, SymbolicZero):
            weigh, pull = self._backward_for(tuple(learnt))
            given = jnp.vstack([answer, jnp.pad(w, (0, answer.shape[1] - w.size))])
            found = dict(zip(learnt, pull(data, weigh(data, given)), strict=True))
        return [found.get(k) for k in range(len(data))], None

    def _backward_for_these(self, learnt: tuple[int, ...]) -> tuple[Callable[..., Any], ...]:
        pull = jax.jit(partial(self._program.pulled, learnt))

        def reach(data: list[Array], table: Array) -> Array:
            return jnp.stack([abs(part).max(initial=0.0) for part in pull(data, table)])

        return self._runner(self._weighed, {"reach": jax.jit(reach)}), pull

    def _runner(self, task: Task, more: Mapping[str, Any]) -> Callable[[Any, Any], Array]:
        """It runs the task directly where nothing is traced, so that an error keeps its type."""
        answers = self._compiled | dict(more)
        relayed = jax.custom_jvp(
            jax.jit(sequential_vmap(Relay(task, answers, self._program.table).__call__))
        )
        relayed.defjvp(_refuse)  # or JAX would take the relay for a constant

        def run(data: list[Array], given: Array) -> Array:
            if any(isinstance(a, jax.core.Tracer) for a in (jnp.add(0, 0), given, *data)):
                return relayed(data, given)
            found = task(
                lambda name, table: np.asarray(answers[name](data, table)), np.asarray(given)
            )
            return jnp.asarray(found)

        return run


def _refuse(*_: Any) -> Any:
    raise ValueError(FIRST_ORDER)
