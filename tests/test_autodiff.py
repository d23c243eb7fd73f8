"""from_jax and from_torch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import scipy_pdnmr
from scipy_pdnmr import check_derivatives
from scipy_pdnmr.autodiff import from_jax, from_torch

from .support import HS71_X, assert_solved, solve

HS71 = {
    "fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2],
    "eq": lambda x: x @ x - 40,
    "ineq": lambda x: [x[0] * x[1] * x[2] * x[3] - 25, x - 1],
}


@pytest.fixture(params=["jax", "torch"])
def library(request):
    module = pytest.importorskip(request.param)
    if request.param == "torch":
        return from_torch, lambda a: module.tensor(np.asarray(a, dtype=float))
    module.config.update("jax_enable_x64", True)
    return from_jax, lambda a: module.numpy.asarray(a, dtype=float)


@pytest.mark.parametrize("jacobian", ["matrix", "operator"])
def test_hs71(library, jacobian):
    differentiate, array = library
    problem = differentiate(**HS71, x0=array([1, 5, 5, 1]), jacobian=jacobian)
    assert check_derivatives(**problem).ok
    assert_solved(result := solve(**problem), HS71_X)
    assert result.projector == {"matrix": "dense", "operator": "lsmr"}[jacobian]


def test_on_the_device_and_under_trust_constr(library):
    differentiate, array = library
    x0 = array([1, 5, 5, 1])
    result = scipy_pdnmr.minimize(**differentiate(**HS71, x0=x0, on_device=True))
    assert type(result.x) is type(x0)
    assert_solved(result, HS71_X)
    assert_allclose(
        minimize(**differentiate(**HS71, x0=x0), method="trust-constr").x, HS71_X, atol=1e-3
    )


def test_parameters_come_back_in_their_shape(library):
    differentiate, array = library
    x0 = {"W": array(np.ones((2, 2))), "rest": [array(0.0), (array([1, 1]),)]}

    def fun(p):
        return ((p["W"] - 2) ** 2).sum() + p["rest"][0] + (p["rest"][1][0] ** 2).sum()

    problem = differentiate(fun, x0, ineq=lambda p: p["rest"][0] - 3)
    found = problem.unflatten(solve(**problem).x)
    assert_allclose(found["W"], np.full((2, 2), 2), atol=1e-6)
    assert float(found["rest"][0]) == pytest.approx(3) and isinstance(found["rest"][1], tuple)


def test_one_linearisation_of_the_whole_lagrangian_for_each_iterate(library, monkeypatch):
    differentiate, array = library
    problem, calls = differentiate(**HS71, x0=array([1, 5, 5, 1])), []
    real = problem._engine.hessian
    monkeypatch.setattr(
        problem._engine, "hessian", lambda x, w: (calls.append(set(w)), real(x, w))[1]
    )
    result = solve(**problem)
    assert result.nit >= len(calls) > 0 and all(parts == {0, 1, 2} for parts in calls)


def test_jax_compiles_once():
    jax, traces = pytest.importorskip("jax"), []
    jax.config.update("jax_enable_x64", True)
    problem = from_jax(lambda x: (traces.append(0), ((x - 1) ** 4).sum())[1], np.zeros(3))
    assert solve(**problem).nit > 1 and len(traces) <= 4


def test_jax_in_32_bits_warns_and_is_left_so():
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", False)
    with pytest.warns(UserWarning, match="32 bits"):
        problem = from_jax(lambda x: x.sum(), np.array([1.0, 0.0]), eq=lambda x: x @ x - 2)
    assert_solved(solve(**problem), [-1, -1], 1e-3)
    assert not jax.config.jax_enable_x64


def test_a_torch_module_is_copied_and_its_frozen_parameters_stay():
    torch = pytest.importorskip("torch")
    net = torch.nn.Linear(2, 1).double()
    net.bias.requires_grad = False
    z, before = torch.eye(2).double(), net.weight.clone()
    problem = from_torch(lambda m: (m.weight**2).sum(), net, eq=lambda m: (m(z) - m.bias).sum() - 2)
    trained = problem.unflatten(solve(**problem).x)
    assert_allclose(trained.weight.detach(), [[1, 1]], atol=1e-7)
    assert torch.equal(net.weight, before) and torch.equal(trained.bias, net.bias)
