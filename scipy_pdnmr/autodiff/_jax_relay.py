"""Runs a task on the host within a compiled JAX program, without JAX in any callback.

A callback that runs JAX can wait for ever behind the program that called it. So here the program
does all the evaluating. It loops: a callback hands over the last answer and brings back the task's
next question. The task runs in a thread of its own, which waits between its questions.
"""

import threading
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from queue import SimpleQueue
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._linalg.arrays import Array

Ask = Callable[[str, np.ndarray], np.ndarray]  # a question's name and its table, to the answer
Task = Callable[[Ask, np.ndarray], np.ndarray]  # from its input, to a table

_BEGIN, _DONE = "begin", "done"


class _Abandoned(BaseException):
    """The program will answer no more."""


class _Talk:
    def __init__(self, task: Task) -> None:
        self.questions: SimpleQueue[Any] = SimpleQueue()
        self.answers: SimpleQueue[Any] = SimpleQueue()
        threading.Thread(target=self._work, args=(task,), name="pdnmr", daemon=True).start()

    def _work(self, task: Task) -> None:
        try:
            self.questions.put((_DONE, task(self._ask, self._answer())))
        except BaseException as error:
            self.questions.put((_DONE, error))

    def _ask(self, name: str, table: np.ndarray) -> np.ndarray:
        self.questions.put((name, table))
        return self._answer()

    def _answer(self) -> np.ndarray:
        if (answer := self.answers.get()) is None:
            raise _Abandoned
        return answer


class Relay:
    """Each of the `answers` takes the data and a table. All tables are like `table`."""

    def __init__(self, task: Task, answers: Mapping[str, Callable[..., Array]], table: Any) -> None:
        self._task, self._answers, self._table = task, answers, table
        self._names = [_BEGIN, *answers, _DONE]
        self._talks: dict[int, _Talk] = {}  # by a ticket, which serves for one answer
        self._tickets = count(1)

    def __call__(self, data: Any, given: Array) -> Array:
        shape, dtype = self._table.shape, self._table.dtype
        start = jnp.zeros(2, jnp.uint32), jnp.zeros(shape, dtype)  # a ticket and a question
        sent = start[0], jax.eval_shape(_bits, self._table)

        def turn(answer: Callable[..., Array], head: Array, table: Array) -> tuple[Array, Array]:
            found = answer(data, table).astype(dtype)
            exchange = partial(self._exchange, found.shape, sent[1].shape)
            head, bits = jax.pure_callback(exchange, sent, head, _bits(found))
            # The compiler of JAX 0.4 may abort on a branch that ends in the callback itself.
            return head, jax.lax.bitcast_convert_type(bits, dtype).reshape(shape)

        turns = [partial(turn, each) for each in (lambda *_: given, *self._answers.values())]
        return jax.lax.while_loop(
            lambda state: state[0][1] < len(turns),
            lambda state: jax.lax.switch(state[0][1].astype(jnp.int32), turns, *state),
            start,
        )[1]

    def _exchange(self, shape: Any, bits_shape: Any, head: Array, bits: Array) -> Any:
        ticket, dtype = int(np.asarray(head)[0]), self._table.dtype
        talk = self._talks.pop(ticket) if ticket else _Talk(self._task)
        try:
            talk.answers.put(np.array(bits).ravel().view(dtype).reshape(shape))
            name, table = talk.questions.get()
        except BaseException:
            talk.answers.put(None)
            raise
        if isinstance(table, BaseException):
            raise table
        ticket = next(self._tickets) % np.iinfo(np.uint32).max + 1
        if name != _DONE:
            self._talks[ticket] = talk
        head = np.array([ticket, self._names.index(name)], np.uint32)
        return head, table.astype(dtype).ravel().view(np.uint32).reshape(bits_shape)


def _bits(numbers: Array) -> Array:
    """JAX would round doubles in a callback, whose thread is outside a local 64-bit context."""
    return jax.lax.bitcast_convert_type(numbers.ravel(), jnp.uint32)
