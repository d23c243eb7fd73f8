"""Derivatives from PyTorch. Plain autograd, unlike torch.func, lets the functions use it too."""

import copy
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

from .._linalg.arrays import Array, Map
from ._keywords import Engine


class _Holder(torch.nn.Module):
    """Lets functional_call swap a module's parameters during any function of the module."""

    def __init__(self, module: Any) -> None:
        super().__init__()
        self.module = module

    def forward(self, function: Callable[[Any], Any]) -> Any:
        return function(self.module)


class TorchEngine(Engine):
    def __init__(self, functions: list[Callable[[Any], Any]], x0: Any) -> None:
        self._functions, self._holder = functions, None
        if isinstance(x0, torch.nn.Module):
            self._holder = _Holder(copy.deepcopy(x0))
            x0 = {name: p for name, p in self._holder.named_parameters() if p.requires_grad}
        elif isinstance(x0, np.ndarray) or all(isinstance(v, int | float) for v in _leaves(x0)):
            x0 = torch.tensor(np.array(x0, dtype=float)) if not isinstance(x0, dict) else x0
        self._template = x0
        leaves = [torch.as_tensor(leaf).detach() * 1.0 for leaf in _leaves(x0)]
        if not leaves:
            raise ValueError("x0 has no parameters to optimise")
        self._shapes = [leaf.shape for leaf in leaves]
        self.x0 = torch.cat([leaf.reshape(-1) for leaf in leaves])
        if self.x0.dtype != torch.float64:
            warnings.warn(
                "x0 is not float64, so the solver can reach about four digits instead of eight, "
                "and may stall on an ill-conditioned problem. Use x0.double().",
                stacklevel=4,
            )
        self.sizes = [self.value(i, self.x0).shape[0] for i in range(len(functions))]

    def array(self, values: Any) -> Array:
        if not isinstance(values, torch.Tensor):
            values = torch.from_numpy(np.array(values, dtype=float))
        return values.detach().to(self.x0)

    def _parameters(self, x: Array) -> Any:
        pieces = x.split([shape.numel() for shape in self._shapes])
        return _rebuild(self._template, map(torch.reshape, pieces, self._shapes))

    def unflatten(self, x: Array) -> Any:
        parameters = self._parameters(x.clone())
        if self._holder is None:
            return parameters
        holder = copy.deepcopy(self._holder)
        with torch.no_grad():
            for name, value in parameters.items():
                holder.get_parameter(name).copy_(value)
        return holder.module

    def _evaluate(self, i: int, x: Array) -> Array:
        parameters, function = self._parameters(x), self._functions[i]
        with torch.enable_grad():
            if self._holder is None:
                value = function(parameters)
            else:
                value = torch.func.functional_call(self._holder, parameters, (function,))
            return torch.cat([torch.as_tensor(part).reshape(-1) for part in _leaves(value)]).to(x)

    def value(self, i: int, x: Array) -> Array:
        return self._evaluate(i, x.clone().requires_grad_()).detach()

    def matrix(self, i: int, x: Array) -> Array:
        x = x.clone().requires_grad_()
        y = self._evaluate(i, x)
        units = torch.eye(y.shape[0]).to(x)
        if y.shape[0] > 1 and y.requires_grad:
            try:
                return torch.autograd.grad(y, x, units, retain_graph=True, is_grads_batched=True)[0]
            except RuntimeError:  # an operation without a batching rule, or y does not use x
                pass
        return torch.stack([_pull(y, x, unit) for unit in units])

    def products(self, i: int, x: Array) -> tuple[Map, Map]:
        x = x.clone().requires_grad_()
        y = self._evaluate(i, x)
        # J'u is linear in u, so its derivative in u gives Jp.
        dual = torch.zeros_like(y, requires_grad=True)
        pulled = _pull(y, x, dual, create_graph=True)
        return lambda p: _pull(pulled, dual, p), lambda u: _pull(y, x, u)

    def hessian(self, x: Array, weights: dict[int, Array]) -> Map:
        x = x.clone().requires_grad_()
        with torch.enable_grad():
            values = torch.cat([self._evaluate(i, x) for i in weights])
        gradient = _pull(values, x, torch.cat(list(weights.values())), create_graph=True)
        return lambda p: _pull(gradient, x, p)


def _pull(y: Array, x: Array, u: Array, create_graph: bool = False) -> Array:
    """u times the derivative of y in x, which is zero where y does not depend on x."""
    if not y.requires_grad:
        return torch.zeros_like(x)
    return torch.autograd.grad(
        y, x, u, retain_graph=True, create_graph=create_graph, materialize_grads=True
    )[0]


def _leaves(tree: Any) -> list[Any]:
    if isinstance(tree, dict | list | tuple):
        children = tree.values() if isinstance(tree, dict) else tree
        return [leaf for child in children for leaf in _leaves(child)]
    return [tree]


def _rebuild(tree: Any, leaves: Iterator[Any]) -> Any:
    if isinstance(tree, dict):
        return {key: _rebuild(child, leaves) for key, child in tree.items()}
    if isinstance(tree, list | tuple):
        children = [_rebuild(child, leaves) for child in tree]
        return getattr(tree, "_make", type(tree))(children)
    return next(leaves)
