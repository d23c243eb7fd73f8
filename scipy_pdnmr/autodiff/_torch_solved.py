"""One solved problem in PyTorch, with every graph that its gradient will need.

They are built at once. By the backward pass, data that the functions capture may have changed.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch

from .._derivatives.returns import precision
from .._linalg.arrays import Array, to_host
from ._audit import Audit
from ._layer import Adjoint, Layer
from ._torch import CUTS, TorchEngine
from ._torch_modes import own_graphs
from ._torch_trees import rebuild, sources


class Solved:
    """`parts` are the leaves of theta, whose form is `nest`. Some are `wanted` in the gradient."""

    def __init__(self, layer: Layer, nest: Any, parts: list[Array], wanted: list[bool]) -> None:
        self._wanted = wanted
        self._adjoint: Adjoint | None = None
        with own_graphs():
            # A copy, since an optimiser may step the parameters before the backward pass.
            self._parts = [part.detach().clone() for part in parts]
            self._theta = theta = _Theta(nest, self._parts)
            problem = layer.problem(lambda functions, x0: TorchEngine(theta.bound(functions), x0))
            assert isinstance(problem._engine, TorchEngine)
            self.engine, answer = problem._engine, layer.forward(problem)
            self.x = self.engine.array(answer.x)
            if any(wanted):
                try:
                    self._prepare(Adjoint(layer, problem, answer))
                except Exception as fault:  # the solution is good all the same
                    self._fault = fault

    def _prepare(self, adjoint: Adjoint) -> None:
        self._at = self.engine.array(adjoint.x), self.engine.array(adjoint.v)
        self._learnt = [part.clone().requires_grad_() for part in self._chosen(self._parts)]
        self._conditions = self._conditions_at(self._learnt)
        if self._is_cut():
            raise ValueError(
                "The problem changes with theta in a way that its graph does not show, so the "
                f"gradient would be wrong. Look for {CUTS}. Detach a part of theta that is meant "
                "to get no gradient before you pass it."
            )
        self._adjoint = adjoint

    def _chosen(self, parts: list[Array]) -> list[Array]:
        return [part for part, wanted in zip(parts, self._wanted, strict=True) if wanted]

    def _conditions_at(self, learnt: list[Array]) -> Array:
        new = iter(learnt)
        parts = [
            next(new) if wanted else a for a, wanted in zip(self._parts, self._wanted, strict=True)
        ]
        with self._theta.replaced(parts):
            return self.engine.conditions(*self._at)

    def _pulled(self, conditions: Array, learnt: list[Array], u: np.ndarray) -> list[Array]:
        if not conditions.requires_grad:
            return [torch.zeros_like(part) for part in learnt]
        weights = self.engine.array(u)
        return list(
            torch.autograd.grad(
                conditions, learnt, weights, retain_graph=True, materialize_grads=True
            )
        )

    def _is_cut(self) -> bool:
        eps = max(precision([part.real for part in self._learnt]), *self.engine.eps)
        # Functions of a symmetric matrix may read one triangle, and give a gradient for both.
        mirrored = [_is_symmetric(part.detach()) for part in self._learnt]

        def graph(flat: np.ndarray) -> tuple[Array, list[Array]]:
            learnt = _shaped(flat, self._learnt)
            pairs = zip(learnt, mirrored, strict=True)
            return self._conditions_at([(a + a.mH) / 2 if m else a for a, m in pairs]), learnt

        start = _flat(self._learnt)
        # An error shows a point outside the functions' domain, where nothing is known.
        with suppress(Exception), np.errstate(all="ignore"):
            audit = Audit(start, np.full(start.size, -np.inf), np.full(start.size, np.inf))
            return audit.finds_loss(
                lambda flat: _flat([graph(flat)[0]]),
                lambda flat, u: _flat(self._pulled(*graph(flat), u)),
                eps,
            )
        return False

    def warn_of_captured(self, parts: list[Array]) -> None:
        """Of a tensor behind theta that the functions also reach by another way."""
        if self._adjoint is None:
            return
        captured = sources(self._conditions) - {*map(id, self._learnt)}
        if len(captured) > 1 and any(captured & (sources(a) | {id(a)}) for a in parts):  # x is one
            warnings.warn(
                "The layer's functions use a tensor behind theta beside their argument. That use "
                "gets no gradient: pass the tensor in theta, or detach it.",
                stacklevel=5,
            )

    def gradients(self, w: Array) -> list[Array]:
        """Of w.x, in the parts that are wanted."""
        if self._adjoint is None:
            raise self._fault

        def reach(u: np.ndarray) -> np.ndarray:
            found = self._pulled(self._conditions, self._learnt, u)
            return np.array([abs(_flat([part])).max(initial=0.0) for part in found])

        u = self._adjoint.weights(to_host(w.double()), reach)
        return self._pulled(self._conditions, self._learnt, u)


class _Theta:
    """The value that the functions get as their second argument."""

    def __init__(self, nest: Any, parts: list[Array]) -> None:
        self._value = rebuild(nest, iter(parts))

    def bound(self, functions: dict[str, Callable[..., Any]]) -> dict[str, Any]:
        return {name: lambda x, f=f: f(x, self._value) for name, f in functions.items()}

    @contextmanager
    def replaced(self, parts: list[Array]) -> Iterator[None]:
        before, self._value = self._value, rebuild(self._value, iter(parts))
        try:
            yield
        finally:
            self._value = before


def _is_symmetric(part: Array) -> bool:
    if part.ndim < 2 or part.shape[-1] != part.shape[-2]:
        return False
    return bool((part - part.mH).norm() <= torch.finfo(part.dtype).eps ** 0.5 * part.norm())


def _as_real(part: Array) -> Array:
    return torch.view_as_real(part.resolve_conj()) if part.is_complex() else part


def _flat(parts: list[Array]) -> np.ndarray:
    return np.concatenate([to_host(_as_real(part).double()).ravel() for part in parts])


def _shaped(flat: np.ndarray, like: list[Array]) -> list[Array]:
    parts, start = [part.detach().clone() for part in like], 0
    for real in map(_as_real, parts):
        real.copy_(torch.from_numpy(flat[start : start + real.numel()]).reshape(real.shape))
        start += real.numel()
    return [part.requires_grad_() for part in parts]
