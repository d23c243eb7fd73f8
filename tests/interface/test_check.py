"""check_derivatives finds the function and the entry that are wrong."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess, rosen_hess_prod
from scipy.sparse.linalg import LinearOperator

from scipy_pdnmr import check_derivatives
from tests.support import hs71, recorded


def found(report):
    assert not report.ok
    return {(finding.function, finding.kind, finding.entry) for finding in report.findings}


def test_right_derivatives_pass_within_the_bounds():
    keywords, seen = hs71(), []
    report = check_derivatives(**keywords | {"fun": recorded(keywords["fun"], seen)})
    assert report.ok and len(report.checked) == 6
    assert np.min(seen) >= 1 and np.max(seen) <= 5


@pytest.mark.parametrize("n", [5, 5000])
def test_a_wrong_gradient_entry(n):
    x0, calls = np.cos(np.arange(n)), []
    assert check_derivatives(rosen, x0, jac=rosen_der, hessp=rosen_hess_prod).ok
    wrong = check_derivatives(
        recorded(rosen, calls), x0, jac=lambda x: rosen_der(x) + np.eye(1, n, 3)[0]
    )
    assert found(wrong) == {("jac", "value", (3,))}
    assert len(calls) < 1500 and "jac: entry [3]" in str(wrong)


def test_a_wrong_jacobian_entry():
    c = NonlinearConstraint(
        lambda x: [x[0], x[0] * x[1]], 0, 0, jac=lambda x: [[1, 0], [x[1], x[1]]]
    )
    report = check_derivatives(rosen, [2.0, 3.0], constraints=c)
    assert found(report) == {("constraints[0].jac", "value", (1, 1))}
    assert report.findings[0].expected == pytest.approx(2)


def test_an_unsymmetric_hessian():
    report = check_derivatives(
        rosen, [1.0, 2.0], jac=rosen_der, hess=lambda x: np.triu(rosen_hess(x))
    )
    assert ("hess", "value", (1, 0)) in found(report)
    assert "not symmetric" in str(report)


def test_an_rmatvec_that_is_no_transpose():
    A = np.arange(6.0).reshape(2, 3)
    B = A + np.outer([0, 1], [0, 0, 1])
    c = NonlinearConstraint(A.dot, 0, 0, jac=lambda x: LinearOperator((2, 3), A.dot, B.T.dot))
    assert found(check_derivatives(rosen, np.ones(3), constraints=c)) == {
        ("constraints[0].jac", "transpose", (1, 2))
    }
