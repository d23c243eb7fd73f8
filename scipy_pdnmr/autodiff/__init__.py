"""Exact derivatives from JAX or PyTorch, as keywords for ``minimize`` or as a layer."""

from collections.abc import Callable, Mapping
from typing import Any

from .._errors import import_extra
from ._keywords import Keywords, make_keywords

__all__ = ["from_jax", "from_torch", "layer_jax", "layer_torch"]


def from_jax(
    fun: Callable[..., Any],
    x0: Any,
    *,
    eq: Callable[..., Any] | None = None,
    ineq: Callable[..., Any] | None = None,
    jacobian: str = "auto",
    on_device: bool = False,
    bounds: tuple[Any, Any] | None = None,
    args: Any = (),
) -> Keywords:
    """Differentiate a problem written in JAX. Needs the ``jax`` extra.

    Each function is compiled once. The Lagrangian is linearised once for each iterate, and each
    Hessian product is one pass through it. In JAX's 32-bit mode this warns, and changes nothing.

    Parameters
    ----------
    fun : callable
        ``fun(params, *args)`` returns the objective.
    x0 : array or pytree
        The starting parameters. The flat vector holds the leaves in JAX's order, which sorts a
        dict's keys, and each leaf row by row.
    eq, ineq : callable, optional
        Return arrays that must be zero, and that must not be negative.
    jacobian : {"auto", "matrix", "operator"}
        ``"auto"`` takes a matrix for up to 256 rows or 100,000 entries. Beyond that it takes a
        sparse matrix if it finds the Jacobian sparse, and else an operator.
    on_device : bool
        Keep x0 in the library, for `scipy_pdnmr.minimize`. By default it is a NumPy array.
    bounds : tuple, optional
        ``(lower, upper)``, each in the shape of `x0`. A number stands for a whole array or branch.
        None, or a key left out of a dict, means no bound.
    args : tuple, optional
        Further arguments for `fun`, `eq` and `ineq`. They are not differentiated.

    Returns
    -------
    dict
        ``fun``, ``x0``, ``jac``, ``hess``, ``constraints`` (the equalities first) and, if given,
        ``bounds``, to pass as ``minimize(**problem, method=pdnmr)``. ``hess`` is None where the
        library has no second derivative. The method ``unflatten(result.x)`` returns parameters in
        the shape of `x0`.
    """
    import_extra("jax", "jax", "from_jax")
    from ._jax import JaxEngine

    return make_keywords(JaxEngine, fun, x0, eq, ineq, bounds, args, jacobian, on_device)


def from_torch(
    fun: Callable[..., Any],
    x0: Any,
    *,
    eq: Callable[..., Any] | None = None,
    ineq: Callable[..., Any] | None = None,
    jacobian: str = "auto",
    on_device: bool = False,
    bounds: tuple[Any, Any] | None = None,
    args: Any = (),
) -> Keywords:
    """Differentiate a problem written in PyTorch. Needs the ``torch`` extra.

    The arguments and the result are those of `from_jax`, but `x0` is a tensor, a list, tuple or
    dict of tensors, or a ``torch.nn.Module``. Given a module, the functions receive a module,
    its parameters that require a gradient are the unknowns, and ``unflatten`` returns a copy
    that holds the new values. The functions may call ``torch.autograd.grad`` themselves, with
    ``create_graph=True``.

    The flat vector follows the order in which a dict was filled, or that of a module's
    ``named_parameters()``, whose names are also the keys for `bounds`. Each function is compared
    with differences near `x0`, and a ValueError tells of a derivative that its graph has lost.
    """
    import_extra("torch", "torch", "from_torch")
    from ._torch import TorchEngine

    return make_keywords(TorchEngine, fun, x0, eq, ineq, bounds, args, jacobian, on_device)


def layer_jax(
    fun: Callable[..., Any],
    x0: Any,
    *,
    eq: Callable[..., Any] | None = None,
    ineq: Callable[..., Any] | None = None,
    bounds: tuple[Any, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Callable[[Any], Any]:
    """The solution as a JAX function of its problem's parameters. Needs the ``jax`` extra.

    Parameters
    ----------
    fun, eq, ineq : callable
        As for `from_jax`, but they take ``(x, theta)``.
    x0, bounds
        As for `from_jax`. Every solve starts from `x0`.
    options : dict, optional
        The solver's options.

    Returns
    -------
    callable
        ``solve(theta)`` takes an array or a pytree, and returns the solution in the shape of `x0`.
        It has a first derivative in reverse mode, which costs one linear solve, and refuses a
        second. It works under ``jit`` and ``vmap``, and raises and warns as
        `scipy_pdnmr.sensitivity` does.
    """
    import_extra("jax", "jax", "layer_jax")
    from ._jax_layer import JaxLayer

    return JaxLayer(fun, x0, eq, ineq, bounds, options).solve


def layer_torch(
    fun: Callable[..., Any],
    x0: Any,
    *,
    eq: Callable[..., Any] | None = None,
    ineq: Callable[..., Any] | None = None,
    bounds: tuple[Any, Any] | None = None,
    options: Mapping[str, Any] | None = None,
) -> Callable[[Any], Any]:
    """The solution as a PyTorch function of its problem's parameters. Needs the ``torch`` extra.

    The arguments and the result are those of `layer_jax`, but `x0` and `theta` are each a tensor,
    or a list, tuple or dict of tensors. Gradients reach `theta` alone, and no tensor that the
    functions find elsewhere. A ValueError tells of a graph that is cut in `theta`.
    """
    import_extra("torch", "torch", "layer_torch")
    from ._torch_layer import TorchLayer

    return TorchLayer(fun, x0, eq, ineq, bounds, options).solve
