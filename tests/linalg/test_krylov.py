"""Projected CR against the paper's lemma, and the other Krylov kernels against dense algebra."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import null_space

from scipy_pdnmr._errors import OutOfTime
from scipy_pdnmr._linalg import lsmr
from scipy_pdnmr._linalg.arrays import Space
from scipy_pdnmr._linalg.cr import Exit, Stop, conjugate_residual
from scipy_pdnmr._linalg.lanczos import lanczos
from scipy_pdnmr._linalg.matrices import Sparse
from scipy_pdnmr._linalg.projectors import ProjectorFactory
from scipy_pdnmr._linalg.quasi_newton import Bfgs, LimitedBfgs
from tests.support import generators, with_spectrum

SPECTRA = {
    "definite": np.linspace(0.5, 9, 14),
    "indefinite": np.linspace(-1, 9, 14),
    "singular": np.r_[np.zeros(7), np.linspace(1, 9, 7)],
}
SPACE = Space(np.zeros(1))


def system(rng, kind):
    H, J = with_spectrum(rng, SPECTRA[kind]), rng.normal(size=(3, 14))
    Z = null_space(J)
    return H, J, Z, Z @ Z.T, rng.normal(size=14)


@given(generators, st.sampled_from(list(SPECTRA)))
def test_the_lemma_holds_at_every_iterate(rng, kind):
    H, J, _, P, g = system(rng, kind)
    length = 0.0
    for t in range(1, 12):
        stop = Stop(t, tau=1e-6, curvature=1e-9, residual=1e-9)
        d, r, flag, _ = conjugate_residual(H.dot, P.dot, P @ g, stop)
        assert norm(J @ d) <= 1e-9 * max(1, norm(d))
        assert g @ d <= -d @ H @ d + 1e-8 * (1 + norm(d))
        assert norm(d) >= length - 1e-9
        residual, length = -P @ (H @ d + g), norm(d)
        assert g @ residual == pytest.approx(-residual @ residual, abs=1e-7)
        if flag is Exit.LPC:
            assert_allclose(r, residual, atol=1e-8)
            assert r @ H @ r <= 1e-8 * (r @ r)


@given(generators, st.sampled_from([1.0, 0.1, 1e-3]))
def test_sol_exit_meets_the_papers_test_with_one_product_and_projection_a_step(rng, tau):
    H, _, _, P, g = system(rng, "definite")
    calls = []
    counted = [lambda u, A=A: (calls.append(A is H), A @ u)[1] for A in (H, P)]
    d, _, flag, products = conjugate_residual(*counted, P @ g, Stop(50, tau=tau))
    assert flag is Exit.SOL
    assert norm(P @ H @ P @ (H @ d + g)) <= tau * norm(P @ H @ d) * (1 + 1e-6)
    assert calls == [True, False] * products


def test_negative_curvature_at_once_returns_the_steepest_descent():
    g = np.array([1.0, 2.0])
    d, r, flag, _ = conjugate_residual(np.negative, np.copy, g, Stop(5))
    assert flag is Exit.LPC and not d.any()
    assert_allclose(r, -g)


@given(generators)
def test_a_preconditioner_leaves_the_solution_unchanged(rng):
    H, _, Z, P, g = system(rng, "definite")
    M = with_spectrum(rng, rng.uniform(0.2, 5, 14))
    d = conjugate_residual(H.dot, P.dot, P @ g, Stop(60, residual=1e-11), M.dot).d
    assert_allclose(d, -Z @ np.linalg.solve(Z.T @ H @ Z, Z.T @ g), atol=1e-9)


@given(generators, st.integers(1, 8))
def test_lanczos_gives_the_iterates_of_cr(rng, t):
    H, _, _, P, g = system(rng, "definite")
    stored = lanczos(H.dot, P.dot, P @ g, Stop(t), 1.0, SPACE, False).d
    assert_allclose(stored, conjugate_residual(H.dot, P.dot, P @ g, Stop(t)).d, atol=1e-10)


@given(generators)
def test_lanczos_minimises_an_indefinite_model_in_a_ball(rng):
    H, g = with_spectrum(rng, SPECTRA["indefinite"]), rng.normal(size=14)
    d, _, flag, _ = lanczos(H.dot, np.copy, g, Stop(14, residual=1e-12), 2.0, SPACE, True)
    shift = -d @ (H @ d + g) / (d @ d)
    assert flag is Exit.LPC and shift >= 1 - 1e-9
    assert norm(d) == pytest.approx(2, rel=0.051)
    assert norm(H @ d + shift * d + g) < 1e-8


@given(generators, st.sampled_from([Bfgs, LimitedBfgs]))
def test_quasi_newton_models_meet_the_secant_equation(rng, kind):
    H, model = with_spectrum(rng, np.linspace(1, 3, 6)), kind(6, 1.0, SPACE)
    for s in rng.normal(size=(4, 6)):
        model.update(s, H @ s)
    assert_allclose(model.product(s), H @ s, atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "operation"),
    [
        ("lsmr", lambda P, b: P.solve(b)),
        ("lsmr", lambda P, b: P.project(np.r_[b, 0.0])),
        ("krylov", lambda P, b: P.inexact_normal(b, 1e-9)),
        ("randomized", lambda P, b: P.multipliers(np.r_[b, 0.0])),
    ],
)
def test_a_deadline_stops_lsmr_in_the_middle_of_a_solve(monkeypatch, kind, operation):
    clock = itertools.count()  # each iteration takes a second
    monkeypatch.setattr(lsmr, "time", SimpleNamespace(perf_counter=clock.__next__))
    chain = sparse.eye_array(100, 101) - sparse.eye_array(100, 101, k=1)
    J, b = Sparse(sparse.csr_array(chain), SPACE), np.sqrt(np.arange(100))
    with pytest.raises(OutOfTime):
        operation(ProjectorFactory(kind, deadline=10.5)(J), b)
    assert next(clock) == 12
    in_time = operation(ProjectorFactory(kind, deadline=1e6)(J), b)
    assert np.array_equal(in_time, operation(ProjectorFactory(kind)(J), b))
