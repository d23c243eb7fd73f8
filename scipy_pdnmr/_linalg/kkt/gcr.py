"""Generalised conjugate residual (Eisenstat, Elman and Schultz, 1983), preconditioned by a factor.

The short recurrence of CR needs a positive definite preconditioner, which a factor of K is not.
"""

import numpy as np

from ..arrays import Map, dot, norm


def gcr(
    K: Map, M: Map, b: np.ndarray, u: np.ndarray, weights: np.ndarray, goal: float, limit: int
) -> tuple[np.ndarray, float, int]:
    """Improve u until |weights (Ku - b)| is below `goal`, or two iterations fail to halve it.

    That residual and the number of iterations come back with u.
    """
    r, done = weights * (b - K(u)), list[tuple[np.ndarray, np.ndarray]]()
    if not norm(r) < norm(weights * b):  # a poor factor must not leave more than it was given
        u, r = 0 * b, weights * b
    errors = [error := norm(r)]
    while error > goal and len(errors) < limit:
        z = M(r / weights)
        Kz = weights * K(z)
        for y, Ky in done:
            overlap = dot(Ky, Kz)
            z, Kz = z - overlap * y, Kz - overlap * Ky
        if not 0 < (length := norm(Kz)) < np.inf:
            break
        z, Kz = z / length, Kz / length
        done.append((z, Kz))
        stride = dot(Kz, r)
        u, r = u + stride * z, r - stride * Kz
        errors.append(error := norm(r))
        if len(done) > 1 and error > 0.5 * errors[-3]:
            break
    return u, error, len(done) + 1
