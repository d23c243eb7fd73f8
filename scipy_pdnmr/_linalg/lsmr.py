"""LSMR (Fong and Saunders) in any array library, which SciPy's is not.

An iteration waits for the device once.
"""

import math
import time
from collections.abc import Callable

from .._errors import OutOfTime
from .arrays import Array, fetch, inner, norm
from .margins import DELAY
from .matrices import Matrix


def lsmr(
    A: Matrix,
    b: Array,
    *,
    btol: float,
    atol: float = 0.0,
    damping: float = 0.0,
    visit: Callable[[Array], None] | None = None,
    deadline: float = math.inf,
) -> Array:
    """The shortest x that minimises |Ax - b|^2 + damping |x|^2.

    It stops at |r| <= btol |b| + atol |A| |x|, or at |A'r| <= atol |A| |r|. `visit` receives
    each vector of the Krylov basis. Any iteration that begins after `deadline`, on the clock of
    time.perf_counter, raises `OutOfTime`.
    """
    size, tiny = norm(b), float(A.space.xp.finfo(b.dtype).smallest_normal)
    atol, damp, u = max(atol, A.space.eps), math.sqrt(damping), b / (size or 1.0)
    v = A.tdot(u)
    x, alpha = A.space.zeros(A.shape[1]), norm(v)
    if not alpha > 0:
        return x
    v = h = v / alpha
    h_bar, phi_bar, zeta_bar, alpha_bar, frobenius = x, size, alpha * size, alpha, alpha
    rho = rho_bar = c_bar = 1.0
    s_bar = psi = lag = 0.0
    for _ in range(DELAY * (min(A.shape) + 1)):
        if time.perf_counter() > deadline:
            raise OutOfTime
        if visit is not None:
            visit(v)
        u = A.dot(v) - alpha * u
        u /= (u_size := inner(u, u) ** 0.5) + tiny
        v = A.tdot(u) - u_size * v
        v /= (v_size := inner(v, v) ** 0.5) + tiny
        beta, alpha, xx = fetch(u_size, v_size, inner(x, x))
        frobenius, damped = math.hypot(frobenius, alpha, beta), math.hypot(alpha_bar, damp)
        psi, phi_bar = math.hypot(psi, damp / damped * phi_bar), alpha_bar / damped * phi_bar

        rho_old, rho_bar_old, rho = rho, rho_bar, math.hypot(damped, beta)
        theta, alpha_bar = beta / rho * alpha, damped / rho * alpha
        theta_bar, rho_bar = s_bar * rho, math.hypot(c_bar * rho, theta)
        c_bar, s_bar = c_bar * rho / rho_bar, theta / rho_bar
        zeta, zeta_bar = c_bar * zeta_bar, -s_bar * zeta_bar
        h_bar = h - theta_bar * rho / (rho_old * rho_bar_old) * h_bar
        x, h = x + zeta / (rho * rho_bar) * h_bar, v - theta / rho * h

        # x is a running mean of LSQR's iterates. Their residual is (phi_bar, psi), and x's is
        # longer by a lag that is orthogonal to it.
        lag, phi_bar = s_bar**2 * math.hypot(lag, damped / rho * phi_bar), beta / rho * phi_bar
        residual = math.hypot(phi_bar, psi, lag)
        solved = residual <= btol * size + atol * frobenius * math.sqrt(xx)
        if solved or not abs(zeta_bar) > atol * frobenius * residual:
            break
    return x
