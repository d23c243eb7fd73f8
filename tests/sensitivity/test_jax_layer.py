"""The JAX layer, against closed forms and differences of whole solves."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from scipy_pdnmr.autodiff import layer_jax
from tests.sensitivity.planted import (
    BY_POINT,
    BY_RADIUS,
    POINT,
    RADIUS,
    Convex,
    distance,
    projection,
)

jax = pytest.importorskip("jax")
jnp = jax.numpy


@pytest.fixture(autouse=True)
def doubles():
    before = jax.config.jax_enable_x64
    jax.config.update("jax_enable_x64", True)
    yield
    jax.config.update("jax_enable_x64", before)


@pytest.mark.filterwarnings("ignore:.*32 bits")
@pytest.mark.parametrize(("n", "dtype"), [(3, "float32"), (40, "float64"), (300, "float32")])
def test_gradients_agree_with_differences(n, dtype):
    """Each size compiles anew, so there are few of them, with several values of theta."""
    rng = np.random.default_rng(n)
    problem, put = Convex(rng, n), lambda a: jnp.asarray(a, dtype)
    solve = layer_jax(x0=put(np.full(n, 0.5)), bounds=(0, np.inf), **problem.functions(put))
    gradient = jax.jit(jax.grad(lambda theta: solve(theta) @ put(problem.w)))
    for _ in range(3):
        problem.theta = problem.theta * rng.uniform(0.999, 1.001, n + 2)
        problem.assert_gradient(rng, np.asarray(gradient(put(problem.theta))))


def test_pytrees_under_transformations():
    solve = projection(layer_jax, np.zeros(2))

    def first(point, radius):
        return solve({"point": point, "radius": radius, "power": 2})["p"][0]

    slopes = jax.grad(first, (0, 1))
    assert_allclose(np.hstack(slopes(POINT, RADIUS)), [*BY_POINT, BY_RADIUS], atol=1e-6)
    batched = jax.jit(jax.vmap(slopes, (None, 0)))
    with ThreadPoolExecutor(2) as pool:
        for by_point, by_radius in pool.map(batched, [POINT] * 4, [np.array([RADIUS, 9.0])] * 4):
            assert_allclose(by_point, [BY_POINT, [1, 0]], atol=1e-6)
            assert_allclose(by_radius, [BY_RADIUS, 0], atol=1e-6)

    def summed(point):
        step = jax.checkpoint(lambda total, radius: (total + first(point, radius), None))
        return jax.lax.scan(step, 0.0, jnp.array([RADIUS, 9.0]))[0]

    assert_allclose(jax.grad(summed)(POINT), np.add(BY_POINT, [1, 0]), atol=1e-6)
    with pytest.raises(ValueError, match="first derivatives in reverse mode only"):
        jax.grad(lambda point: slopes(point, RADIUS)[0][0])(POINT)


def test_a_failure_is_raised_and_leaves_no_thread():
    solve = layer_jax(lambda x, t: (x[0] - t) ** 4, np.zeros(1), options={"maxiter": 1})
    with pytest.raises(ValueError, match="did not converge"):
        solve(3.0)
    with pytest.raises(Exception, match="did not converge"):
        jax.jit(solve)(3.0).block_until_ready()
    for thread in threading.enumerate():
        if thread.name == "pdnmr":
            thread.join(20)
            assert not thread.is_alive()


def test_both_passes_see_the_data_of_their_call():
    data = np.zeros(1)
    solve = layer_jax(lambda x, t: distance(x, data * t), np.zeros(1))

    def loss(weight):
        total = 0.0
        for data[0] in (1.0, 2.0, 6.0):
            total += solve(weight)[0]
        return total

    assert_allclose(jax.value_and_grad(loss)(1.0), [9, 9], atol=1e-6)


def in_a_compiled_function(c):
    weights = jnp.full(1, c)
    return jax.jit(lambda t: t * weights)


def in_a_custom_rule(c):
    function = jax.custom_jvp(lambda t: t)
    function.defjvp(lambda t, change: (t[0], c * change[0]))
    return function


@pytest.mark.parametrize("hide", [in_a_compiled_function, in_a_custom_rule])
def test_functions_that_differ_only_in_what_a_trace_hides_get_their_own_programs(hide):
    solve = layer_jax(lambda x, t: distance(x, t[0](t[1])), np.zeros(1))
    for c in (1.0, 2.0):
        function = jax.tree_util.Partial(hide(c))
        assert_allclose(jax.grad(lambda t, f=function: solve((f, t))[0])(1.0), c, atol=1e-6)


def test_a_function_that_is_called_again_is_not_compiled_again():
    solve = layer_jax(lambda x, t: distance(x, jax.nn.relu(t)), np.zeros(1))
    assert_allclose([solve(t) for t in (1.0, 2.0)], [[1], [2]], atol=1e-6)
    assert len(solve.__self__._solves) == 1


def test_complex_and_captured_values_get_gradients_and_constants_need_none():
    def loss(a, b, labels):
        def fun(x, t):  # nextafter has no derivative
            return distance(x, b * t[0].real + 2 * t[0].imag + jnp.nextafter(t[1], 9.0))

        return layer_jax(fun, jnp.zeros(1))((a * (1 + 1j), labels))[0]

    assert_allclose(jax.jit(jax.grad(loss, (0, 1)))(3.0, 5.0, 1.0), [7, 3], atol=1e-6)


def test_many_rows_are_solved_from_products():
    rows = 300
    solve = layer_jax(distance, np.ones((rows, 2)), eq=lambda x, t: (x**2).sum(axis=1) - RADIUS**2)
    slopes = jax.grad(lambda t: solve(t)[:, 0].sum())(np.tile(POINT, (rows, 1)))
    assert_allclose(slopes, np.tile(BY_POINT, (rows, 1)), atol=1e-6)


def test_dependent_rows_that_theta_parts_are_refused():
    solve = layer_jax(distance, np.zeros(2), eq=lambda x, t: [x.sum() - t, x.sum() - 1])
    with pytest.raises(ValueError, match="dependent"):
        jax.grad(lambda t: solve(t)[0])(1.0)


# Steps queue up behind the layer, and JAX runs its callbacks in threads outside the context.
TRAINING = """
import faulthandler, jax, jax.experimental, jax.numpy as jnp, numpy as np
from scipy_pdnmr.autodiff import layer_jax

faulthandler.dump_traceback_later(100, exit=True)
with (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True):
    def fun(x, t):
        return ((x.at[:1].set(x[:1]) - t[:2]) ** 2).sum()

    solve = layer_jax(fun, jnp.ones(2), eq=lambda x, t: x @ x - 1)
    step = jax.jit(jax.value_and_grad(lambda W: solve(W @ W @ jnp.arange(3.0, 303))[0]))
    W, values = jnp.eye(300), []
    for _ in range(60):
        value, slope = step(W)
        W, values = W - 1e-9 * slope, [*values, value]
    assert abs(values[0] - 0.6) < 2e-8 and (np.diff(values) < 0).all()
"""


def test_a_compiled_training_loop_ends_within_a_local_64_bit_context():
    env = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    done = subprocess.run([sys.executable, "-c", TRAINING], capture_output=True, text=True, env=env)
    assert done.returncode == 0, done.stderr[-2000:]
