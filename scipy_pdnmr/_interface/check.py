"""Compares the user's derivatives with numdifftools' extrapolated differences."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._derivatives.functions import Function
from .._derivatives.given import given_hessians
from .._derivatives.model import UserEvaluation
from .._derivatives.samples import Aids
from .._derivatives.stencils import extrapolate
from .._linalg.arrays import Map, Space, to_host
from .._model.lengths import PUSH
from .placement import read_x0
from .problem import build_model, check_derivatives_at, read_objective

_EVERY_ENTRY = 60  # up to this many unknowns, each column is checked
_PROBES = 3  # random directions that are tried with more unknowns
_MOST_FINDINGS = 5  # in one column, so that the report stays readable

# The differences.
_LEAST_SIZE = 1e-3  # of a variable that is not zero, since a shorter step drowns in rounding
_FIRST_REACH, _LEAST_REACH = 0.05, 1e-9  # of the variables' sizes: the longest step
_REACH_CUT = 10  # divides that step while it ends where the functions must not be called

# By how much a derivative may differ from them.
_LEAST_RTOL = 1e-6  # of its value: a mistake in a formula is far larger
_RTOL_ROOTS = 10  # times the root of eps: the same, where low precision makes it larger
_ERROR_MARGIN = 30  # of the extrapolation's error, which is only an estimate
_ROUNDINGS = 1e3  # of the function's value, which a difference divides by its step
_ROUGH = 1e3  # times as much for a Hessian that is judged by a gradient from differences
_TINY = 1e-300  # keeps a tolerance of zero from dividing


class Finding(NamedTuple):
    """One entry of a derivative that is wrong."""

    function: str  # such as "jac" or "constraints[0].hess"
    kind: str  # "value", "symmetry" or "transpose"
    entry: tuple[int, ...]
    given: float
    expected: float

    def __str__(self) -> str:
        place = f"{self.function}: entry {list(self.entry)} is {self.given:.8g}"
        other = {
            "value": "but differences give",
            "symmetry": "but the Hessian is not symmetric: the mirrored entry is",
            "transpose": "by matvec, but rmatvec is not its transpose and gives",
        }
        return f"{place}, {other[self.kind]} {self.expected:.8g}"


@dataclass(frozen=True)
class Report:
    """What `check_derivatives` found. It is true if nothing is wrong."""

    checked: tuple[str, ...]
    findings: tuple[Finding, ...]

    @property
    def ok(self) -> bool:
        return not self.findings

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if not self.checked:
            return "No derivatives were given, so none were checked."
        agree = f"These agree with differences: {', '.join(self.checked)}."
        return "\n".join(map(str, self.findings)) or agree


def check_derivatives(
    fun: Callable[..., Any],
    x0: Any,
    args: Any = (),
    method: Any = None,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Any = None,
    options: Any = None,
) -> Report:
    """Check every derivative that is given against extrapolated differences at `x0`.

    The arguments are those of `scipy.optimize.minimize`; `method`, `tol`, `callback` and
    `options` are ignored. The point is moved inside the bounds, and no call leaves them. With
    more than 60 unknowns it probes in random directions, and then bisects to a wrong entry.

    Returns
    -------
    report
        Print it, or read ``report.ok``, ``report.checked`` (the names of the functions) and
        ``report.findings``. A finding has ``function``, ``entry``, ``given``, ``expected`` and
        ``kind``: ``"value"``, ``"symmetry"`` or ``"transpose"``.

    Examples
    --------
    >>> from scipy_pdnmr import check_derivatives
    >>> check_derivatives(lambda x: x @ x, [1.0, 2.0], jac=lambda x: [2 * x[0], x[1]])
    jac: entry [1] is 2, but differences give 4
    """
    x0 = read_x0(x0, keep_type=not isinstance(x0, np.ndarray), backend=None)
    objective = read_objective(fun, args, jac, hess, hessp, Space(x0))
    start = build_model(objective, x0, bounds, constraints, Aids(), None, PUSH)
    checker = _Checker(check_derivatives_at(start))
    findings = [found for f in checker.model.functions for found in checker.check(f)]
    return Report(tuple(checker.checked), tuple(findings))


class _Checker:
    """Checks one function after another at the same point, with steps inside the bounds."""

    def __init__(self, start: UserEvaluation) -> None:
        self.start, self.model, self.space = start, start.model, start.model.space
        self.x = to_host(start.x).astype(float)
        bounds = self.model.bounds
        self.room = np.minimum(self.x - bounds.host_lower, bounds.host_upper - self.x)
        self.sizes = np.minimum(
            np.where(self.x != 0, np.clip(abs(self.x), _LEAST_SIZE, None), 1), self.room
        )
        self.rng = np.random.default_rng(0)
        self.rtol = max(_LEAST_RTOL, _RTOL_ROOTS * self.model.eps**0.5)
        self.checked: list[str] = []

    def check(self, function: Function) -> Iterator[Finding]:
        if function.constant is not None or not function.size:
            return
        if callable(function.jac):
            name, J = function.label("jac"), self.start.jacobian(function)
            self.checked.append(name)
            wrong = list(self._values(name, self._on_host(J.dot), lambda e: e.value(function)))
            yield from (f if function.name else f._replace(entry=f.entry[1:]) for f in wrong)
            yield from self._adjoint(name, "transpose", J.dot, J.tdot, function.size)
            if wrong:  # a Hessian is judged by the first derivatives
                return
        if function.has_hessian:
            name = function.label("hess" if callable(function.hess) else "hessp")
            self.checked.append(name)
            weights = self.rng.uniform(1, 2, function.size) if function.name else np.ones(1)
            terms = [(function, self.space.array(weights))]
            H = given_hessians(terms, self.start, mend=False)[0].product
            yield from self._adjoint(name, "symmetry", H, H, self.x.size)
            rough = 1.0 if callable(function.jac) else _ROUGH
            yield from self._values(name, self._on_host(H), lambda e: e.pull(terms), rough)

    def _on_host(self, product: Map) -> Map:
        return lambda p: to_host(product(self.space.array(p))).astype(float)

    def _values(
        self, name: str, product: Map, read: Callable[[UserEvaluation], Any], rough: float = 1.0
    ) -> Iterator[Finding]:
        """Entries where `product` is not the derivative of what `read` takes from a point."""
        level = abs(to_host(read(self.start)))

        def at(x: np.ndarray) -> UserEvaluation:
            return self.model.at(self.space.array(x))

        def compare(p: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            reach = _FIRST_REACH
            while reach > _LEAST_REACH and not all(
                at(self.x + t * p).allowed for t in (reach, -reach)
            ):
                reach /= _REACH_CUT
            expected, error = extrapolate(lambda t: to_host(read(at(self.x + t * p))), reach)
            given = product(p)
            allowed = rough * self.rtol * (abs(expected) + abs(given)) + _ERROR_MARGIN * error
            allowed += rough**2 * _ROUNDINGS * self.model.eps * level / reach
            return (abs(given - expected) - allowed) / (allowed + _TINY), given, expected

        def along(j: int) -> np.ndarray:
            return np.where(np.arange(self.x.size) == j, self.sizes, 0.0)

        if self.x.size <= _EVERY_ENTRY:
            columns = np.flatnonzero(self.sizes > 0).tolist()
        else:
            columns = self._suspects(lambda p: float(np.nan_to_num(compare(p)[0]).max()))
        for j in columns:
            misses, given, expected = compare(along(j))
            for i in np.flatnonzero(misses > 0)[:_MOST_FINDINGS].tolist():
                values = float(given[i] / self.sizes[j]), float(expected[i] / self.sizes[j])
                yield Finding(name, "value", (i, j), *values)

    def _suspects(self, miss: Callable[[np.ndarray], float]) -> list[int]:
        """One wrong column if a random direction shows a miss, or else none."""
        for _ in range(_PROBES):
            p = self.sizes * self.rng.uniform(0.5, 1, self.x.size)
            p *= self.rng.choice([-1, 1], p.size)
            if miss(p) > 0:
                return [_bisect(p, miss)]
        return []

    def _adjoint(self, name: str, kind: str, A: Map, At: Map, m: int) -> Iterator[Finding]:
        """An entry at which `At` is not the transpose of `A`, if a random probe shows one."""
        A, At = self._on_host(A), self._on_host(At)
        u, p = self.rng.standard_normal(m), self.rng.standard_normal(self.x.size)
        Atu, Ap = At(u), A(p)
        if abs(u @ Ap - Atu @ p) > self.rtol * (np.linalg.norm(u * Ap) + np.linalg.norm(Atu * p)):
            j = _bisect(p, lambda q: abs(u @ A(q) - Atu @ q))
            column = A(np.eye(1, p.size, j)[0])
            i = _bisect(u, lambda w: abs(w @ column - At(w)[j]))
            mirrored = At(np.eye(1, m, i)[0])[j]
            yield Finding(name, kind, (i, j), float(column[i]), float(mirrored))


def _bisect(p: np.ndarray, miss: Callable[[np.ndarray], float]) -> int:
    """The entry of p that is reached by always keeping the half with the larger miss."""
    entries = np.flatnonzero(p)

    def miss_of(half: np.ndarray) -> float:
        part = np.zeros(p.size)
        part[half] = p[half]
        return miss(part)

    while entries.size > 1:
        entries = max(np.array_split(entries, 2), key=miss_of)
    return int(entries[0])
