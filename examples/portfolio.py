"""The efficient frontier of 200 synthetic assets. Each point is warm-started from the last."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from scipy_pdnmr import pdnmr

rng = np.random.default_rng(1)
factors = rng.normal(0.05, 0.06, (200, 5))
covariance = factors @ factors.T + np.diag(rng.uniform(0.01, 0.09, 200))
returns = 0.02 + 0.2 * factors.sum(axis=1) + rng.normal(0, 0.01, 200)

weights, result, frontier = np.full(200, 1 / 200), None, []
for target in np.linspace(0.03, 0.12, 19):
    result = minimize(
        lambda x: x @ covariance @ x,
        weights,
        jac=lambda x: 2 * covariance @ x,
        hess=lambda x: 2 * covariance,
        method=pdnmr,
        bounds=Bounds(0, 0.1),
        constraints=LinearConstraint([np.ones(200), returns], [1, target], [1, np.inf]),
        options={"warm_start": result},
    )
    assert result.success, result.message
    weights = result.x
    frontier.append((np.sqrt(result.fun), returns @ weights))

plt.plot(np.sqrt(np.diag(covariance)), returns, ".", color="0.7", label="assets")
plt.plot(*np.transpose(frontier), "o-", label="frontier")
plt.gca().set(xlabel="volatility", ylabel="return")
plt.legend()
plt.show()
