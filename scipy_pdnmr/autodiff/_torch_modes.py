"""Lets a solve build graphs of its own, whatever modes its caller has switched on."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import torch
from torch.autograd.graph import disable_saved_tensors_hooks, saved_tensors_hooks
from torch.overrides import TorchFunctionMode

from .._linalg.arrays import Array
from ._torch import recording


@contextmanager
def own_graphs() -> Iterator[None]:
    copying = _CopyingInferred() if torch.is_inference_mode_enabled() else nullcontext()
    with recording(), _own_hooks(), copying:
        yield


class _CopyingInferred(TorchFunctionMode):
    """A graph cannot hold a tensor from inference mode, and the functions may capture some."""

    def __torch_function__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        return function(*_copied(args), **{k: _copied(a) for k, a in (kwargs or {}).items()})


def _copied(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_copied, value))
    return value.clone() if isinstance(value, torch.Tensor) and value.is_inference() else value


def _own_hooks() -> AbstractContextManager[Any]:
    """In place of the caller's, such as those of `checkpoint`."""
    try:
        with disable_saved_tensors_hooks("probe"):  # it raises if there are any
            return nullcontext()
    except RuntimeError:
        return saved_tensors_hooks(lambda a: (a.detach(), a._version), _unchanged)


def _unchanged(saved: tuple[Array, int]) -> Array:
    """Under hooks, PyTorch leaves this check out."""
    if saved[0]._version != saved[1]:
        raise RuntimeError("A tensor that the layer's functions use has been modified in place")
    return saved[0]
