"""The PyTorch layer, against closed forms and differences of whole solves."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from scipy_pdnmr.autodiff import layer_torch
from tests.sensitivity.planted import (
    BY_POINT,
    BY_RADIUS,
    POINT,
    RADIUS,
    Convex,
    distance,
    projection,
)

torch = pytest.importorskip("torch")
checkpoint = pytest.importorskip("torch.utils.checkpoint").checkpoint
ZEROS = torch.zeros(2).double()


def leaf(values=POINT):
    return torch.tensor(np.array(values), requires_grad=True)


def first(point):
    return layer_torch(distance, ZEROS + 1, eq=lambda x, t: x @ x - RADIUS**2)(point)[0]


def slope(function, values=POINT):
    theta = leaf(values)
    function(theta).sum().backward()
    return theta.grad


@pytest.mark.filterwarnings("ignore:x0 is not float64")
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(3, 300), st.sampled_from(["float32", "float64"]))
@example(0, 300, "float32")
@example(0, 300, "float64")
def test_gradients_agree_with_differences(seed, n, dtype):
    rng = np.random.default_rng(seed)
    problem, put = Convex(rng, n), lambda a: torch.tensor(a.astype(dtype))
    solve = layer_torch(x0=put(np.full(n, 0.5)), bounds=(0, np.inf), **problem.functions(put))
    found = slope(lambda theta: solve(theta) @ put(problem.w), problem.theta.astype(dtype))
    problem.assert_gradient(rng, found.numpy())


def test_nests():
    point, radius = leaf(), leaf(RADIUS)
    x = projection(layer_torch, ZEROS)({"point": point, "radius": radius, "power": torch.tensor(2)})
    with torch.no_grad():
        radius += 1  # the backward pass belongs to the values that were solved for
    x["p"] *= 2
    x["p"][0].backward()
    assert_allclose([*point.grad / 2, radius.grad / 2], [*BY_POINT, BY_RADIUS], atol=1e-6)


def test_dependent_rows_and_a_singular_hessian():
    def twice(second):
        return layer_torch(distance, ZEROS, eq=lambda x, t: [x.sum() - t, x.sum() - second(t)])

    assert_allclose(slope(twice(lambda t: t), [1.0]), 1, atol=1e-6)
    with pytest.raises(ValueError, match="dependent"):
        slope(twice(lambda t: 1.0), [1.0])
    x = layer_torch(lambda x, t: (x.sum() - t) ** 2, ZEROS)(leaf([1.0]))
    with pytest.raises(ValueError, match="singular"):
        x[0].backward()


def test_a_weak_limit_is_named_in_the_backward_pass():
    x = layer_torch(distance, ZEROS + 1, bounds=(0, np.inf))(leaf([0.0, 1]))
    with pytest.warns(OptimizeWarning, match=r"Weakly active: the bound on x\[0\]"):
        x.sum().backward()


def test_the_backward_pass_sees_the_data_of_its_forward_pass():
    cell = {}
    solve = layer_torch(lambda x, t: (cell["a"] * x**2 / 2 - t * x).sum(), ZEROS)

    def loss(theta):
        return sum(solve(theta) for cell["a"] in torch.tensor([1.0, 2, 4]).double())

    assert_allclose(slope(loss), 1.75, atol=1e-6)


@pytest.mark.parametrize(
    "wrap", [lambda f, t: f(t), lambda f, t: checkpoint(f, t, use_reentrant=False)]
)
def test_data_that_are_changed_in_place_are_refused(wrap):
    data = ZEROS + 1
    x = wrap(layer_torch(lambda x, t: distance(x, data * t), ZEROS), leaf())
    data *= 2
    with pytest.raises(RuntimeError, match="modified"):
        x.sum().backward()


@pytest.mark.parametrize(
    "second",
    [
        lambda: torch.autograd.functional.hessian(first, leaf()),
        lambda: torch.autograd.functional.jvp(first, leaf(), leaf()),
        lambda: torch.func.jvp(first, (leaf(),), (leaf(),)),
        lambda: slope(lambda t: first(t) + torch.autograd.grad(first(t), t, create_graph=True)[0]),
        lambda: torch.func.grad(lambda t: torch.func.grad(first)(t)[0])(leaf()),
    ],
)
def test_other_derivatives_are_refused(second):
    with pytest.raises(RuntimeError, match="first derivatives in reverse mode only"):
        second()


@pytest.mark.parametrize(
    "functions",
    [
        {"fun": lambda x, t: distance(x, torch.tensor(t.tolist(), dtype=x.dtype))},
        {"fun": lambda x, t: distance(x, t + t.detach())},
        {"fun": distance, "eq": lambda x, t: x[0] - t[1].item()},
    ],
)
def test_a_graph_that_is_cut_in_theta_is_refused(functions):
    x = layer_torch(x0=ZEROS, **functions)(leaf())
    with pytest.raises(ValueError, match="graph does not show"):
        x.sum().backward()


def test_steps_and_kinks_in_theta_are_no_cut():
    assert_allclose(slope(layer_torch(lambda x, t: distance(x, t.round() + t.relu()), ZEROS)), 1)


def test_a_function_that_reads_one_triangle_of_a_symmetric_theta_is_no_cut():
    b, W = torch.tensor(POINT), [[1.0, 0.2], [0.3, 1]]
    solve = layer_torch(lambda x, Q: ((x @ torch.linalg.cholesky(Q)) ** 2).sum() / 2 - b @ x, ZEROS)
    expected = slope(lambda W: torch.linalg.solve(W @ W.T, b), W)
    assert_allclose(slope(lambda W: solve(W @ W.T), W), expected, atol=1e-6)


def test_a_tensor_behind_theta_that_is_also_captured_gets_a_warning():
    weight = leaf()
    with pytest.warns(UserWarning, match="gets no gradient"):
        layer_torch(lambda x, t: distance(x, weight * t), ZEROS)(2 * weight)


def test_complex_leaves_and_constant_labels():
    def fun(x, theta):
        margins = (theta[0].real + 2 * theta[0].imag) * x
        return torch.nn.functional.soft_margin_loss(margins, theta[1]) + x @ x

    solve, labels = layer_torch(fun, ZEROS), torch.tensor([1.0, -1.0]).double()
    assert torch.autograd.gradcheck(lambda t: solve((t * (1 + 1j), labels)), leaf(), eps=1e-3)


def test_fused_attention():
    keys = torch.tensor([[[[1.0, 2.0], [3.0, -1.0]]]]).double()

    def fun(x, theta):
        query = (x * theta).reshape(1, 1, 1, 2)
        return torch.nn.functional.scaled_dot_product_attention(query, keys, keys).sum() + 2 * x @ x

    assert torch.autograd.gradcheck(layer_torch(fun, ZEROS), leaf(POINT / 10), eps=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "slopes",
    [
        lambda batch: slope(torch.vmap(first), batch.numpy()),
        lambda batch: slope(lambda t: torch.vmap(first, 1)(t.T), batch.numpy()),
        torch.func.vmap(torch.func.grad(first)),
        torch.func.vmap(torch.func.jacrev(first)),
        torch.func.grad(lambda batch: torch.vmap(first)(batch).sum()),
        lambda batch: slope(
            lambda t: sum(checkpoint(first, row, use_reentrant=False) for row in t), batch.numpy()
        ),
    ],
)
def test_transformations(slopes):
    found = slopes(torch.tensor(np.array([POINT, 2 * POINT])))
    assert_allclose(found, [BY_POINT, np.divide(BY_POINT, 2)], atol=1e-6)


def test_inference_mode_with_data_that_were_made_in_it():
    with torch.inference_mode():
        A, theta = 2 * torch.eye(2).double(), torch.tensor(POINT)
        x = layer_torch(lambda x, t: x @ A @ x / 2 - t @ x, ZEROS)(theta)
    assert_allclose(x, POINT / 2, atol=1e-6)
