"""LSMR (Fong and Saunders) in any array library, which SciPy's is not.

It carries the residual as a vector, so an iteration waits for the device once.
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
    if not (size := norm(b)) > 0 or 0 in A.shape:
        return A.space.zeros(A.shape[1])
    tiny = float(A.space.xp.finfo(b.dtype).smallest_normal)
    atol, damp = max(atol, A.space.eps), math.sqrt(damping)
    u = b / size
    v = A.tdot(u)
    alpha = norm(v)
    x, r = 0 * v, b
    if alpha == 0:
        return x
    v = v / alpha
    h, h_bar, Ah, Ah_bar = v, x, 0 * b, 0 * b
    zeta_bar, alpha_bar, frobenius = alpha * size, alpha, alpha
    rho = rho_bar = c_bar = 1.0
    s_bar = carry = 0.0
    for _ in range(DELAY * (min(A.shape) + 1)):
        if time.perf_counter() > deadline:
            raise OutOfTime
        if visit is not None:
            visit(v)
        Av = A.dot(v)
        Ah = Av - carry * Ah
        u = Av - alpha * u
        u_size = inner(u, u) ** 0.5
        u = u / (u_size + tiny)
        v = A.tdot(u) - u_size * v
        v_size = inner(v, v) ** 0.5
        v = v / (v_size + tiny)
        beta, alpha, rr, xx = fetch(u_size, v_size, inner(r, r), inner(x, x))
        residual = math.sqrt(rr + damp * damp * xx)
        if residual <= btol * size + atol * frobenius * math.sqrt(xx):
            break
        frobenius = math.hypot(frobenius, alpha, beta)

        damped, rho_old, rho_bar_old = math.hypot(alpha_bar, damp), rho, rho_bar
        rho = math.hypot(damped, beta)
        theta, alpha_bar = beta / rho * alpha, damped / rho * alpha
        theta_bar, rho_bar = s_bar * rho, math.hypot(c_bar * rho, theta)
        c_bar, s_bar = c_bar * rho / rho_bar, theta / rho_bar
        zeta, zeta_bar = c_bar * zeta_bar, -s_bar * zeta_bar

        back, forward = theta_bar * rho / (rho_old * rho_bar_old), zeta / (rho * rho_bar)
        h_bar, Ah_bar = h - back * h_bar, Ah - back * Ah_bar
        x, r = x + forward * h_bar, r - forward * Ah_bar
        carry = theta / rho
        h = v - carry * h
        if not abs(zeta_bar) > atol * frobenius * residual:
            break
    return x
