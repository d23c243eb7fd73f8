"""A solve as a PyTorch function, with its own backward pass."""

from typing import Any

import numpy as np
import torch

from ._keywords import make_keywords
from ._layer import Layer
from ._torch import TorchEngine, as_tensor, pull_back
from ._torch_trees import leaves, rebuild


class TorchLayer(Layer):
    """On the host's side, `theta` stands for the pair of an engine and the parameters."""

    def solve(self, theta: Any) -> Any:
        if isinstance(self.x0, torch.nn.Module) or isinstance(theta, torch.nn.Module):
            raise ValueError("The layer takes tensors, not a module; pass a dict of its parameters")
        parts = [as_tensor(leaf) for leaf in leaves(theta)]
        # A copy, since an optimiser may step the parameters before the backward pass.
        fixed = rebuild(theta, (part.detach().clone() for part in parts))
        problem = make_keywords(
            TorchEngine, self.fun, self.x0, self.eq, self.ineq, self.bounds, (fixed,), "auto", False
        )
        return problem._engine.unflatten(_Solve.apply(self, problem, fixed, *parts))

    def pull(self, theta: Any, x: Any, v: Any, d: Any, y: Any) -> list[np.ndarray]:
        engine, tree = theta
        x, v, d, y = map(engine.array, (x, v, d, y))
        with torch.enable_grad():
            parts = [
                part.detach().requires_grad_(part.is_floating_point()) for part in leaves(tree)
            ]
            at = engine.unflatten(x.requires_grad_()), rebuild(tree, iter(parts))
            outputs = leaves([function(*at) for function in (self.fun, *self.constraints)])
            values = torch.cat([as_tensor(part).reshape(-1).to(x) for part in outputs])
            gradient = pull_back(values, x, torch.cat([x.new_ones(1), v]), create_graph=True)
            mixed = d @ gradient + y @ values[1:]
            real = [part for part in parts if part.requires_grad]
            found = torch.autograd.grad(mixed, real, materialize_grads=True)
        return [part.detach().double().cpu().numpy() for part in found]


class _Solve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, layer: TorchLayer, problem: Any, theta: Any, *parts: Any) -> Any:
        answer = layer.forward(problem)
        context.solved = layer, problem, theta, answer
        return problem._engine.array(answer.x)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, w: Any) -> tuple[Any, ...]:
        layer, problem, theta, answer = context.solved
        w = w.double().cpu().numpy()
        found = iter(layer.backward(problem, (problem._engine, theta), answer, w))
        gradients = (
            a.new_tensor(next(found)) if a.is_floating_point() else None for a in leaves(theta)
        )
        return None, None, None, *gradients
