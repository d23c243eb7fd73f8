"""Runs where a library for sparse factors is missing, broken or out of step with SciPy."""

import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from benchmarks.problems.structured import heating
from scipy_pdnmr import inverse_hessian
from scipy_pdnmr._linalg.entries import Entries
from scipy_pdnmr._linalg.kkt import KktSystem, libraries
from tests.interface.stoppable import chain, go_on, run
from tests.support import assert_solved

pytest.importorskip("qdldl")
pytest.importorskip("feral")
absences = pytest.mark.parametrize("missing", [["qdldl"], ["feral"], ["qdldl", "feral"]], ids=str)


def remove(monkeypatch, names):
    for name in names:
        monkeypatch.setattr(libraries, name, None)


def test_the_package_imports_without_them():
    script = "import sys; sys.modules.update(qdldl=None, feral=None); import scipy_pdnmr"
    subprocess.run([sys.executable, "-c", script], check=True)


@absences
def test_a_run_goes_on_and_has_derivatives_without_them(missing, monkeypatch):
    keywords, p = chain(600), np.cos(np.arange(600))
    whole, stopped = run(keywords), run(keywords, maxiter=3)
    expected = inverse_hessian(whole, **keywords) @ p
    remove(monkeypatch, missing)
    for result in (run(keywords), go_on(keywords, stopped)):
        assert_solved(result, whole.x, 1e-4)
        assert result.step == ("projected" if len(missing) == 2 else "factorised")
    assert_allclose(inverse_hessian(whole, **keywords) @ p, expected, rtol=1e-5, atol=1e-6)


def test_a_mesh_that_is_large_enough_to_be_analysed_is_factorised_without_feral(monkeypatch):
    monkeypatch.setattr("scipy_pdnmr._linalg.kkt.fill._HARMLESS_WORK", 0)
    keywords = heating(15, power=30).keywords
    whole = run(keywords)
    remove(monkeypatch, ["feral"])
    result = run(keywords)
    assert_solved(result, whole.x, 1e-4)
    assert result.step == "factorised"


def test_a_solve_that_stays_poor_ends_without_pivoting(monkeypatch):
    """The rows contradict each other, so no factor can meet the goal."""
    remove(monkeypatch, ["feral"])
    system, J = KktSystem(2, 2, wanted=True), sparse.csr_array([[1.0, 0], [1, 0]])
    system.assemble([Entries.diagonal(np.ones(2))], [Entries.of(J)])
    system.update()
    u = system.solve(np.array([0.0, 3, 1, -1]), 1e-8)
    assert_allclose(u[:2], [0, 3], atol=1e-3)


def test_a_qdldl_that_raises_is_passed_over(monkeypatch):
    whole = run(chain())
    assert libraries.load("qdldl")
    monkeypatch.delattr(sparse, "csc_matrix")
    monkeypatch.setattr(libraries, "qdldl", libraries.load("qdldl"))
    assert libraries.qdldl is None
    result = run(chain())
    assert_solved(result, whole.x)
    assert result.step == "factorised"


def test_a_deprecation_of_the_matrices_that_qdldl_makes_stays_unseen(monkeypatch):
    make, made = sparse.csc_matrix.__init__, []

    def deprecated(self, *args, **keywords):
        warnings.warn("csc_matrix is deprecated", DeprecationWarning, stacklevel=2)
        made.append(make(self, *args, **keywords))

    monkeypatch.setattr(sparse.csc_matrix, "__init__", deprecated)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        assert run(chain()).success
        assert len(made) > 5 and not caught and warnings.filters == filters
