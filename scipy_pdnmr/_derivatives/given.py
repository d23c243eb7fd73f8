"""Second derivatives that the user gave: their products, their entries, and their faults."""

import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeWarning

from .._linalg.arrays import Array, Map, copy, is_finite, largest
from .._linalg.matrices import Matrix
from .functions import Function, Term
from .returns import as_matrix, as_vector, is_operator
from .samples import Sample
from .traits import Share

_ROUNDING = 1e-10  # of the largest entry; a triangle of such entries is no mistake


class Part(NamedTuple):
    """One term of a Hessian."""

    product: Map
    matrix: Matrix | None = None  # if the entries are at hand
    cheap: bool = False


def given_hessians(terms: list[Term], here: Sample, mend: bool = True) -> list[Part]:
    """A Hessian that turns out not to be finite is left out, and marked as `faulty`.

    That is no fault in an unknown on a bound, as x ** 1.5 shows. Such entries count as zero.
    """
    groups: dict[Any, list[Term]] = {}
    for function, weights in terms:
        source = function.hess.lagrangian if isinstance(function.hess, Share) else function
        groups.setdefault(source, []).append((function, weights))
    return [part for group in groups.values() if (part := _part(group, here, mend))]


def _part(group: list[Term], here: Sample, mend: bool) -> Part | None:
    """The Hessian of terms that one call gives together."""
    functions, (first, weights) = [function for function, _ in group], group[0]
    if not callable(first.hess):
        return Part(_watched(functions, here, _hessp(first, here.x), "hessp"))
    if isinstance(first.hess, Share):
        shares = {f.hess.term: sum(w for g, w in group if g.hess == f.hess) for f in functions}
        hess, more = first.hess.lagrangian, (shares,)
    else:
        hess, more = first.hess, (copy(weights),) if first.name else first.args
    for function in functions:
        function.visit(here.x)
        function.nhev += 1
    value = here.or_undefined(lambda x: [first.calls(hess, copy(x), *more)])
    return _read(functions, here, value[0], mend) if value else None


def _hessp(function: Function, x: Array) -> Map:
    def product(p: Array) -> Array:
        function.visit(x)
        function.nhev += 1
        value = function.hessp(copy(x), copy(p), *function.args)
        return as_vector(value, x.shape[0], "hessp", function.space)

    return product


def _read(functions: list[Function], here: Sample, value: Any, mend: bool) -> Part | None:
    function = functions[0]
    # It is used before the next call can replace it, so it needs no copy.
    H = as_matrix(value, 2 * here.x.shape, function.label("hess"), function.space, share=True)
    if not (H.is_explicit and H.space.on_host):
        return Part(_watched(functions, here, H.dot, "hess"), cheap=not is_operator(value))
    if not (finite := H.is_finite()) and (held := here.on_bounds) is not None:
        A = sparse.coo_array(H.to_sparse(), copy=True)
        _clear(A.data, held[A.row] | held[A.col])
        H = _like(H, A)
    if not _noted(functions, "hess", finite or H.is_finite()):
        return None
    if mend and _is_triangle(function, H):
        A = H.to_sparse()
        H = _like(H, A + A.T - sparse.diags_array(A.diagonal()))
    return Part(H.dot, H, cheap=True)


def _like(H: Matrix, A: Any) -> Matrix:
    return as_matrix(A if H.is_sparse else A.toarray(), H.shape, "hess", H.space)


def _is_triangle(function: Function, H: Any) -> bool:
    """Settled by the first matrix that is not diagonal."""
    if function.triangular is None:
        # Most dense matrices show in their corners that they are symmetric.
        if not H.is_sparse and H.entries[-1, 0] and H.entries[0, -1]:
            return False
        rows, columns, values = H.to_entries()
        sides = largest(values[rows > columns]), largest(values[rows < columns])
        if max(sides) > _ROUNDING * largest(values):
            function.triangular = not min(sides)
        if function.triangular:
            _report(
                function,
                f"{function.label('hess')} returned only one triangle of a matrix, which is not "
                "symmetric. The other was taken to mirror it; return the whole matrix.",
            )
    return bool(function.triangular)


def _watched(functions: list[Function], here: Sample, product: Map, part: str) -> Map:
    """The product, with a test of its first value."""
    tested, calls, held = False, functions[0].calls, here.on_bounds

    def watched(p: Array) -> Array:
        nonlocal tested
        value = calls.timed(product, p)
        if held is not None:
            _clear(value, held)
        if not tested and is_finite(p):
            tested = True
            _noted(functions, part, is_finite(value))
        return value

    return watched


def _clear(values: np.ndarray, excused: np.ndarray) -> None:
    values[excused & ~np.isfinite(values)] = 0


def _noted(functions: list[Function], part: str, finite: bool) -> bool:
    """Record whether their Hessian is finite, and return that."""
    first = functions[0]
    if not finite:
        fault = f"{first.label(part)} returned values that are not finite"
        if not first.has_curvature:
            first.calls.failure = ValueError(f"{fault} at the start")
            raise first.calls.failure
        _report(first, f"{fault} (NaN or infinity), so the run went on without that Hessian.")
    for function in functions:
        function.has_curvature, function.faulty = True, function.faulty or not finite
    return finite


def _report(function: Function, note: str) -> None:
    function.calls.notes.append(note)
    warnings.warn(note, OptimizeWarning, stacklevel=2)
