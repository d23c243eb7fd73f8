"""Bad input raises at once, and the error names the argument and the cause."""

import re
import sys

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse.linalg import LinearOperator

import scipy_pdnmr
from tests.support import nearest, solve, sphere

ONE_WAY = LinearOperator((1, 2), lambda p: p[:1], dtype=float)
CASES = [
    ({"x0": [1, np.nan]}, "x0[1] is nan"),
    ({"x0": [1j, 0]}, "x0 must hold real numbers"),
    ({"x0": []}, "x0 has shape (0,)"),
    ({"fun": lambda x: x}, "fun returned shape (2,); expected (1,)"),
    ({"fun": lambda x: None}, "fun returned None"),
    ({"fun": lambda x: np.inf}, "fun returned inf at the start"),
    ({"fun": lambda x: 1j}, "fun returned complex"),
    ({"jac": lambda x: np.ones(3)}, "jac returned shape (3,); expected (2,)"),
    ({"jac": lambda x: x * np.nan}, "jac returned values that are not finite"),
    ({"hess": lambda x: np.eye(3)}, "hess returned shape (3, 3); expected (2, 2)"),
    ({"hess": lambda x: np.full((2, 2), np.nan)}, "hess returned values that are not finite"),
    ({"hess": "exact"}, "hess must be callable"),
    ({"hess": None, "hessp": lambda x, p: 1.0}, "hessp returned shape (); expected (2,)"),
    ({"bounds": [(0, 1), (2, 1)]}, "bounds[1]: the lower limit is above"),
    ({"bounds": Bounds([0, np.nan], 1)}, "bounds[1]: a limit is NaN"),
    ({"bounds": [(0, 1)] * 3}, "bounds.lb has shape (3,)"),
    ({"bounds": [0, 1]}, "bounds must be"),
    ({"callback": 3}, "callback must be callable"),
    ({"constraints": sphere(2, 1)}, "constraints[0][0]: the lower limit is above"),
    ({"constraints": sphere([1, 1])}, "constraints[0].lb has shape (2,)"),
    (
        {"constraints": sphere(jac=np.diag)},
        "constraints[0].jac returned shape (2, 2); expected (1, 2)",
    ),
    ({"constraints": sphere(jac=lambda x: ONE_WAY)}, "without rmatvec"),
    ({"constraints": sphere(0, 1, keep_feasible=True)}, "x0 breaks constraints[0]"),
    ({"constraints": NonlinearConstraint(lambda x: [0, np.nan], 0, 0)}, "returned nan in row 1"),
    ({"constraints": LinearConstraint([1, 1, 1], 0)}, "constraints[0].A has shape (1, 3)"),
    ({"constraints": {"type": "less", "fun": sum}}, "constraints[0]['type']"),
    ({"constraints": {"type": "eq"}}, "constraints[0] has no 'fun'"),
    ({"options": {"maxiter": -1}}, "option maxiter must be"),
    ({"options": {"gtol": np.nan}}, "option gtol must be"),
    ({"options": {"theta": 1}}, "option theta must be"),
    ({"options": {"projector": "qr"}}, "option projector must be one of"),
    ({"options": {"x_scale": [1, 1, 1]}}, "x_scale has shape (3,)"),
    ({"options": {"warm_start": OptimizeResult(x=np.ones(3), v=[])}}, "another problem"),
]


@pytest.mark.parametrize("change, message", CASES, ids=[message for _, message in CASES])
def test_value_errors(change, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        solve(**nearest([3, 4]) | {"x0": [1.0, 2.0]} | change)


def test_a_constraint_of_no_known_type():
    with pytest.raises(TypeError, match=r"constraints\[1\] must be a dict"):
        solve(sum, [1.0], constraints=[sphere(), sum])


def test_a_hopeless_differenced_jacobian_is_refused():
    with pytest.raises(ValueError, match="finite_diff_jac_sparsity"):
        solve(np.sum, np.ones(10**6), constraints={"type": "eq", "fun": lambda x: x[: 10**5]})


@pytest.mark.parametrize(
    "module, extra, use",
    [
        ("cupy", "cupy", lambda: solve(sum, [1.0], {"backend": "cupy"})),
        ("tqdm.auto", "progress", lambda: solve(sum, [1.0], {"progress": True})),
        ("jax", "jax", lambda: scipy_pdnmr.autodiff.from_jax(sum, [1.0])),
        ("torch", "torch", lambda: scipy_pdnmr.autodiff.from_torch(sum, [1.0])),
        ("matplotlib.pyplot", "plot", lambda: scipy_pdnmr.plot_history({"history": []})),
        (
            "distributed",
            "distributed",
            lambda: scipy_pdnmr.distributed.ShardedObjective([], sum, sum),
        ),
    ],
)
def test_a_missing_package_names_its_extra(module, extra, use, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=re.escape(f"scipy_pdnmr[{extra}]")):
        use()
