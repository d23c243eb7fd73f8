"""The interface of scikit-sparse 0.5, on a stand-in, since it needs a recent SuiteSparse."""

import copy
from types import SimpleNamespace

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import splu

from scipy_pdnmr._linalg.projectors import gram


def test_factors_share_an_analysis_but_not_their_values(monkeypatch):
    analyses = []

    class CholeskyFactor:
        rcond = 1.0

        def __init__(self, A, *, order, supernodal_mode):
            analyses.append(A)

        def copy(self):
            return copy.copy(self)

        def factorize(self, A):
            self.solve = splu(A).solve

    monkeypatch.setattr(gram, "_cholmod", lambda: SimpleNamespace(CholeskyFactor=CholeskyFactor))
    J = sparse.diags_array([0.8, 0.6], offsets=[0, 1], shape=(600, 601), format="csr")
    factorise, y = gram.GramFactoriser(), np.cos(np.arange(600))
    factors = {shift: factorise(J, np.full(600, shift)) for shift in (0.1, 2.0)}
    for shift, factor in factors.items():
        assert_allclose(factor.solve(J @ (J.T @ y) + shift * y), y, atol=1e-12)
    assert len(analyses) == 1
