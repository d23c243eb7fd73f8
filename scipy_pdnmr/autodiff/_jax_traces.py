"""Tells whether two traces are the same function, so that one compiled program can serve both."""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_ADDRESS = re.compile("0x[0-9a-f]+")


def signature(trace: Any) -> Any:
    """Equal for equal functions of their arguments and of `trace.consts`; None if none can tell.

    The text of a trace leaves out its custom rules, and the arrays within inner compiled functions.
    """
    traces = [trace]
    if "custom_" in (text := str(trace.jaxpr)):
        with suppress(Exception):  # without a reverse mode the layer has no gradient to get wrong
            traces.append(_with_reverse_mode(trace))
            text += str(traces[-1].jaxpr)
    arrays = [a for each in traces for a in _hidden(each.jaxpr)]
    arrays += [a for each in traces[1:] for a in each.consts]
    with suppress(TypeError):  # from an array that is traced, or is a random key
        digests = [hashlib.sha256(np.asarray(a).tobytes()).digest() for a in arrays]
        return None if "callback" in text else (_ADDRESS.sub("", text), *digests)
    return None


def _with_reverse_mode(trace: Any) -> Any:
    def pulled(*every: Any) -> Any:
        def total(moved: dict[int, Any]) -> Any:
            parts, k = [moved.get(i, a) for i, a in enumerate(every)], len(trace.consts)
            return sum(map(jnp.sum, jax.core.eval_jaxpr(trace.jaxpr, parts[:k], *parts[k:])), 0.0)

        inexact = {i: a for i, a in enumerate(every) if jnp.issubdtype(a.dtype, jnp.inexact)}
        return jax.grad(total)(inexact)

    given = (each.aval for each in (*trace.jaxpr.constvars, *trace.jaxpr.invars))
    return jax.make_jaxpr(pulled)(*(jax.ShapeDtypeStruct(a.shape, a.dtype) for a in given))


def _hidden(part: Any) -> Iterator[Any]:
    """The constants of the traces within a trace, or within the parameters of an operation."""
    if hasattr(part, "consts"):
        yield from part.consts
        part = part.jaxpr
    if hasattr(part, "eqns"):
        part = [value for equation in part.eqns for value in equation.params.values()]
    for item in part if isinstance(part, list | tuple) else ():
        yield from _hidden(item)
