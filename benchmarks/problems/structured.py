"""Problems with sparse or operator Jacobians, and with bounds."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from .base import Problem, linear


def _laplacian(side: int) -> sparse.csr_array:
    """Minus the five-point Laplacian on the unit square, times the squared mesh width."""
    second = 2 * sparse.eye_array(side) - sparse.eye_array(side, k=1) - sparse.eye_array(side, k=-1)
    return sparse.csr_array(sparse.kronsum(second, second))


def _mesh(side: int) -> list[np.ndarray]:
    ticks = np.linspace(0, 1, side + 2)[1:-1]
    return [axis.ravel() for axis in np.meshgrid(ticks, ticks)]


def heating(side: int, power: float | None = None, warmth: float = 3.0) -> Problem:
    """Choose a heat source u, at most `power` in size, that brings a plate's y near a profile.

    The plate loses heat by -laplace(y) + sinh(y) = u. The unknowns are y and u on a grid.
    """
    cells, (a, b) = side**2, _mesh(side)
    conduction = (side + 1) ** 2 * _laplacian(side)
    wanted = warmth * np.exp(-12 * ((a - 0.35) ** 2 + (b - 0.6) ** 2))
    centre, costs = np.append(wanted, 0 * wanted), np.repeat([1.0, 1e-3], cells)
    H, source = sparse.diags_array(costs, format="csr"), -sparse.eye_array(cells)

    def balance(x: np.ndarray) -> np.ndarray:
        return conduction @ x[:cells] + np.sinh(x[:cells]) - x[cells:]

    def jacobian(x: np.ndarray) -> sparse.csr_array:
        loss = sparse.diags_array(np.cosh(x[:cells]))
        return sparse.csr_array(sparse.block_array([[conduction + loss, source]]))

    def hessian(x: np.ndarray, v: np.ndarray) -> sparse.csr_array:
        return sparse.diags_array(np.append(v * np.sinh(x[:cells]), 0 * v), format="csr")

    limit = np.repeat([np.inf, power or np.inf], cells)
    return Problem(
        "heating",
        lambda x: float(costs @ (x - centre) ** 2) / 2,
        lambda x: costs * (x - centre),
        lambda x: H,
        NonlinearConstraint(balance, 0, 0, jac=jacobian, hess=hessian),
        np.zeros(2 * cells),
        Bounds(-limit, limit) if power else None,
    )


def obstacle(side: int, volume: float = 0.1) -> Problem:
    """A membrane of given mean height, stretched over a bump. Every unknown has a bound."""
    K, (a, b) = _laplacian(side), _mesh(side)
    floor = 0.4 - 4 * ((a - 0.5) ** 2 + (b - 0.45) ** 2)
    return Problem(
        "obstacle",
        lambda x: float(x @ (K @ x)) / 2,
        lambda x: K @ x,
        lambda x: K,
        linear(sparse.csr_array(np.full((1, side**2), 1 / side**2)), volume),
        np.maximum(floor, 0) + 0.05,
        Bounds(floor, np.full(side**2, np.inf)),
    )


def portfolio(assets: int, change: float = 0.0, seed: int = 0) -> Problem:
    """Capped long-only weights under a factor model. `change` perturbs the returns."""
    rng = np.random.default_rng(seed)
    exposures = 0.15 * rng.standard_normal((assets, 10))
    risk = exposures @ exposures.T + np.diag(rng.uniform(0.02, 0.3, assets))
    returns = rng.normal(0.05, 0.02, assets) * (1 + change * rng.standard_normal(assets))
    return Problem(
        "portfolio",
        lambda x: float(x @ (risk @ x / 2 - returns)),
        lambda x: risk @ x - returns,
        lambda x: risk,
        linear(np.ones((1, assets)), 1.0),
        np.full(assets, 1 / assets),
        Bounds(np.zeros(assets), np.full(assets, 20 / assets)),
        tolerance=1e-7,  # the weights themselves are small
    )


def magnet(sites: int, products_only: bool = False, field: float = 1.5) -> Problem:
    """Unit spins with eight components and random couplings, in a random field."""
    rng = np.random.default_rng(0)
    pairs = np.repeat(np.arange(sites), 2), rng.integers(sites, size=2 * sites)
    couplings = sparse.csr_array((rng.choice([-0.5, 0.5], 2 * sites), pairs), (sites, sites))
    pull = field * rng.standard_normal(8 * sites) / np.sqrt(8)
    spins = rng.standard_normal((sites, 8))
    spins /= np.linalg.norm(spins, axis=1, keepdims=True)
    return _spins("magnet", couplings, pull, spins, products_only)


def max_cut(nodes: int, seed: int = 0) -> Problem:
    """The rank-eight relaxation of max-cut on a random graph of mean degree six."""
    rng = np.random.default_rng(seed)
    ends = tuple(rng.integers(nodes, size=(2, 3 * nodes)))
    edges = sparse.csr_array((np.ones(3 * nodes), ends), (nodes, nodes))
    spins = rng.standard_normal((nodes, 8)) / np.sqrt(8)
    return _spins("max-cut", edges, np.zeros(8 * nodes), spins, products_only=False)


def _spins(
    name: str, couplings: sparse.csr_array, pull: np.ndarray, spins: np.ndarray, products_only: bool
) -> Problem:
    """A quadratic on a product of unit spheres, started at the rows of `spins`."""
    H = sparse.csr_array(sparse.kron(couplings + couplings.T, sparse.eye_array(8)))
    owner = sparse.csr_array(sparse.kron(sparse.eye_array(len(spins)), np.ones((1, 8))))

    def jacobian(x: np.ndarray) -> sparse.csr_array | LinearOperator:
        if not products_only:
            return sparse.csr_array(owner.multiply(2 * x))
        return LinearOperator(
            owner.shape,
            lambda p: owner @ (2 * x * p.ravel()),
            lambda u: 2 * x * np.repeat(u, 8),
            dtype=float,
        )

    def hessian(x: np.ndarray, v: np.ndarray) -> sparse.dia_array:
        return sparse.diags_array(2 * np.repeat(v, 8))

    return Problem(
        name,
        lambda x: float(x @ (H @ x / 2 - pull)),
        lambda x: H @ x - pull,
        lambda x: H,
        NonlinearConstraint(lambda x: owner @ x**2 - 1, 0, 0, jac=jacobian, hess=hessian),
        spins.ravel(),
    )


def moments(points: int, count: int) -> Problem:
    """A smooth double-well profile with given Fourier moments: few rows, all dense."""
    t = (np.arange(points) + 0.5) / points
    A = np.cos(np.pi * np.outer(np.arange(count), t)) / np.sqrt(points)
    wanted = np.sin(9 * t) + t
    return Problem(
        "moments",
        lambda x: float(np.sum((x * x - 1) ** 2 / 4 + (x - wanted) ** 2)),
        lambda x: x * (x * x - 1) + 2 * (x - wanted),
        lambda x: sparse.diags_array(3 * x * x + 1),
        linear(A, A @ np.sin(5 * t)),
        np.zeros(points),
    )
