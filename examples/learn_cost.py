"""Learn the weights in a controller's cost from its moves, by differentiating through its solve."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

from scipy_pdnmr import autodiff, pdnmr

jax.config.update("jax_enable_x64", True)
STEPS, DT = 25, 0.2


def cost(force, theta):
    """Of bringing a cart from position 3 to rest at 0. Theta holds the weights' logarithms."""
    speed = DT * jnp.cumsum(force)
    position = 3 + DT * jnp.cumsum(speed)
    return jnp.exp(theta) @ jnp.array([position @ position, speed @ speed]) + force @ force


controller = autodiff.layer_jax(cost, jnp.zeros(STEPS), bounds=(-1.0, 1.0))
truth, guess = np.log([4.0, 0.5]), np.log([0.5, 2.0])
shown = controller(truth)
misfit = jax.jit(jax.value_and_grad(lambda theta: jnp.sum((controller(theta) - shown) ** 2)))
learnt = minimize(misfit, guess, jac=True, method=pdnmr, bounds=[(-3, 3)] * 2, tol=1e-6).x
print("weights:", np.exp(learnt).round(3))

time = DT * np.arange(STEPS)
plt.plot(time, shown, "o", color="0.6", label="shown, with weights 4 and 0.5")
for name, theta in (("first guess", guess), ("learnt", learnt)):
    label = "{}: {:.2f} and {:.2f}".format(name, *np.exp(theta))
    plt.plot(time, controller(theta), label=label)
plt.gca().set(xlabel="time", ylabel="force")
plt.legend()
plt.show()
