"""from_jax and from_torch."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import minimize

import scipy_pdnmr
from scipy_pdnmr import check_derivatives
from scipy_pdnmr._derivatives.traits import traits_of
from scipy_pdnmr.autodiff import from_jax, from_torch
from tests.support import HS71_X, assert_solved, solve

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
    assert 0 < len(calls) <= result.nit + 2  # the start and the end have one more each
    assert all(parts == {0, 1, 2} for parts in calls)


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


def bowl(x):
    return ((x - 1) ** 2).sum()


def test_bounds_and_args_follow_the_parameters(library):
    differentiate, array = library
    problem = differentiate(
        lambda p, far: (p["w"] - far) ** 2 + sum(((a - far) ** 2).sum() for a in p["b"]),
        {"w": array(0.0), "b": [array([0, 0]), array([[0], [0]])]},
        ineq=lambda p, far: far - 1 - p["b"][1][0],
        bounds=(-1, {"w": 1.0, "b": [[None, 3], None]}),
        args=(5.0,),
    )
    found = problem.unflatten(solve(**problem).x)
    assert_allclose([found["w"], *found["b"][0], *found["b"][1][:, 0]], [1, 5, 3, 4, 5], atol=1e-6)
    assert "bounds" not in differentiate(bowl, array([0]))


@pytest.mark.parametrize(
    "bounds", [[(0, 1), (0, 1)], (0, {"v": 1}), (0, {"w": [1, 2, 3]}), (np.zeros(2), 1), (0,)]
)
def test_bounds_in_another_shape_are_refused(library, bounds):
    differentiate, array = library
    with pytest.raises(ValueError, match="bounds"):
        differentiate(lambda p: bowl(p["w"]), {"w": array([0, 0])}, bounds=bounds)
    with pytest.raises(ValueError, match="could be either"):
        differentiate(bowl, array([0, 0]), bounds=((0, 1), (2, 3)))


def test_bounds_on_a_module():
    net = pytest.importorskip("torch").nn.Linear(1, 1).double()
    problem = from_torch(lambda m: bowl(m.weight) + bowl(m.bias), net, bounds=({"bias": 2}, None))
    assert_solved(solve(**problem), [1, 2])


def chain_jacobian(x):
    bands = x[1:], x[:-1] + 1
    return sparse.diags_array(bands, offsets=[0, 1], shape=(x.size - 1, x.size)).toarray()


def test_a_large_jacobian_is_found_sparse_or_left_an_operator(library):
    differentiate, array = library
    problem = differentiate(
        bowl,
        array(np.zeros(400)),
        eq=lambda x: [x[:-1] * x[1:] + x[1:], x @ x],
        ineq=lambda x: x + x.sum(),
    )
    banded, full = problem["constraints"]
    for x in np.zeros(400), np.linspace(1, 2, 400):
        assert_allclose(banded.jac(x).toarray(), np.vstack([chain_jacobian(x), 2 * x]))
        assert_allclose(full.jac(x).matvec(x), x + x.sum())


def reverse_only_square(differentiate):
    """x squared, with a backward pass that the library cannot see into."""
    if differentiate is from_jax:
        import jax

        def on_host(f, *arrays):
            return jax.pure_callback(f, arrays[0], *arrays, vmap_method="sequential")

        square = jax.custom_vjp(lambda x: on_host(np.square, x))
        square.defvjp(lambda x: (square(x), x), lambda x, u: (2 * on_host(np.multiply, x, u),))
        return square
    import torch

    class Square(torch.autograd.Function):
        @staticmethod
        def forward(ctx, x):
            ctx.x = x.detach().numpy()
            return x * x

        @staticmethod
        def backward(ctx, u):
            return torch.from_numpy(2 * ctx.x * u.detach().numpy())

    return Square.apply


def test_functions_with_the_reverse_mode_only(library):
    differentiate, array = library
    square = reverse_only_square(differentiate)
    problem = differentiate(
        lambda x: square(x - 3).sum(), array([1, 1]), eq=lambda x: square(x).sum() - 8
    )
    assert problem["hess"] is None
    assert_solved(solve(**problem), [2, 2])
    x = np.linspace(1, 2, 400)
    for form in "auto", "operator":
        J = differentiate(bowl, array(x), eq=square, jacobian=form)["constraints"][0].jac(x)
        assert sparse.issparse(J) == (form == "auto")
        assert_allclose(J @ np.eye(400), np.diag(2 * x))


def test_jax_with_the_forward_mode_only():
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)

    def root(x):
        return jax.lax.while_loop(lambda r: abs(r * r - x) > 1e-13, lambda r: (r + x / r) / 2, x)

    assert_solved(solve(**from_jax(lambda x: (root(x[0]) - 2) ** 2, [3.0])), [4], 1e-5)


def test_torch_attention_has_exact_second_derivatives():
    torch = pytest.importorskip("torch")
    attend = torch.nn.functional.scaled_dot_product_attention
    x0 = torch.linspace(-1, 1, 8, dtype=torch.float64).reshape(1, 1, 2, 4)
    problem = from_torch(lambda x: bowl(attend(x, x, x)), x0)
    assert problem["hess"] is not None and check_derivatives(**problem).ok


def test_torch_with_many_rows_of_few_columns():
    torch = pytest.importorskip("torch")
    A = np.random.default_rng(0).normal(size=(30_000, 3))
    problem = from_torch(bowl, np.ones(3), ineq=lambda x: torch.tensor(A) @ x**2)
    assert_allclose(problem["constraints"][0].jac(np.ones(3)), 2 * A)


@pytest.mark.parametrize("mode", ["no_grad", "inference_mode"])
def test_torch_with_gradients_switched_off(mode):
    torch = pytest.importorskip("torch")
    with getattr(torch, mode)():
        for form in "matrix", "operator":
            x0 = torch.tensor([1.0, 5, 5, 1]).double()
            assert_solved(solve(**from_torch(**HS71, x0=x0, jacobian=form)), HS71_X)


@pytest.mark.filterwarnings("ignore:Converting a tensor")
@pytest.mark.parametrize("start", [0.0, 5.0])
def test_a_cut_torch_graph_is_refused(start):
    torch = pytest.importorskip("torch")
    for cut in (
        {"fun": lambda x: bowl(x).item()},
        {"fun": lambda x: bowl(x) + x.sum().detach()},
        {"fun": lambda x: bowl(x[1:]) + 1e-3 * x[0].item()},
        {"fun": bowl, "eq": lambda x: torch.tensor([x[0] - 2, x[1] - 2])},
        {"fun": bowl, "ineq": lambda x: [1e6 * x, x[0].item()]},
    ):
        with pytest.raises(ValueError, match="graph"):
            from_torch(x0=np.full(50, start), **cut)


def test_kinks_noise_and_constants_are_not_taken_for_a_cut_graph():
    torch = pytest.importorskip("torch")
    for fun in (
        lambda x: x.abs().sum() + x.relu().max(),
        lambda x: bowl(x) + torch.rand(()),
        lambda x: bowl(x) + 1e14,
        lambda x: (bowl(x).item(), bowl(x))[1],
        lambda x: torch.linalg.cholesky(torch.diag(1e-9 - x)).sum(),
        lambda x: 0.0,
    ):
        from_torch(fun, np.zeros(20))


def test_a_closure_over_the_torch_module_is_noticed():
    net = pytest.importorskip("torch").nn.Linear(1, 1).double()
    with pytest.raises(ValueError, match="does not depend on its argument"):
        from_torch(lambda m: bowl(net.weight), net)
    with pytest.warns(UserWarning, match="x0 itself"):
        from_torch(lambda m: bowl(net.weight) + bowl(m.bias), net)


def test_parameters_of_mixed_precision(library):
    differentiate, array = library
    ones = array([1, 1])
    single = ones.float() if differentiate is from_torch else ones.astype(np.float32)

    def fun(p):
        return (p["a"] @ single - 0.3) ** 4 + bowl(1.1 * p["a"] + 1) + bowl(p["b"])

    with pytest.warns(UserWarning, match="four digits"):
        problem = differentiate(fun, {"a": single, "b": 3 * ones})
    assert traits_of(problem["fun"]) == (True, np.finfo(np.float32).eps)
    expected = minimize(lambda a: (a.sum() - 0.3) ** 4 + 1.21 * a @ a, [0, 0]).x
    assert_solved(solve(**problem), [*expected, 1, 1], 1e-3)
