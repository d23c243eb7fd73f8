"""Shares of eight components in a spectrum, with error bars. They are positive and sum to 1."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from scipy_pdnmr import inverse_hessian, pdnmr

wavelength, noise = np.linspace(0, 9, 90), 0.03
spectra = np.exp(-((wavelength[:, None] - np.arange(1, 9)) ** 2))
truth = np.array([0.25, 0.1, 0, 0, 0.3, 0.15, 0.2, 0])
measured = spectra @ truth + np.random.default_rng(3).normal(0, noise, wavelength.size)

problem = {
    "fun": lambda x: np.sum((spectra @ x - measured) ** 2) / (2 * noise**2),  # -log likelihood
    "x0": np.full(8, 1 / 8),
    "bounds": Bounds(0, np.inf),
    "constraints": LinearConstraint(np.ones(8), 1, 1),
}
result = minimize(**problem, method=pdnmr)
covariance = inverse_hessian(result, **problem) @ np.eye(8)
band = 2 * np.sqrt(np.diag(spectra @ covariance @ spectra.T))

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
left.plot(wavelength, measured, ".", color="0.6", label="measured")
fit = spectra @ result.x
left.fill_between(wavelength, fit - band, fit + band, label="fit, two standard errors")
left.set(xlabel="wavelength", ylabel="intensity")
right.errorbar(range(1, 9), result.x, 2 * np.sqrt(np.diag(covariance)), fmt="o", label="estimate")
right.plot(range(1, 9), truth, "kx", label="truth")
right.set(xlabel="component", ylabel="share")
left.legend()
right.legend()
plt.show()
