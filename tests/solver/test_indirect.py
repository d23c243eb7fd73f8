"""The paper's lemmas for the indirect method, and descent of the merit for every projector."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import norm, pinv
from scipy.optimize import LinearConstraint

from scipy_pdnmr._derivatives.samples import Aids
from scipy_pdnmr._formulation.equalities import Equalities
from scipy_pdnmr._formulation.scaling import Scaled
from scipy_pdnmr._interface.problem import build_model, read_objective
from scipy_pdnmr._linalg.arrays import Space
from scipy_pdnmr._linalg.projectors import KINDS, ProjectorFactory
from scipy_pdnmr._solver.paper import PaperRules
from scipy_pdnmr._solver.rules import Parameters
from scipy_pdnmr._solver.safeguarded import SafeguardedRules
from tests.support import assert_solved, generators, nearest, quadratic, solve, with_spectrum

finders = st.sampled_from(["krylov", "randomized"])


def first_step(rng, kind, rules):
    A, x0 = rng.normal(size=(12, 30)), rng.normal(size=30)
    f = quadratic(with_spectrum(rng, np.linspace(-1, 5, 30)), rng.normal(size=30))
    objective = read_objective(f["fun"], (), f["jac"], f["hess"], None, Space(x0))
    start = build_model(objective, x0, None, LinearConstraint(A, 1, 1), Aids(), None, 0.0)
    scaled = Scaled(start.model, start, None, automatic=False)
    point = Equalities(scaled, ProjectorFactory(kind)).start(scaled.start)
    v = rules.normal_step(point)
    rules.update_merit_parameter(point, v)
    rules.find_range(point)
    return A, point, v, rules.tangent_step(point, v)


@given(generators, finders, st.floats(0.01, 0.9), st.floats(0.05, 0.9), st.sampled_from([1e-3, 1]))
def test_the_lemmas_of_the_indirect_case(rng, kind, tau_norm, tau_null, pi0):
    rules = PaperRules(Parameters(tau_norm=tau_norm, tau_null=tau_null, pi0=pi0))
    A, point, v, (w, *_) = first_step(rng, kind, rules)
    g, c, rows = point.g, point.c, pinv(A) @ A
    assert norm(A @ v + c) <= tau_norm * norm(c)
    assert norm(v - rows @ v) <= 1e-9 * norm(v)
    assert norm(g - rows @ g) <= norm(point.projector.project(g)) * (1 + 1e-9)
    assert norm(A @ w) <= -tau_null / rules.pi * (g @ w) * (1 + 1e-9)
    slope = g @ (v + w) + rules.pi * (norm(A @ (v + w) + c) - norm(c))
    assert slope <= (1 - tau_null) * (g @ w) - 0.1 * rules.pi * (1 - tau_norm) * norm(c) + 1e-9


@given(generators, st.sampled_from(KINDS), st.sampled_from([PaperRules, SafeguardedRules]))
def test_a_step_lowers_the_merit(rng, kind, kind_of_rules):
    rules = kind_of_rules(Parameters())
    A, point, v, tangent = first_step(rng, kind, rules)
    step = rules.line_search(point, v, tangent)
    before, after = (p.f + step.pi * norm(A @ p.x - 1) for p in (point, step.point))
    assert after < before


@pytest.mark.parametrize("kind", ["krylov", "randomized"])
def test_at_the_memory_limit_the_run_goes_on_with_lsmr(kind):
    A = np.random.default_rng(0).normal(size=(20, 50))
    problem = nearest(np.zeros(50)) | {"x0": np.ones(50), "constraints": LinearConstraint(A, 1, 1)}
    result = solve(**problem, options={"projector": kind, "basis_memory": 2000})
    assert_solved(result, pinv(A) @ np.ones(20))
    assert result.projector == "lsmr"
    assert solve(**problem, options={"projector": kind}).projector == kind
