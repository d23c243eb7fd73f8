"""A run that is out of time returns its best point."""

import time

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from scipy_pdnmr import Status
from tests.support import nearest, solve


@pytest.mark.parametrize("slow_call", [1, 2, 3])
def test_the_result_may_multiply_by_an_operator_after_the_deadline(slow_call):
    calls = []

    def jac(x):
        calls.append(x)
        time.sleep(0.3 * (len(calls) == slow_call))
        return aslinearoperator(4 * x[None] ** 3)

    row = NonlinearConstraint(lambda x: (x**4).sum(), 1, 1, jac=jac)
    result = solve(x0=np.ones(3), options={"maxtime": 0.2}, constraints=row, **nearest([3, 1, 2]))
    assert result.status is Status.TIME_LIMIT
    assert np.isfinite(result.x).all()
