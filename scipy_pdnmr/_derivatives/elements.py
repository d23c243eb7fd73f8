"""Shares out the models of the Hessians among the rows, so that memory does not grow as m n n.

A wide row that is separable needs only a diagonal. While they fit, all others have a whole model.
Otherwise the first, as a rule the objective, keeps its own; a row with few unknowns gets one of
those alone; and the wide rows share one of their sum.
"""

import numpy as np
from scipy import sparse

from .._linalg.arrays import Space
from .._linalg.matrices import Dense, Matrix, Sparse
from .._run.plan import Budget
from .secants import Secants, diagonal_secants

_NARROW = 30  # unknowns in a row, up to which a few steps teach it a model of its own


class Diagonals:
    """For rows that are all separable, where not even one whole model fits."""

    def __init__(self, diagonals: np.ndarray) -> None:
        self.diagonals = diagonals

    def update(
        self, s: np.ndarray, J: np.ndarray, Y: np.ndarray, noise: np.ndarray, weights: np.ndarray
    ) -> None:
        self.diagonals = diagonal_secants(self.diagonals, s, Y, noise)

    def combined(self, weights: np.ndarray, space: Space) -> Matrix:
        return Sparse(sparse.diags_array(weights @ self.diagonals, format="csr"), space)


class Elements:
    def __init__(
        self, diagonals: np.ndarray, J: np.ndarray, straight: np.ndarray, separable: np.ndarray
    ) -> None:
        m, self._n = diagonals.shape
        # A narrow model copes better with a fickle curvature than a diagonal does.
        counts = np.count_nonzero(J[1:], axis=1)
        separable = straight | (separable & np.append(True, (counts == 0) | (counts > _NARROW)))
        self._straight, self._separable = straight, separable
        self._plain = diagonals * separable[:, None]
        diagonals = diagonals - self._plain
        self._k = k = m if Budget(self._n).models(m) and not separable[1:].all() else 1
        self.whole, self._rest = Secants(diagonals[:k]), diagonals[k:]
        self._pattern = np.zeros(self._rest.shape, dtype=bool)
        self._covered = np.zeros_like(self._pattern)  # by the narrow models
        self._wide = np.zeros(m - k, dtype=bool)  # the rows that bend, and have none
        self._narrow: Secants | None = None
        self._sum: Secants | None = None  # for weights of unit length

    @property
    def diagonals(self) -> np.ndarray:
        return np.vstack((self.whole.diagonals, self._rest)) + self._plain

    def update(
        self, s: np.ndarray, J: np.ndarray, Y: np.ndarray, noise: np.ndarray, weights: np.ndarray
    ) -> None:
        """Y is the change in J over the step s, and is known to within `noise`."""
        k, noise = self._k, np.broadcast_to(noise, Y.shape)
        if self._separable.any():
            Y = self._update_separable(s, Y, noise)
        self.whole.update(s, Y[:k], noise[:k])
        if not self._rest.size:
            return
        Y, noise, weights = Y[k:], noise[k:], weights[k:]
        bent = abs(Y) > noise
        self._pattern |= bent | (J[k:] != 0)
        strays = (bent & ~self._covered).any(axis=1) & ~self._wide
        if strays.any():
            self._share_out(strays)
        if self._narrow:
            self._narrow.update_each(s[self._places[1]], Y[self._places], noise[self._places])
            self._rest[self._places] = self._narrow.diagonals
        shares = weights * self._wide / self._length(weights)
        if self._sum or shares.any():
            self._sum = self._sum or Secants((shares @ self._rest)[None])
            self._sum.update_each(s, (shares @ Y)[None], (abs(shares) @ noise)[None])

    def _update_separable(self, s: np.ndarray, Y: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Returns what is left to the other models. A row that looked straight may be a hinge."""
        bent = (abs(Y) > noise).any(axis=1)
        self._plain[self._straight & bent] = 0.0
        self._separable &= ~(self._straight & bent)
        rows = np.flatnonzero(self._separable & (bent | self._plain.any(axis=1)))
        self._plain[rows] = diagonal_secants(self._plain[rows], s, Y[rows], noise[rows])
        return Y * ~self._separable[:, None]

    def _share_out(self, strays: np.ndarray) -> None:
        """For rows that bend where they have no model. Narrow ones then start from diagonals."""
        counts = self._pattern.sum(axis=1)
        narrow, modelled = counts <= _NARROW, self._covered.any(axis=1)
        self._wide |= ~narrow & (strays | modelled)
        if (strays & (narrow | modelled)).any():
            rows = np.flatnonzero(narrow)
            order = np.argsort(~self._pattern[rows], axis=1, kind="stable")
            self._places = rows[:, None], order[:, : counts[rows].max(initial=1)]
            self._covered[:] = False
            self._covered[self._places] = True
            self._narrow = Secants(self._rest[self._places]) if rows.size else None

    def _length(self, weights: np.ndarray) -> float:
        return float(np.linalg.norm(weights[self._wide] if self._wide.any() else weights)) or 1.0

    def mixer(self, weights: np.ndarray) -> np.ndarray:
        """The sums of rows whose Hessians `adopt` takes."""
        mixer = np.eye(min(self._k + 1, weights.size), weights.size)
        mixer[self._k :, self._k :] = weights[self._k :]
        return mixer

    def adopt(self, measured: np.ndarray, weights: np.ndarray) -> None:
        self._separable[:], self._plain[:] = False, 0.0
        self.whole.adopt(measured[: self._k])
        if self._rest.size:
            weights, self._sum = weights[self._k :], self._sum or Secants(np.zeros((1, self._n)))
            self._sum.adopt((measured[-1:] - self._narrow_part(weights)) / self._length(weights))

    def _narrow_part(self, weights: np.ndarray) -> np.ndarray | float:
        if not self._narrow:
            return 0.0
        (rows, columns), n = self._places, self._n
        places = n * columns[:, :, None] + columns[:, None, :]
        values = weights[rows, None] * self._narrow.B
        return np.bincount(places.ravel(), values.ravel(), n * n).reshape(n, n)

    def combined(self, weights: np.ndarray, space: Space) -> Matrix:
        H = self.whole.combined(weights[: self._k])
        H.flat[:: self._n + 1] += weights @ self._plain
        weights = weights[self._k :]
        if self._sum:
            H += self._length(weights) * self._sum.B[0]
        return Dense(H + self._narrow_part(weights) if self._narrow else H, space)
