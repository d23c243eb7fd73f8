"""A dense model of each function's own Hessian.

One model for each row, unlike one for the Lagrangian, stays valid when the multipliers change. It
also keeps to the unknowns on which its row depends, and so learns them in that many steps
(Griewank and Toint, 1982).
"""

import numpy as np
from scipy.linalg import lapack

from .._linalg.quasi_newton import LEAST_RESCALING, SR1_COSINE, bfgs

_MOVED = 1e-2  # of the step: an unknown that moved less says nothing of its own curvature
_SURE = 0.1  # the same for a change in the gradient with more noise than this share
_RIVAL = 0.3  # of the model's miss, below which the diagonal takes its place
_TOO_STIFF = 0.7  # of the foreseen change; secant steps toward a flat minimum meet 0.5 to 0.62
# In a curved valley SR1 keeps finding negative curvature where each step has met positive. After
# so many such updates the first row, as a rule the objective, goes by BFGS until a step
# meets negative curvature after all.
_FALSE_BENDS = 4
_FLATTEST = 1e-6  # of the model's size


class Secants:
    """B[k] models the Hessian of row k, in variables of about unit size."""

    def __init__(self, diagonals: np.ndarray) -> None:
        self.B = diagonals[:, :, None] * np.eye(diagonals.shape[1])
        self._diagonals = diagonals  # the rival model: each row is a sum of terms in one unknown
        self._false_bends = 0
        self._convex: np.ndarray | None = None  # stands in for B[0]
        self._support = np.zeros(diagonals.shape, dtype=bool)

    @property
    def diagonals(self) -> np.ndarray:
        own = self.B.diagonal(0, 1, 2)
        return own if self._convex is None else np.vstack((self._convex.diagonal(), own[1:]))

    def adopt(self, measured: np.ndarray) -> None:
        """Take the entries that are finite, for the first rows."""
        np.copyto(self.B[: len(measured)], measured, where=np.isfinite(measured))
        self._false_bends, self._convex = 0, None

    def update(self, s: np.ndarray, Y: np.ndarray, noise: np.ndarray) -> None:
        """Y[k] is the change in row k's gradient over the step s, known to within noise[k]."""
        before = self.B[0].copy()
        self.update_each(s, Y, noise)
        if Y[0] @ s <= 0:
            self._false_bends, self._convex = 0, None
            return
        if self._convex is None:
            shift = _FLATTEST * np.linalg.norm(self.B[0]) or 1.0
            self._false_bends += bool(lapack.dpotrf(self.B[0] + shift * np.eye(s.size))[1])
            if self._false_bends < _FALSE_BENDS:
                return
            values, V = np.linalg.eigh(before)
            self._convex = V * np.maximum(abs(values), _FLATTEST * abs(values).max()) @ V.T
        if np.any(abs(Y[0] - self._convex @ s) > noise[0]):
            self._convex = bfgs(self._convex, s, Y[0])

    def update_each(self, s: np.ndarray, Y: np.ndarray, noise: np.ndarray) -> None:
        """With no regard to convexity. Each row may have unknowns of its own, and so a row in s."""
        self._support |= abs(Y) > noise
        self._restart_separable(s, Y, noise)
        misses = (Y - self._shrunk(s, Y, noise)) * self._support
        rows = (abs(misses) > noise).any(axis=1).nonzero()[0]
        R, S = misses[rows], (s * self._support)[rows]
        RS, SS, RR = (R * S).sum(axis=1), (S * S).sum(axis=1), (R * R).sum(axis=1)
        single = RS * RS > SR1_COSINE**2 * RR * SS
        # Both updates are R U' + U R': SR1, or else Powell's symmetric Broyden update.
        SS = np.maximum(SS, SR1_COSINE**2 * (s * s).sum(axis=-1).max())[:, None]
        U = np.where(single[:, None], R / (2 * np.where(single, RS, 1.0)[:, None]), S / SS)
        lean = np.where(single, 0.0, RS)[:, None] / SS
        R = R - 0.5 * lean * S
        self.B[rows] += np.stack((R, U), axis=2) @ np.stack((U, R), axis=1)

    def _times(self, s: np.ndarray) -> np.ndarray:
        return (self.B @ s[..., None])[..., 0]

    def _restart_separable(self, s: np.ndarray, Y: np.ndarray, noise: np.ndarray) -> None:
        """Where a diagonal has foreseen Y better than the model did, go by the diagonal."""
        own, rival = (abs(Y - guess).sum(axis=1) for guess in (self._times(s), self._diagonals * s))
        moved = s * (abs(s) > _MOVED * abs(s).max())
        self._diagonals = diagonal_secants(self._diagonals, moved, Y, noise)
        rows = np.flatnonzero((rival < _RIVAL * own) & (own > noise.sum(axis=1)))
        self.B[rows] = self._diagonals[rows, :, None] * np.eye(s.shape[-1])

    def _shrunk(self, s: np.ndarray, Y: np.ndarray, noise: np.ndarray) -> np.ndarray:
        """Bs, once a model that is far too stiff has been scaled down. Updates alone are slow."""
        Bs = self._times(s)
        ratios = (abs(Y) + noise).sum(axis=1) / abs(Bs).sum(axis=1)
        factors = np.where(ratios < _TOO_STIFF, np.maximum(ratios, LEAST_RESCALING), 1.0)
        self.B[factors < 1] *= factors[factors < 1, None, None]
        return Bs * factors[:, None]

    def combined(self, weights: np.ndarray) -> np.ndarray:
        H = (weights @ self.B.reshape(weights.size, -1)).reshape(self.B.shape[1:])
        return H if self._convex is None else H + weights[0] * (self._convex - self.B[0])


def diagonal_secants(
    diagonals: np.ndarray, s: np.ndarray, Y: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """For rows that are sums of terms in one unknown each. What noise hides stays as it was."""
    sure = (s != 0) & (noise < _SURE * (abs(Y) + abs(diagonals * s)))
    return np.where(sure, Y / s, diagonals)
