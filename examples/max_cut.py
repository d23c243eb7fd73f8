"""The low-rank relaxation of max-cut: a unit vector for each node. Only products are given."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint, minimize
from scipy.sparse.linalg import LinearOperator

from scipy_pdnmr import pdnmr

NODES, RANK = 1000, 10
rng = np.random.default_rng(0)
tails = np.repeat(np.arange(NODES), 3)
heads = (tails + rng.integers(1, NODES, tails.size)) % NODES
edges = sparse.csr_array((np.ones(tails.size), (tails, heads)), shape=(NODES, NODES))
coupling = sparse.kron(edges + edges.T, sparse.eye_array(RANK), format="csr")


def per_node(values):
    return values.reshape(NODES, RANK).sum(axis=1)


def jacobian(x):
    return LinearOperator(
        (NODES, x.size),
        lambda p: 2 * per_node(x * p),
        lambda v: 2 * x * v.repeat(RANK),
        dtype=float,
    )


def hessian(x, v):
    return sparse.diags_array(2 * v.repeat(RANK))


result = minimize(
    lambda x: x @ (coupling @ x) / 2,
    rng.normal(0, RANK**-0.5, NODES * RANK),
    jac=lambda x: coupling @ x,
    hess=lambda x: coupling,
    method=pdnmr,
    constraints=NonlinearConstraint(lambda x: per_node(x * x), 1, 1, jac=jacobian, hess=hessian),
)
assert result.success, result.message

# A random hyperplane splits the vectors, and with them the nodes.
sides = result.x.reshape(NODES, RANK) @ rng.normal(size=(RANK, 500)) > 0
plt.hist((sides[tails] != sides[heads]).sum(axis=0), label="rounded cuts")
plt.axvline((tails.size - result.fun) / 2, color="k", label="relaxation")
plt.xlabel(f"edges cut, of {tails.size}")
plt.legend()
plt.show()
