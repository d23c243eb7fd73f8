"""A solve as a PyTorch function, which also serves under `torch.func`."""

from collections.abc import Callable
from functools import partial
from itertools import repeat
from typing import Any

import torch

from .._linalg.arrays import Array
from ._layer import FIRST_ORDER, Layer
from ._torch import as_tensor
from ._torch_solved import Solved
from ._torch_trees import leaves, rebuild


class TorchLayer(Layer):
    def solve(self, theta: Any) -> Any:
        if torch.compiler.is_compiling():  # it would trace the solver itself
            return torch.compiler.disable(self._solve)(theta)
        return self._solve(theta)

    def _solve(self, theta: Any) -> Any:
        if isinstance(self.x0, torch.nn.Module) or isinstance(theta, torch.nn.Module):
            raise ValueError("The layer takes tensors, not a module; pass a dict of its parameters")
        call, parts = _Call(self, theta), [as_tensor(leaf) for leaf in leaves(theta)]
        x, _ = call.apply(*parts)
        call.solved[0].warn_of_captured(parts)
        return call.solved[0].engine.unflatten(x)


class _Call:
    """One call of a layer. Under `vmap` it has several problems."""

    def __init__(self, layer: Layer, theta: Any) -> None:
        self.layer, self.nest = layer, rebuild(theta, repeat(None))
        self.solved: list[Solved] = []
        self.wanted = [False] * len(leaves(theta))

    def apply(self, *parts: Array) -> tuple[Array, Array]:
        """A batched tensor does not tell if it needs a gradient, so each level has its say."""
        needs = (part.requires_grad and torch.is_grad_enabled() for part in parts)
        self.wanted = [a or b for a, b in zip(self.wanted, needs, strict=True)]
        return _Solve.apply(self, *parts)


class _Solve(torch.autograd.Function):
    """Beside x it returns the problem's number, which ties the gradient to theta in the graph."""

    @staticmethod
    def forward(call: _Call, *parts: Array) -> tuple[Array, Array]:
        call.solved.append(Solved(call.layer, call.nest, list(parts), call.wanted))
        return call.solved[-1].x.clone(), torch.tensor(
            len(call.solved) - 1, dtype=torch.float64, device="cpu"
        )

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        context.call = inputs[0]
        context.save_for_backward(output[1])

    @staticmethod
    def backward(context: Any, w: Array, _: Array) -> tuple[Any, ...]:
        wanted = context.call.wanted
        if any(a and not b for a, b in zip(context.needs_input_grad[1:], wanted, strict=True)):
            raise RuntimeError("The layer could not tell in its forward pass that theta is learnt")
        found = iter(_Gradient.apply(context.call, w, *context.saved_tensors))
        return None, *(next(found) if each else None for each in wanted)

    @staticmethod
    def jvp(context: Any, *tangents: Any) -> Any:
        raise RuntimeError(FIRST_ORDER)

    @staticmethod
    def vmap(info: Any, axes: Any, call: _Call, *parts: Array) -> Any:
        return _one_by_one(call.apply, info.batch_size, axes[1:], parts)


class _Gradient(torch.autograd.Function):
    """A function of its own, so that a second derivative meets it and is refused."""

    @staticmethod
    def forward(call: _Call, w: Array, number: Array) -> tuple[Array, ...]:
        return tuple(call.solved[int(number)].gradients(w))

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        pass

    @staticmethod
    def backward(context: Any, *gradients: Any) -> Any:
        raise RuntimeError(FIRST_ORDER)

    @staticmethod
    def vmap(info: Any, axes: Any, call: _Call, *tensors: Array) -> Any:
        return _one_by_one(partial(_Gradient.apply, call), info.batch_size, axes[1:], tensors)


def _one_by_one(function: Callable[..., Any], size: int, axes: Any, tensors: Any) -> Any:
    pairs = list(zip(tensors, axes, strict=True))
    found = [function(*(a if k is None else a.select(k, i) for a, k in pairs)) for i in range(size)]
    stacked = tuple(map(torch.stack, zip(*found, strict=True)))
    return stacked, (0,) * len(stacked)
