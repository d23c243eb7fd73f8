"""What programs may rely on. A change that makes this file fail breaks released code."""

import dataclasses
import inspect
import subprocess
import sys

import scipy_pdnmr
from scipy_pdnmr import Status, autodiff, bridges, distributed, pdnmr
from scipy_pdnmr._interface.options import Options
from tests.support import hs71, solve

MINIMIZE = (
    "(fun, x0, args=(), method=None, jac=None, hess=None, hessp=None, bounds=None, "
    "constraints=(), tol=None, callback=None, options=None)"
)
AUTODIFF = (
    "(fun, x0, *, eq=None, ineq=None, jacobian='auto', on_device=False, bounds=None, args=())"
)
LAYER = "(fun, x0, *, eq=None, ineq=None, bounds=None, options=None)"
SIGNATURES = {
    pdnmr: "(fun, x0, args=(), jac=None, hess=None, hessp=None, bounds=None, constraints=(), "
    "callback=None, **options)",
    scipy_pdnmr.minimize: MINIMIZE,
    scipy_pdnmr.check_derivatives: MINIMIZE,
    scipy_pdnmr.plot_history: "(result, *, against='time', axes=None, label=None)",
    scipy_pdnmr.sensitivity: "(problem, theta, result)",
    scipy_pdnmr.inverse_hessian: "(result, **keywords)",
    autodiff.layer_jax: LAYER,
    autodiff.layer_torch: LAYER,
    autodiff.from_jax: AUTODIFF,
    autodiff.from_torch: AUTODIFF,
    bridges.from_casadi: "(model, *, x0=None, p=None, lbx=None, ubx=None, lbg=None, ubg=None, "
    "lam_x0=None, lam_g0=None, expand=False, hessian=True, reuse=None)",
    bridges.from_nl: "(path)",
    bridges.cyipopt.Problem: "(n, m, problem_obj=None, lb=None, ub=None, cl=None, cu=None)",
    distributed.ShardedObjective: "(shards, fun, jac, hessp=None, *, prepare=None, loader=None, "
    "client=None, timeout=60.0)",
}
NAMES = """Status autodiff check_derivatives distributed inverse_hessian method minimize pdnmr
    plot_history sensitivity"""
OPTIONS = """tol gtol ctol maxiter maxtime verbose disp history progress finite_diff
    finite_diff_rel_step eps workers projector jac_preconditioner hess_preconditioner basis_memory
    rng backend x_scale warm_start rules multipliers tau_tan tau_norm tau_null sigma eta theta rho
    pi0 ftol iprint xtol barrier_tol sparse_jacobian factorization_method initial_tr_radius
    initial_constr_penalty initial_barrier_parameter initial_barrier_tolerance second_order"""
FIELDS = """x fun jac grad success status message nit niter nfev njev nhev constr_nfev constr_njev
    constr_nhev cg_niter optimality constr_violation constr v multipliers active lagrangian_grad
    constr_penalty barrier_parameter step projector method execution_time history"""
RECORD = """nit time fun constr_violation optimality step_size constr_penalty barrier_parameter
    inner_iterations inner_exit restoration"""


def test_names():
    assert scipy_pdnmr.__all__ == NAMES.split()
    assert autodiff.__all__ == ["from_jax", "from_torch", "layer_jax", "layer_torch"]
    assert bridges.__all__ == ["cyipopt", "from_casadi", "from_nl"]
    assert bridges.cyipopt.__all__ == ["CyIpoptEvaluationError", "Problem"]
    assert distributed.__all__ == ["ShardLostError", "ShardedObjective"]
    assert pdnmr is pdnmr.method is scipy_pdnmr.method


def test_signatures():
    for function, expected in SIGNATURES.items():
        parameters = inspect.signature(function).parameters.values()
        bare = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
        assert str(bare) == expected


def test_options_fields_and_statuses():
    result = solve(**hs71(), options={"history": True})
    assert {option.name for option in dataclasses.fields(Options)} == set(OPTIONS.split())
    assert set(result) == set(FIELDS.split())
    assert set(solve(**hs71(), options={"history": True, "maxiter": 1})) == {
        *result,
        "state",
        "state_format",
    }
    assert set(result.history[0]) == set(RECORD.split())
    assert {status.name: status.value for status in Status} == {
        "CONVERGED": 0,
        "INFEASIBLE": 4,
        "STALLED": 8,
        "ITERATION_LIMIT": 9,
        "TIME_LIMIT": 10,
        "UNBOUNDED": 11,
        "INTERRUPTED": 98,
        "CALLBACK": 99,
    }


def test_importing_loads_no_optional_package():
    script = (
        "import sys, scipy.optimize; by_scipy = set(sys.modules); "
        "import scipy_pdnmr; print(*set(sys.modules) - by_scipy)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    optional = "casadi cupy dask distributed jax matplotlib numdifftools sksparse torch tqdm"
    assert "scipy_pdnmr" in loaded and not set(optional.split()) & set(loaded)
