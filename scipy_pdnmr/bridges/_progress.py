"""Tells of an iterate or an answer in cyipopt's terms."""

from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ._keywords import Keywords, Limits


class Progress:
    """For one solve. `sign` is -1 where the run minimises the negated objective."""

    def __init__(
        self,
        keywords: Keywords,
        sign: float,
        limits: Limits,
        intermediate: Any,
    ) -> None:
        self._keywords, self._sign, self._limits = keywords, sign, limits
        self._intermediate = intermediate
        self.current: OptimizeResult | None = None  # while `intermediate` runs
        self._last: OptimizeResult | None = None
        self._count = 0

    def stops(self, state: OptimizeResult, record: dict[str, Any]) -> bool:
        last, self._last = self._last or state, state
        if self._count and not state.nit:  # a second run begins where the first one ended
            return False
        self.current, length = state, record["step_size"]
        try:
            answer = self._intermediate(
                int(record["restoration"]),
                self._count,
                self._sign * state.fun,
                state.constr_violation,
                state.optimality,
                state.barrier_parameter,
                float(abs(state.x - last.x).max()),
                0.0,  # the regularisation, which the run does not report
                length,
                length,
                state.nfev - last.nfev,
            )
        finally:
            self.current, self._count = None, self._count + 1
        return answer is not None and not answer

    def iterate(self, state: OptimizeResult) -> dict[str, Any]:
        z, sign = state.v[-1], self._sign
        return {
            "x": state.x.copy(),
            "g": self._keywords._row_values(state),
            "mult_g": sign * self._keywords.rows(state.v),
            "mult_x_L": sign * np.maximum(-z, 0.0),
            "mult_x_U": sign * np.maximum(z, 0.0),
        }

    def violations(self, state: OptimizeResult) -> dict[str, Any]:
        x, z, box = state.x, state.v[-1], self._keywords["bounds"]
        g, v = self._keywords._row_values(state), self._keywords.rows(state.v)
        lower, upper = self._limits
        inside = np.clip(g, lower, upper)
        return {
            "x_L_violation": np.maximum(box.lb - x, 0.0),
            "x_U_violation": np.maximum(x - box.ub, 0.0),
            "compl_x_L": np.where(z < 0, box.lb - x, 0.0) * z,
            "compl_x_U": np.where(z > 0, box.ub - x, 0.0) * z,
            "grad_lag_x": self._sign * state.lagrangian_grad,
            "g_violation": abs(g - inside),
            "compl_g": (np.where(v > 0, upper, np.where(v < 0, lower, inside)) - inside) * v,
        }
