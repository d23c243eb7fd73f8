"""Derivatives from PyTorch. Plain autograd, unlike torch.func, lets the functions use it too."""

import copy
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

import numpy as np
import torch
from torch.nn.attention import SDPBackend, sdpa_kernel

from .._derivatives.returns import precision
from .._linalg.arrays import Array, Map
from ._audit import Audit
from ._engine import Engine
from ._torch_trees import children, leaves, rebuild, sources

CUTS = (
    ".item(), float(), .detach(), .numpy(), no_grad, or torch.tensor([...]) where torch.stack is "
    "meant"
)
_BATCH = 256  # unit vectors in one pass; each costs a copy of the function's intermediate values
_ADJOINT_SLACK = 1e-3  # u'(Jp) and (J'u)'p agree far better than this, even in single precision


class _Holder(torch.nn.Module):
    """Lets functional_call swap a module's parameters during any function of the module."""

    def __init__(self, module: Any) -> None:
        super().__init__()
        self.module = module

    def forward(self, function: Callable[[Any], Any]) -> Any:
        return function(self.module)


@contextmanager
def recording() -> Iterator[None]:
    """Build graphs even if the caller has switched them off."""
    with torch.inference_mode(False), torch.enable_grad():
        yield


class TorchEngine(Engine):
    def __init__(self, functions: dict[str, Callable[[Any], Any]], x0: Any) -> None:
        self._names, self._functions = list(functions), list(functions.values())
        self._originals = {id(leaf) for leaf in leaves(x0)}
        self._plain_attention = [False] * len(functions)
        self._forward: dict[int, bool] = {}
        with recording():
            parts = self._read(x0)
            self._shapes = [part.shape for part in parts]
            self._types = [part.dtype for part in parts]
            self.x0 = torch.cat([part.reshape(-1) for part in parts])
            outputs = self._first_outputs()
        self.sizes = [sum(part.numel() for part in output) for output in outputs]
        self.eps = [precision(parts + [a for a in out if a.requires_grad]) for out in outputs]
        if precision(parts):
            warnings.warn(
                "x0 is not float64, so the solver can reach about four digits instead of eight, "
                "and may stall on an ill-conditioned problem. Use x0.double().",
                stacklevel=4,
            )

    def _read(self, x0: Any) -> list[Array]:
        self._holder = None
        if isinstance(x0, torch.nn.Module):
            self._holder = _Holder(copy.deepcopy(x0))
            x0 = children(self._holder.module)
        elif isinstance(x0, np.ndarray) or all(isinstance(v, int | float) for v in leaves(x0)):
            x0 = torch.tensor(np.array(x0, dtype=float)) if not isinstance(x0, dict) else x0
        self.template = x0
        parts = [as_tensor(leaf).detach() * 1.0 for leaf in leaves(x0)]
        if not parts:
            raise ValueError("x0 has no parameters to optimise")
        return parts

    def _first_outputs(self) -> list[list[Array]]:
        """Mixed types are promoted, unless the functions need them as they came."""
        x, every = self.x0.clone().requires_grad_(), range(len(self._functions))
        types = self._types
        if len(set(types)) > 1:
            self._types = [x.dtype] * len(types)
            with suppress(RuntimeError):
                return [self._outputs(i, x) for i in every]
            self._types = types
        return [self._outputs(i, x) for i in every]

    def children(self, tree: Any) -> dict[Any, Any] | None:
        return children(tree)

    def examine(self, lower: np.ndarray, upper: np.ndarray) -> list[bool]:
        self._audit = Audit(self.x0.double().cpu().numpy(), lower, upper)
        curved = []
        for i, name in enumerate(self._names):
            works = self._has_second(i)
            if not works:  # perhaps only for a fused attention kernel
                self._plain_attention[i] = True
                works = self._plain_attention[i] = self._has_second(i)
            curved.append(works)
            y, x = self._graph(i, self.x0)
            roots = sources(y)
            if roots and id(x) not in roots:
                raise ValueError(
                    f"{name} does not depend on its argument, but on other tensors that require a "
                    "gradient. Compute it from the argument, not from the module or tensors in x0."
                )
            if self._loses_first(i):
                raise ValueError(
                    f"{name} changes with its argument in a way that its graph does not show, so "
                    f"its derivative would be wrong. Look for {CUTS}."
                )
            if roots & self._originals:
                warnings.warn(
                    f"{name} uses the tensors of x0 itself beside its argument. They stay at their "
                    "starting values; if that is meant, detach them.",
                    stacklevel=4,
                )
        return curved

    def _loses_first(self, i: int) -> bool:
        def pull(x: np.ndarray, u: np.ndarray) -> np.ndarray:
            return self._on_host(lambda at: pull_back(*self._graph(i, at), self.array(u)), x)

        try:
            value = partial(self._on_host, partial(self.value, i))
            return self._audit.finds_loss(value, pull, self.eps[i])
        except Exception:  # the point is outside the function's domain, so nothing is known
            return False

    def _has_second(self, i: int) -> bool:
        """A backward pass that is not itself differentiable may raise, or may pass for constant."""
        w = self.array(self._audit.rng.normal(size=self.sizes[i]))

        def gradient(x: np.ndarray) -> np.ndarray:
            return self._on_host(lambda at: pull_back(*self._graph(i, at), w), x)

        def pull(x: np.ndarray, u: np.ndarray) -> np.ndarray:
            return self._on_host(lambda at: self.hessian(at, {i: w})(self.array(u)), x)

        try:
            return not self._audit.finds_loss(gradient, pull, self.eps[i])
        except Exception:  # perhaps only at that point
            with suppress(Exception):
                self.hessian(self.x0, {i: w})(self.x0)
                return True
            return False

    def has_forward(self, i: int) -> bool:
        if i not in self._forward:
            points = self.array(self._audit.point), self.x0
            verdicts = (self._is_adjoint(i, x) for x in points)
            self._forward[i] = next((v for v in verdicts if v is not None), False)
        return self._forward[i]

    def _is_adjoint(self, i: int, x: Array) -> bool | None:
        """Whether the two products are transposes; None if they cannot be taken here."""
        u, p = (self.array(self._audit.rng.normal(size=k)) for k in (self.sizes[i], x.shape[0]))
        try:
            forward, backward = self.products(i, x)
            left, right = u * forward(p), p * backward(u)
        except Exception:
            return None
        gap = abs(left.sum() - right.sum())
        slack = min(_ADJOINT_SLACK, torch.finfo(x.dtype).eps ** 0.5 + self.eps[i] ** 0.5)
        return bool(gap <= slack * (left.norm() + right.norm())) if gap.isfinite() else None

    def _on_host(self, function: Map, x: np.ndarray) -> np.ndarray:
        return function(self.array(x)).double().cpu().numpy()

    def array(self, values: Any) -> Array:
        if not isinstance(values, torch.Tensor):
            values = torch.from_numpy(np.array(values, dtype=float))
        return values.detach().to(self.x0)

    def _parameters(self, x: Array) -> Any:
        pieces = x.split([shape.numel() for shape in self._shapes])
        shaped = map(torch.reshape, pieces, self._shapes)
        return rebuild(self.template, map(torch.Tensor.to, shaped, self._types))

    def unflatten(self, x: Array) -> Any:
        parameters = self._parameters(x)
        if self._holder is None:  # views of one tensor could not be changed in place
            return rebuild(parameters, map(torch.clone, leaves(parameters)))
        module = copy.deepcopy(self._holder.module)
        with torch.no_grad():
            for name, value in parameters.items():
                module.get_parameter(name).copy_(value)
        return module

    def _outputs(self, i: int, x: Array) -> list[Array]:
        parameters, function = self._parameters(x), self._functions[i]
        with sdpa_kernel(SDPBackend.MATH) if self._plain_attention[i] else nullcontext():
            if self._holder is None:
                value = function(parameters)
            else:
                named = {f"module.{name}": p for name, p in parameters.items()}
                value = torch.func.functional_call(self._holder, named, (function,))
        return [as_tensor(part) for part in leaves(value)]

    def _evaluate(self, i: int, x: Array) -> Array:
        return torch.cat([part.reshape(-1).to(x) for part in self._outputs(i, x)])

    def _graph(self, i: int, x: Array) -> tuple[Array, Array]:
        """The value, and the copy of x from which its graph starts."""
        with recording():
            x = x.clone().requires_grad_()
            return self._evaluate(i, x), x

    def value(self, i: int, x: Array) -> Array:
        return self._graph(i, x)[0].detach()

    def matrix(self, i: int, x: Array) -> Array:
        y, x = self._graph(i, x)
        if y.shape[0] > max(x.shape[0], _BATCH) and self.has_forward(i):
            return _rows(*_transposed(y, x)).T
        return _rows(y, x)

    def products(self, i: int, x: Array) -> tuple[Map, Map]:
        y, x = self._graph(i, x)
        if self._forward.get(i, True):
            return partial(pull_back, *_transposed(y, x)), partial(pull_back, y, x)
        return _no_forward, partial(pull_back, y, x)

    def hessian(self, x: Array, weights: dict[int, Array]) -> Map:
        with recording():
            x = x.clone().requires_grad_()
            values = torch.cat([self._evaluate(i, x) for i in weights])
            gradient = pull_back(values, x, torch.cat(list(weights.values())), create_graph=True)
        return partial(pull_back, gradient, x)

    def conditions(self, x: Array, v: Array) -> Array:
        """The gradient of the Lagrangian and then the rows, with their graph."""
        with recording():
            x = x.clone().requires_grad_()
            values = torch.cat([self._evaluate(i, x) for i in range(len(self.sizes))])
            gradient = pull_back(values, x, torch.cat([x.new_ones(1), v]), create_graph=True)
            return torch.cat([gradient, values[1:]])


def as_tensor(value: Any) -> Array:
    """A Python number is a double, whatever PyTorch's default type."""
    return torch.as_tensor(value, dtype=torch.float64 if isinstance(value, int | float) else None)


def _no_forward(p: Array) -> Array:
    raise NotImplementedError("this function has derivatives in reverse mode only")


def _transposed(y: Array, x: Array) -> tuple[Array, Array]:
    """J'u and u. The one is linear in the other, so its derivative is the transpose of J."""
    with recording():
        dual = torch.zeros_like(y, requires_grad=True)
        return pull_back(y, x, dual, create_graph=True), dual


def _rows(y: Array, x: Array) -> Array:
    """The derivative of y in x, a batch of rows at a time."""
    size = y.shape[0]
    if size == 1:
        return pull_back(y, x, torch.ones_like(y))[None, :]
    blocks = [x.new_zeros(0, x.shape[0])]
    for start in range(0, size, _BATCH):
        units = y.new_zeros(min(_BATCH, size - start), size)
        units.diagonal(start).fill_(1.0)
        try:
            block = torch.autograd.grad(y, x, units, retain_graph=True, is_grads_batched=True)[0]
        except RuntimeError:  # an operation without a batching rule, or y does not use x
            block = torch.stack([pull_back(y, x, unit) for unit in units])
        blocks.append(block)
    return torch.cat(blocks)


def pull_back(y: Array, x: Array, u: Array, create_graph: bool = False) -> Array:
    """u times the derivative of y in x, which is zero where y does not depend on x."""
    if not y.requires_grad:
        return torch.zeros_like(x)
    return torch.autograd.grad(
        y, x, u, retain_graph=True, create_graph=create_graph, materialize_grads=True
    )[0]
