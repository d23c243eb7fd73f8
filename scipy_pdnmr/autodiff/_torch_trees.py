"""Nests of tensors, and the graph behind a tensor."""

from collections.abc import Iterator
from typing import Any

import torch


def children(tree: Any) -> dict[Any, Any] | None:
    if isinstance(tree, torch.nn.Module):
        return {name: p for name, p in tree.named_parameters() if p.requires_grad}
    if isinstance(tree, dict):
        return tree
    return dict(enumerate(tree)) if isinstance(tree, list | tuple) else None


def leaves(tree: Any) -> list[Any]:
    branches = children(tree)
    if branches is None:
        return [tree]
    return [leaf for child in branches.values() for leaf in leaves(child)]


def rebuild(tree: Any, new: Iterator[Any]) -> Any:
    if isinstance(tree, dict):
        return {key: rebuild(child, new) for key, child in tree.items()}
    if isinstance(tree, list | tuple):
        return getattr(tree, "_make", type(tree))([rebuild(child, new) for child in tree])
    return next(new)


def sources(y: Any) -> set[int]:
    """The ids of the leaf tensors that y's graph starts from."""
    found, seen, waiting = set(), set(), [y.grad_fn]
    while waiting:
        node = waiting.pop()
        if node is not None and node not in seen:
            seen.add(node)
            waiting += [parent for parent, _ in node.next_functions]
            if hasattr(node, "variable"):
                found.add(id(node.variable))
    return found
