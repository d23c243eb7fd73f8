"""The same runs in other array libraries. The strict one raises on any hidden copy to the host."""

import pickle

import array_api_compat as compat
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from scipy_pdnmr import Status, inverse_hessian, minimize, sensitivity
from scipy_pdnmr._derivatives.foreign import native_products
from scipy_pdnmr._derivatives.returns import as_matrix, as_vector
from scipy_pdnmr._linalg import arrays, cr
from scipy_pdnmr._linalg.arrays import Space, to_host
from scipy_pdnmr._linalg.lsmr import lsmr
from scipy_pdnmr._linalg.matrices import Dense
from tests.support import assert_solved, nearest, solve


def strict_library():
    pytest.importorskip("numpy", minversion="2")  # its to_device fails on older ones
    return pytest.importorskip("array_api_strict")


def gpu():
    cupy = pytest.importorskip("cupy")
    try:
        cupy.cuda.runtime.getDeviceCount()
    except RuntimeError:
        pytest.skip("no GPU")
    return cupy


@pytest.fixture(params=["strict", "torch", "jax", "cupy"])
def put(request):
    """Moves a NumPy array to the library's device."""
    if request.param == "strict":
        strict = strict_library()
        return lambda a: strict.asarray(a, device=strict.Device("device1"))
    if request.param == "jax":
        jax = pytest.importorskip("jax")
        jax.config.update("jax_enable_x64", True)
        return jax.numpy.asarray
    return gpu().asarray if request.param == "cupy" else pytest.importorskip("torch").asarray


class Products:
    def __init__(self, A):
        self.shape, self.matvec, self.rmatvec = A.shape, lambda p: A @ p, lambda u: u @ A


def problem(put, limits=False, order=2, operator=False, dtype=np.float64, n=6):
    rng = np.random.default_rng(0)
    target, A = put(rng.normal(size=n).astype(dtype)), rng.normal(size=(2, n))
    identity = put(np.eye(n, dtype=dtype))
    ball = {
        "jac": lambda x: Products(2 * x[None, :]) if operator else 2 * x,
        "hess": lambda x, v: 2 * v[0] * identity,
    }
    objective = {"jac": lambda x: x**3 - target, "hessp": lambda x, p: 3 * x**2 * p}
    return dict(list(objective.items())[:order]) | {
        "fun": lambda x: x @ (x**3 / 4 - target),
        "x0": put(np.full(n, 0.3, dtype=dtype)),
        "bounds": Bounds([0.1] + [-0.3] * (n - 1), [0.1] + [0.6] * (n - 1)) if limits else None,
        "constraints": [
            NonlinearConstraint(
                lambda x: x @ x, 0.2 if limits else 0.5, 0.5, **dict(list(ball.items())[:order])
            ),
            LinearConstraint(sparse.csr_array(A) if operator else A, -0.1 * limits, 0),
        ],
    }


@pytest.mark.parametrize(
    "form, options",
    [
        ({}, {}),
        ({"n": 250}, {}),
        ({}, {"rules": "paper"}),
        ({"limits": True}, {}),
        ({"limits": True, "order": 1}, {}),
        ({"order": 0}, {}),
        ({"limits": True, "operator": True}, {}),
        ({"operator": True}, {"projector": "krylov"}),
        ({"operator": True}, {"projector": "randomized"}),
    ],
    ids=str,
)
def test_results_agree_with_numpy(put, form, options):
    keywords = problem(put, **form)
    result, expected = minimize(**keywords, options=options), solve(**problem(np.array, **form))
    assert result.success and expected.success
    for array in (result.x, result.jac, result.multipliers, *result.v):
        assert type(array) is type(keywords["x0"])
        assert compat.device(array) == compat.device(keywords["x0"])
    assert_allclose(to_host(result.x), expected.x, atol=1e-4 if "rules" in options else 1e-5)


@pytest.mark.parametrize("form", [{"limits": True, "operator": True}, {"order": 0}], ids=str)
def test_a_run_goes_on_from_its_state(put, form):
    keywords = problem(put, **form)
    whole, first = minimize(**keywords), minimize(**keywords, options={"maxiter": 3})
    first.state = pickle.loads(pickle.dumps(first.state))
    rest = minimize(**keywords | {"x0": first.x}, options={"warm_start": first})
    assert rest.success and rest.nit == whole.nit - 3
    assert compat.device(rest.x) == compat.device(keywords["x0"])
    assert_allclose(to_host(rest.x), to_host(whole.x), atol=1e-9)


def test_restoration(put):
    impossible = NonlinearConstraint(lambda x: x @ x, -1, -1, jac=lambda x: 2 * x)
    result = minimize(**problem(put, limits=True) | {"constraints": impossible})
    assert result.status is Status.INFEASIBLE
    assert_allclose(to_host(result.x), [0.1, 0, 0, 0, 0, 0], atol=1e-3)


@pytest.mark.parametrize("limits", [False, True])
def test_single_precision(put, limits):
    expected = solve(**problem(np.array, limits)).x
    for move in (put, np.array):
        result = minimize(**problem(move, limits, dtype=np.float32))
        assert result.success and to_host(result.x).dtype == np.float32
        assert_allclose(to_host(result.x), expected, atol=2e-3)


@pytest.mark.parametrize("shape", [(1, 5), (4, 9), (9, 4)])
@pytest.mark.parametrize("damping", [0, 0.5])
def test_lsmr_on_the_device(put, shape, damping):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=shape), rng.normal(size=shape[0])
    x = lsmr(Dense(put(A), Space(put(b))), put(b), btol=1e-13, atol=1e-13, damping=damping)
    assert_allclose(
        to_host(x), np.linalg.pinv(A.T @ A + damping * np.eye(shape[1]), 1e-12) @ A.T @ b
    )


def test_no_vector_reaches_the_host_and_cr_waits_twice_a_step(monkeypatch):
    strict = strict_library()
    transfers, kind, real_float = [], type(strict.zeros(1)), type(strict.zeros(1)).__float__

    def put(a):
        return strict.asarray(a, device=strict.Device("device1"))

    def counted(a):
        transfers.append(a.size)
        return to_host(a)

    monkeypatch.setattr(arrays, "to_host", counted)
    monkeypatch.setattr(kind, "__float__", lambda a: (transfers.append(1), real_float(a))[1])
    h = put(np.linspace(1, 100, 50))
    solution = cr.conjugate_residual(lambda p: h * p, lambda p: p, h, cr.Stop(20))
    assert solution.products == 20 and len(transfers) <= 1 + 2 * 20
    assert minimize(**problem(put, limits=True, operator=True)).success
    assert max(transfers) <= 4


def test_the_cupy_backend_and_its_sparse_matrices():
    cupy = gpu()
    from cupyx.scipy import sparse as device_sparse
    from cupyx.scipy.sparse.linalg import aslinearoperator

    A, target = device_sparse.csr_matrix(cupy.ones((1, 2))), cupy.asarray([3.0, 4.0])
    for J in (A, aslinearoperator(A)):
        result = solve(
            lambda x: (x - target) @ (x - target),
            [0.0, 0.0],
            {"backend": "cupy"},
            jac=lambda x: 2 * (x - target),
            constraints=NonlinearConstraint(A.dot, 1, 1, jac=lambda x, J=J: J),
        )
        assert isinstance(result.x, np.ndarray)
        assert_solved(result, [0, 1])


def test_cupy_without_a_gpu_says_so():
    if pytest.importorskip("cupy").cuda.is_available():
        pytest.skip("there is a GPU")
    with pytest.raises(RuntimeError, match="needs a GPU"):
        solve(x0=[0.0], options={"backend": "cupy"}, **nearest([1]))


def test_a_stall_in_single_precision_names_the_precision():
    x0 = np.array([1, 2], dtype=np.float32)
    result = minimize(lambda x: x @ x, x0, jac=lambda x: -x)
    assert not result.success and "single precision" in result.message


SPARSE = np.array([[1.0, 0, 2], [0, 0, 3]])


def sparse_kind(kind, A):
    library, _, layout = kind.partition(" ")
    if library == "scipy":
        return sparse.csr_array(A).asformat(layout)
    if library == "torch":
        torch = pytest.importorskip("torch")
        return torch.tensor(A).to_sparse(layout=getattr(torch, f"sparse_{layout}"))
    pytest.importorskip("jax").config.update("jax_enable_x64", True)
    return getattr(pytest.importorskip("jax.experimental.sparse"), layout).fromdense(A, nse=5)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize(
    "kind", ["scipy csr", "scipy dia", "torch coo", "torch csr", "jax BCOO", "jax BCSR"]
)
def test_any_sparse_matrix_in_any_library(put, kind):
    p, u, value = np.array([1.0, 2, 3]), np.array([4.0, 5]), sparse_kind(kind, SPARSE)
    for move in put, np.array:
        space = Space(move(p))
        J = as_matrix(value, (2, 3), "jac", space)
        assert_allclose(to_host(J.dot(move(p))), SPARSE @ p)
        assert_allclose(to_host(J.tdot(move(u))), u @ SPARSE)
        with pytest.raises(ValueError, match="jac returned shape"):
            as_matrix(value, (3, 3), "jac", space)


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("kind", ["scipy csr", "torch coo", "torch csr"])
def test_a_reused_sparse_buffer_is_copied(put, kind):
    value, p, u = sparse_kind(kind, SPARSE), put(np.ones(3)), put(np.ones(2))
    J = as_matrix(value, (2, 3), "jac", Space(p))
    (value.data if kind == "scipy csr" else value.values())[:] = 0
    assert_allclose([*to_host(J.dot(p)), *to_host(J.tdot(u))], [3, 3, 1, 0, 5])


def test_lists_of_numbers_and_device_arrays(put):
    x = put(np.array([3.0, 4.0]))
    space = Space(x)
    for value in [1.0, 2 * x[1]], (1, 2 * x[1:]):
        assert_allclose(to_host(as_vector(value, 2, "jac", space)), [1, 8])
    J = as_matrix([[1.0, x[0]], x], (2, 2), "jac", space)
    assert_allclose(to_host(J.to_dense()), [[1, 3], [3, 4]])


def test_a_cupy_matrix_is_converted_and_copied_once():
    """A stand-in with SciPy's behaviour, which CuPy's sparse matrices follow."""

    class Coo(sparse.coo_array):
        __module__ = "cupyx.scipy.sparse._coo"

        def __matmul__(self, other):
            raise AssertionError("CuPy would convert to CSR for this product")

    value, space = Coo(SPARSE), Space(np.ones(3))
    forward, backward = native_products(value, space)
    value.data[:] = 0
    assert_allclose([*forward(np.ones(3)), *backward(np.ones(2))], [3, 3, 1, 0, 5])


@pytest.mark.parametrize("options", [{"workers": map}, {"finite_diff": "cs"}], ids=str)
def test_differences_and_options_stay_in_the_library_of_x0(put, options):
    x0, kinds = put(np.ones(3)), set()

    def fun(x):
        kinds.add(type(x))
        return (x - 2) @ (x - 2)

    result = minimize(fun, x0, options=options | {"x_scale": put(np.full(3, 2.0))})
    assert result.success and kinds == {type(x0)}
    assert_allclose(to_host(result.x), 2, atol=1e-5)


@pytest.mark.parametrize("form", [{"operator": True}, {"order": 0}], ids=str)
def test_derivatives_of_a_solution_call_functions_for_a_device(put, form):
    def answers(put):
        keywords, theta = problem(put, **form), put(np.zeros(1))

        def tilted(t):
            return keywords | {"fun": lambda x: keywords["fun"](x) + t[0] * x[0], "jac": None}

        result = minimize(**keywords)
        return inverse_hessian(result, **keywords) @ np.eye(6), sensitivity(tilted, theta, result).x

    (covariance, change), (expected, _) = answers(put), answers(np.array)
    assert_allclose(covariance, expected, atol=1e-4)
    assert_allclose(change[:, 0], -expected[0], atol=1e-4)


def test_a_single_parameter_in_single_precision():
    torch = pytest.importorskip("torch")

    def pulled(t):
        return {
            "fun": lambda x: (x - t) @ (x - t),
            "jac": lambda x: 2 * (x - t),
            "x0": torch.zeros(2),
        }

    theta = torch.tensor(1.5)
    assert_allclose(sensitivity(pulled, theta, minimize(**pulled(theta))).x, 1, atol=1e-3)
