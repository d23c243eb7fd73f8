"""A solution with its active limits held as equalities, and the test that it has a derivative."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning

from .._derivatives.model import UserEvaluation
from .._interface.options import per_variable
from .._interface.problem import name_row
from .._linalg.arrays import Map, Subset, largest
from .._linalg.entries import Entries
from .._linalg.matrices import Dense, Matrix, Sparse
from .._run.plan import Budget
from .reading import Answer, evaluate, with_steps
from .steps import find_steps
from .system import SINGULAR, System
from .weak import weak_limits

_CALLER = 4  # frames from `warn` up to the user's code
_MOST_DOUBT = 1e-2  # the share by which a second opinion on H may move an answer
_OTHER_STEPS = 0.6  # for that opinion; no power of two, whose rounding could repeat the first's
_SHORTER = 0.1  # a difference of exact gradients rounds less than a second one of values
_ROUNDINGS = 30  # in an entry of H or J


class Solution:
    """Vectors over the limits list the rows, and then the bounds."""

    def __init__(self, keywords: Mapping[str, Any], answer: Answer, here: UserEvaluation) -> None:
        self.model = model = here.model
        n, m = here.x.size, model.rows.size
        self.lower = np.append(model.rows.lower, model.bounds.lower)
        self.upper = np.append(model.rows.upper, model.bounds.upper)
        values = np.append(here.c, here.x)
        self.at_upper = self.upper - values < values - self.lower
        self.active = answer.active | (self.lower == self.upper)
        self.rows = Subset(self.active[:m], model.space)
        self.free = Subset(~self.active[m:], model.space)
        self.v = np.where(self.active, answer.v, 0.0)[:m]

        given = per_variable((keywords.get("options") or {}).get("x_scale"), n, "x_scale")
        self.steps = sizes = np.maximum(abs(here.x), 1.0) if given is None else np.full(n, given)
        self._measured = [f for f in model.functions if f.constant is None and not f.has_hessian]
        error = _ROUNDINGS * model.eps
        if self._measured or model.differences:
            self._refuse_guards()
            self.steps = find_steps(here, self.v, ~self.active[m:], sizes)
            sizes, error = self.steps / model.eps ** (1 / 4), model.eps**0.5
        self.sizes = np.maximum(sizes, abs(here.x))
        self.here = with_steps(here, self.steps)
        self._J = self._active_jacobian()
        self.H, G = self._curvature()
        J = self._J.columns(self.free)
        self.system = System(self._reduced(self.H), J, G, self.free.pick(sizes), error)
        self._confirm(keywords)

    def warn(self) -> None:
        if self._weak:
            warnings.warn(
                f"Weakly active: {self._weak}. The solution touches such a limit without pressing "
                "on it, so the derivative holds on one side at most.",
                OptimizeWarning,
                stacklevel=_CALLER,
            )

    def solve(self, top: np.ndarray, bottom: np.ndarray, strict: bool = True) -> list[np.ndarray]:
        """The system's answer for vectors over all unknowns and all rows."""
        d, y = self.system.solve(self.free.pick(top), self.rows.pick(bottom), strict)
        return [self.free.spread(d), self.rows.spread(y)]

    def levels(self, there: UserEvaluation) -> np.ndarray:
        """The active limits in a problem like this one, and zero for the others."""
        rows, bounds = there.model.rows, there.model.bounds
        lower, upper = np.append(rows.lower, bounds.lower), np.append(rows.upper, bounds.upper)
        return np.where(self.active, np.where(self.at_upper, upper, lower), 0.0)

    def _refuse_guards(self) -> None:
        if (kept := self.model.kept & self.active[: self.v.size]).any():
            raise ValueError(
                f"{name_row(self.model, int(kept.argmax()))} is active and has keep_feasible=True, "
                "so differences cannot cross it. Give jac and hess, or leave keep_feasible out."
            )

    def _active_jacobian(self) -> Matrix:
        J, rows = self.here.J, self.rows
        if isinstance(J, Dense | Sparse):
            return type(J)(J.entries[rows.indices], J.space)
        shape = rows.size, J.shape[1]
        return Matrix(
            shape, lambda p: rows.pick(J.dot(p)), lambda u: J.tdot(rows.spread(u)), J.space
        )

    def _reduced(self, H: Map) -> Map:
        return lambda d: self.free.pick(H(self.free.spread(d)))

    def _hessian(self, here: UserEvaluation, v: np.ndarray, steps: np.ndarray) -> Any:
        # The sizes for which a product's own rule arrives at these steps.
        exact = all(function.has_jacobian for function in self._measured)
        share = here.model.eps ** (1 / 3) / _SHORTER if exact else (here.model.eps**0.5) ** (1 / 3)
        here.model.curvature.set_sizes(steps / share, here.x)
        return here.hessian(v)

    def _curvature(self) -> tuple[Map, Entries | None]:
        """The product with H, and its lower triangle in the free unknowns if that is at hand."""
        hessian, free = self._hessian(self.here, self.v, self.steps), self.free
        budget = Budget(self.here.x.size)
        if free.size and (budget.tables if self._measured or hessian.cheap else budget.programmes):
            columns = np.array([hessian.product(free.spread(e)) for e in np.eye(free.size)]).T
            block = columns[free.indices]
            block = columns[free.indices] = (block + block.T) / 2
            G = Entries.below(block)
            return lambda p: columns @ free.pick(p), G
        if not self._J.is_explicit or (entries := hessian.entries()) is None:
            return hessian.product, None
        rows, places = free.places[entries.rows], free.places[entries.columns]
        G = Entries(rows, places, entries.values).where(np.maximum(rows, places) < free.size)
        return hessian.product, G

    def _confirm(self, keywords: Mapping[str, Any]) -> None:
        """Take Newton's step to the exact solution, and see whether the answers would survive it.

        That shows a curvature which is only the residue of stopping early, as in x**4, and one
        which is only the error of differences.
        """
        here, m, system = self.here, self.v.size, self.system
        force = here.g + here.J.tdot(self.v)
        before = np.append(self.v, -force)
        # Where theta parts two equal limits, the one that the multiplier presses on still holds.
        self.at_upper = np.where(self.lower == self.upper, before > 0, self.at_upper)
        gaps = np.where(self.active, self.levels(here) - np.append(here.c, here.x), 0.0)
        steps, x = _OTHER_STEPS * self.steps, here.x + gaps[m:]
        there = self._moved(keywords, x, steps)
        moved = there.g + there.J.tdot(self.v)
        d, y = self.solve(-moved, self.levels(here)[:m] - there.c, strict=False)
        after = np.append(self.v + y, -(moved + self.H(d) + here.J.tdot(y)))
        move = there.x + d - here.x
        there = self._moved(keywords, here.x + move, steps)
        if largest(system.probe) > 0:
            p, scale = self.free.spread(system.probe), system.scale[: self.free.size]
            change = self._hessian(there, self.v + y, steps).product(p) - self.H(p)
            doubt = self.free.pick(self.solve(change, np.zeros(m), strict=False)[0])
            known = largest(system.probe / scale)
            if not largest(doubt / scale) <= _MOST_DOUBT * known and known > system.tolerance:
                raise ValueError(SINGULAR)
        self._weak = weak_limits(self, before, after, move)

    def _moved(
        self, keywords: Mapping[str, Any], x: np.ndarray, steps: np.ndarray
    ) -> UserEvaluation:
        """The problem at x, or at the solution if it is not defined there."""
        # Differences keep their steps in the model, so other steps need a model of their own.
        apart = self._measured or self.model.differences
        model = evaluate(keywords, self.here.x).model if apart else self.model
        there = with_steps(model.at(model.bounds.nearest(x)), steps)
        return there if there.is_defined() and there.is_smooth() else model.at(self.here.x)
