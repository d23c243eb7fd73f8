"""Evaluates the groups of an S2MPJ problem.

A group is outer(a'x - b + a weighted sum of elements) / scale. S2MPJ's own evaluation slices sparse
matrices and calls `eval` for each group. This calls the same element and group functions, and does
the sums with arrays that are laid out once.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse


def _flat(pieces: Sequence[Any], dtype: type = float) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *pieces], axis=None).astype(dtype)


class Groups:
    def __init__(self, p: Any, groups: Sequence[int]) -> None:
        def field(name: str, group: int, default: Any) -> Any:
            """S2MPJ leaves out a default as a missing list, a short list or a None."""
            entries = getattr(p, name, ())
            return default if group >= len(entries) or entries[group] is None else entries[group]

        self.p, groups = p, [int(g) for g in groups]
        self.b = _flat([field("gconst", g, 0.0) for g in groups])
        scale = _flat([field("gscale", g, 1.0) for g in groups])
        self.scale = np.where(abs(scale) > 1e-15, scale, 1.0)
        A = sparse.csr_array(getattr(p, "A", (1, 1)), dtype=float, copy=True)
        A.resize(max([A.shape[0], *(g + 1 for g in groups)]), p.n)
        self.A = A.toarray()[groups]
        kinds = [(i, field("grftype", g, "TRIVIAL"), g) for i, g in enumerate(groups)]
        self.outer = [(i, getattr(p, kind), g) for i, kind, g in kinds if kind != "TRIVIAL"]

        members = [field("grelt", g, ()) for g in groups]
        weights = [field("grelw", g, np.ones(len(e))) for g, e in zip(groups, members, strict=True)]
        used, columns = np.unique(_flat(members, int), return_inverse=True)
        rows = np.repeat(np.arange(len(groups)), np.array([len(e) for e in members], dtype=int))
        self.W = sparse.csr_array((_flat(weights), (rows, columns)), (len(groups), used.size))
        reads = [np.array(p.elvar[e], dtype=int) for e in used]
        self.elements = [(getattr(p, p.elftype[e]), i, e) for e, i in zip(used, reads, strict=True)]
        self.sizes = np.array([i.size for i in reads], dtype=int)
        self.gradient_at = _flat(reads, int), np.r_[0, self.sizes.cumsum()]
        self.hessian_at = _flat([p.n * i[:, None] + i for i in reads], int)

    def _evaluate(self, x: np.ndarray, parts: int) -> tuple[np.ndarray, Any, list[np.ndarray]]:
        """The outer functions, the Jacobian of their arguments, and the elements.

        The first and the last hold `parts` entries: the values, and then their derivatives.
        """
        p, column = self.p, np.array(x, dtype=float).reshape(-1, 1)
        found = [element(p, parts, column[i], e) for element, i, e in self.elements]
        elements = [_flat(found if parts == 1 else [f[k] for f in found]) for k in range(parts)]
        inner = self.A @ column[:, 0] - self.b + self.W @ elements[0]
        outer = np.array([inner, np.ones_like(inner), np.zeros_like(inner)][:parts])
        for i, function, group in self.outer:
            outer[:, i] = np.ravel(function(p, parts, inner[i], group))
        if parts == 1:
            return outer / self.scale, None, elements
        slopes = sparse.csr_array((elements[1], *self.gradient_at), (self.sizes.size, p.n))
        return outer / self.scale, self.A + (self.W @ slopes).toarray(), elements

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._evaluate(x, 1)[0][0]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        outer, J, _ = self._evaluate(x, 2)
        return outer[1][:, None] * J

    def hessian(self, x: np.ndarray, v: np.ndarray) -> np.ndarray:
        """Of the sum of the groups with weights v."""
        (outer, J, elements), n = self._evaluate(x, 3), self.p.n
        entries = np.repeat((v * outer[1]) @ self.W, self.sizes**2) * elements[2]
        bent = np.flatnonzero(outer[2])
        through = (J[bent].T * (v * outer[2])[bent]) @ J[bent]
        return np.bincount(self.hessian_at, entries, n * n).reshape(n, n) + through
