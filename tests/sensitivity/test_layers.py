"""The layers, against the closed form of a projection onto a ball."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_pdnmr import autodiff

POINT, RADIUS = np.array([3.0, 4.0]), 2.0
BY_POINT, BY_RADIUS = [0.256, -0.192], 0.6  # the derivatives of the first coordinate


def projection(layer, zeros, **keywords):
    return layer(
        lambda x, t: ((x["p"] - t["point"]) ** t["power"]).sum(),
        {"p": zeros},
        ineq=lambda x, t: t["radius"] ** 2 - x["p"] @ x["p"],
        **keywords,
    )


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield jax
    jax.config.update("jax_enable_x64", before)


def test_jax_pytrees_under_jit_and_vmap(jax):
    solve = projection(autodiff.layer_jax, np.zeros(2))

    def first(point, radius):
        return solve({"point": point, "radius": radius, "power": 2})["p"][0]

    slopes = jax.grad(first, (0, 1))
    assert_allclose(np.hstack(slopes(POINT, RADIUS)), [*BY_POINT, BY_RADIUS], atol=1e-6)
    by_point, by_radius = jax.jit(jax.vmap(slopes, (None, 0)))(POINT, np.array([RADIUS, 9.0]))
    assert_allclose(by_point, [BY_POINT, [1, 0]], atol=1e-6)
    assert_allclose(by_radius, [BY_RADIUS, 0], atol=1e-6)
    assert_allclose(jax.jit(lambda: first(POINT, RADIUS))(), 1.2, atol=1e-6)


def test_jax_failure(jax):
    solve = autodiff.layer_jax(lambda x, t: (x[0] - t) ** 4, np.zeros(1), options={"maxiter": 1})
    with pytest.raises(ValueError, match="did not converge"):
        solve(3.0)
    with pytest.raises(Exception, match="did not converge"):
        jax.jit(solve)(3.0).block_until_ready()


def test_torch_nests():
    torch = pytest.importorskip("torch")
    point, radius = (torch.tensor(np.array(a), requires_grad=True) for a in (POINT, RADIUS))
    solve = projection(autodiff.layer_torch, torch.zeros(2).double())
    x = solve({"point": point, "radius": radius, "power": torch.tensor(2)})["p"]
    with torch.no_grad():
        radius += 1  # the backward pass belongs to the values that were solved for
    x[0].backward()
    assert_allclose([*point.grad, radius.grad], [*BY_POINT, BY_RADIUS], atol=1e-6)


def test_torch_dependent_rows_and_singular_hessian():
    torch = pytest.importorskip("torch")
    x0, theta = torch.zeros(2).double(), torch.ones(1).double().requires_grad_()

    def twice(second):
        def eq(x, t):
            return [x.sum() - t, x.sum() - second(t)]

        return autodiff.layer_torch(lambda x, t: x @ x, x0, eq=eq)(theta)[0]

    assert_allclose(torch.autograd.grad(twice(lambda t: t), theta)[0], 0.5, atol=1e-6)
    with pytest.raises(ValueError, match="dependent"):
        twice(lambda t: 1.0).backward()
    with pytest.raises(ValueError, match="singular"):
        autodiff.layer_torch(lambda x, t: (x.sum() - t) ** 2, x0)(theta)[0].backward()
