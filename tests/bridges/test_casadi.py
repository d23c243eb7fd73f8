"""CasADi's models, with its own Ipopt as the judge where there is no closed form."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from scipy_pdnmr import Status, check_derivatives, minimize, sensitivity
from scipy_pdnmr.bridges import from_casadi

ca = pytest.importorskip("casadi")
QUIET = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes", "ipopt.tol": 1e-10}
KINDS = pytest.mark.parametrize("kind", [ca.SX, ca.MX])
DATA = {
    "x0": [1, 5, 5, 1],
    "p": 40,
    "lbx": 1,
    "ubx": 5,
    "lbg": [-9, 25, 0, 0],
    "ubg": [0, np.inf, 9, 0],
}


def mixed(kind):
    """HS71 with two linear rows among its own."""
    x, p = kind.sym("x", 4), kind.sym("p")
    rows = x[1] - x[2] - p / 80, x[0] * x[1] * x[2] * x[3], p * x[0] / 10 + 1, ca.sumsqr(x) - p
    return {"x": x, "p": p, "f": x[0] * x[3] * ca.sum1(x[:3]) + x[2], "g": ca.vertcat(*rows)}


@KINDS
@pytest.mark.parametrize("expand", [False, True])
def test_a_dictionary_gives_ipopts_answer_and_multipliers(kind, expand):
    nlp = mixed(kind)
    problem, expected = (
        from_casadi(nlp, **DATA, expand=expand),
        ca.nlpsol("s", "ipopt", nlp, QUIET)(**DATA),
    )
    result = minimize(**problem)
    found = {"x": result.x, "lam_g": problem.rows(result.v), "lam_x": result.v[-1]}
    for key, values in (found | {"g": problem.value(nlp["g"], result)}).items():
        assert_allclose(values, expected[key].full().ravel(), atol=1e-6)
    curved, straight = problem["constraints"]
    assert isinstance(curved, NonlinearConstraint) and isinstance(straight, LinearConstraint)
    assert_allclose(straight.A.toarray(), [[0, 1, -1, 0], [4, 0, 0, 0]])
    assert check_derivatives(**problem).ok


def test_the_keywords_serve_another_method():
    problem = from_casadi(mixed(ca.SX), **DATA)
    other = scipy.optimize.minimize(**problem, method="trust-constr")
    assert other.fun == pytest.approx(minimize(**problem).fun, rel=1e-3)


def test_one_hessian_an_iteration(monkeypatch):
    from scipy_pdnmr.bridges._casadi.compiled import Values

    calls, call = [], Values.__call__
    monkeypatch.setattr(Values, "__call__", lambda self, *a: calls.append(len(a)) or call(self, *a))
    result = minimize(**from_casadi(mixed(ca.SX), **DATA))
    assert result.success and result.nit <= calls.count(4) <= result.nit + 2


def lift():
    opti = ca.Opti()
    x, u, height = opti.variable(2, 11), opti.variable(10), opti.parameter()
    opti.minimize(ca.sumsqr(u))
    opti.subject_to(x[:, 1:] == x[:, :-1] + 0.5 * ca.vertcat(x[1, :-1], u.T - 0.1 * x[1, :-1] ** 2))
    opti.subject_to(
        [x[:, 0] == 0, (brake := u >= -0.3), (top := x[:, -1] == ca.vertcat(height, 0))]
    )
    opti.set_value(height, 2.5)
    opti.set_initial(u, 0.1)
    return opti, x, height, brake, top


def test_an_opti_gives_its_variables_and_duals():
    opti, x, _, brake, top = lift()
    problem = from_casadi(opti)
    result = minimize(**problem)
    opti.solver("ipopt", QUIET)
    expected = opti.solve()
    assert problem["x0"][-1] == 0.1 and expected.value(opti.dual(brake)).max() > 0.01
    for each in (x, x[0, 3], opti.f, opti.dual(brake), opti.dual(top)):
        assert np.shape(problem.value(each, result)) == np.shape(expected.value(each))
        assert_allclose(problem.value(each, result), expected.value(each), atol=1e-6)


def test_reuse_takes_new_values_and_notices_a_new_constraint():
    opti, x, height, *_ = lift()
    first = from_casadi(opti)
    cold = minimize(**first)
    opti.set_value(height, 2.55)
    second = from_casadi(opti, x0=cold.x, reuse=first)
    warm = minimize(**second, options={"warm_start": cold})
    assert second._prepared is first._prepared and warm.nit < cold.nit
    assert warm.optimality < 1e-6
    assert second.value(x[0, -1], warm) == pytest.approx(2.55)
    assert first.value(height, cold) == 2.5
    opti.subject_to(x[1, :] <= 0.75)
    third = from_casadi(opti, reuse=second)
    assert third.value(x[1, :], minimize(**third)).max() == pytest.approx(0.75)


@KINDS
def test_sensitivity_to_a_parameter_in_rows_of_both_kinds(kind):
    nlp = mixed(kind)
    first = from_casadi(nlp, **DATA)

    def problem(theta):
        return from_casadi(nlp, **DATA | {"p": theta}, reuse=first)

    low, high = (minimize(**problem(40 + h)).x for h in (-0.01, 0.01))
    found = sensitivity(problem, 40, minimize(**first))
    assert_allclose(found.x[:, 0], (high - low) / 0.02, atol=1e-5)
    assert first.rows(found.v).shape == (4, 1) and problem(1)._prepared is first._prepared


def test_a_conflict_names_the_rows_of_g():
    problem = from_casadi(mixed(ca.MX), **DATA | {"ubg": [0, np.inf, 2, 0]})
    result = minimize(**problem)
    assert result.status is Status.INFEASIBLE and "g[2]; the bound on x[0]." in result.message
    assert problem.rows(result.conflict).tolist() == [0, 0, 1, 0]


@KINDS
@pytest.mark.parametrize("jump", [ca.floor, ca.sign, lambda x: ca.if_else(x > 1, 1, 0)])
def test_a_jump_does_not_pass_for_linear(kind, jump):
    x = kind.sym("x")
    problem = from_casadi({"x": x, "f": (x - 9) ** 2, "g": x + jump(x)}, x0=1.2, ubg=2.5)
    assert minimize(**problem).x == pytest.approx(1.5)


def test_a_model_with_an_integrator():
    y, k = ca.SX.sym("y"), ca.SX.sym("k")
    flow = ca.integrator("flow", "rk", {"x": y, "p": k, "ode": -k * y}, 0, 1)
    rate = ca.MX.sym("rate")
    nlp = {"x": rate, "f": rate, "g": ca.vertcat(flow(x0=1, p=rate)["xf"], 2 * rate)}
    problem = from_casadi(nlp, x0=1, ubg=[0.5, 9])
    assert minimize(**problem).x == pytest.approx(np.log(2), rel=1e-6)
    assert len(problem["constraints"]) == 2


@KINDS
@pytest.mark.parametrize("n", [2, 300])
def test_a_start_on_a_bound_where_only_the_hessian_is_infinite(kind, n):
    x = kind.sym("x", n)
    nlp = {"x": x, "f": ca.sum1(x**1.5 - 3 * x), "g": ca.sumsqr(x)}
    result = minimize(**from_casadi(nlp, lbx=0, ubg=99 * n))
    assert result.success
    assert_allclose(result.x, 4, rtol=1e-6)


@KINDS
def test_an_objective_or_rows_may_be_missing(kind):
    x = kind.sym("x")
    assert minimize(**from_casadi({"x": x, "f": (x - 2) ** 2})).x == pytest.approx(2)
    problem = from_casadi({"x": x, "g": x**3}, x0=1, lbg=8, ubg=8)
    assert minimize(**problem).x == pytest.approx(2)


class Parabola(ca.Callback):
    """(x - 2)^2 with its slope alone, each of which calls `act` first."""

    def __init__(self, act=int, name="parabola", is_slope=False):
        super().__init__()
        self.act, self.is_slope = act, is_slope
        self.construct(name, {})

    def get_n_in(self):
        return 1 + self.is_slope

    def eval(self, inputs):
        self.act()
        return [2 * (inputs[0] - 2) if self.is_slope else (inputs[0] - 2) ** 2]

    def has_jacobian(self):
        return not self.is_slope

    def get_jacobian(self, name, *_):
        self.slope = Parabola(self.act, name, True)
        return self.slope


def test_second_derivatives_may_be_missing_or_left_out():
    x, parabola = ca.MX.sym("x"), Parabola()
    result = minimize(**from_casadi({"x": x, "f": -x, "g": parabola(x)}, ubg=9))
    assert result.success and result.x == pytest.approx(5)
    result = minimize(**from_casadi(mixed(ca.SX), **DATA, hessian=False))
    assert result.nhev == 0 and result.fun == pytest.approx(
        minimize(**from_casadi(mixed(ca.SX), **DATA)).fun
    )


def test_ctrl_c_inside_casadi_is_no_failed_evaluation():
    calls, before = iter(range(1000)), signal.signal(signal.SIGINT, signal.default_int_handler)
    x, parabola = (
        ca.MX.sym("x"),
        Parabola(lambda: next(calls) == 8 and signal.raise_signal(signal.SIGINT)),
    )
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            minimize(**from_casadi({"x": x, "f": ca.cosh(parabola(x))}))
    finally:
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert caught.value.result.status is Status.INTERRUPTED


def test_reuse_knows_a_dictionary_whose_entries_are_no_columns():
    x = ca.MX.sym("x", 2, 2)
    nlp = {"x": x, "f": 0, "g": x[0, :] ** 2}
    first = from_casadi(nlp, ubx=[], lbg=ca.DM())
    assert from_casadi(nlp, reuse=first)._prepared is first._prepared
    assert from_casadi(nlp | {"f": 1}, reuse=first)["fun"](np.zeros(4)) == 1
    nlp["g"][0] = x[1, 1] ** 3
    assert from_casadi(nlp, reuse=first)["constraints"][0].fun(np.full(4, 2.0)).tolist() == [8, 4]


def test_runs_in_threads_share_one_model():
    nlp = mixed(ca.SX)
    first = from_casadi(nlp, **DATA)
    problems = [from_casadi(nlp, **DATA | {"p": p}, reuse=first) for p in (38, 39, 40, 41)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda problem: minimize(**problem).fun, problems))
    assert found == pytest.approx([minimize(**problem).fun for problem in problems])


@pytest.mark.parametrize(
    ("change", "data", "fault"),
    [
        ({"h": 1}, {}, "has the key 'h'"),
        ({"x": None}, {}, r"model\['x'\] must hold the unknowns"),
        ({"x": 2 * ca.SX.sym("y")}, {}, "plain symbols"),
        ({"f": ca.SX.sym("y", 2)}, {}, "has 2 entries"),
        ({"f": ca.SX.sym("stray")}, {}, "depends on stray"),
        ({"f": ca.MX.sym("y")}, {}, r"model\['f'\] must be one CasADi expression in SX"),
        ({}, {"lbg": [1, 2]}, "lbg has 2 entries; expected one or 4"),
        ({}, {"x0": "here"}, "x0 must hold real numbers"),
        ({}, {"p": np.nan}, r"p\[0\] is NaN"),
        ({}, {"lbg": [-9, 25, 10, 0]}, r"g\[2\]: the lower limit is above"),
        ({}, {"reuse": {}}, "reuse must be"),
    ],
)
def test_a_bad_dictionary_or_keyword_is_named(change, data, fault):
    with pytest.raises((TypeError, ValueError), match=fault):
        from_casadi(mixed(ca.SX) | change, **DATA | data)


def test_what_an_opti_must_not_have():
    opti = ca.Opti()
    x, p = opti.variable(), opti.parameter()
    opti.minimize((x - p) ** 2)
    with pytest.raises(ValueError, match="parameter of the Opti has no value"):
        from_casadi(opti)
    assert minimize(**from_casadi(opti, p=3)).x == pytest.approx(3)
    opti.set_domain(x, "integer")
    with pytest.raises(ValueError, match="integer variables"):
        from_casadi(opti, p=3)
    conic = ca.Opti("conic")
    conic.subject_to(conic.variable(2, 2) >= 0)
    with pytest.raises(ValueError, match="matrix inequality"):
        from_casadi(conic)


def test_a_missing_casadi_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    with pytest.raises(ImportError, match=r"scipy_pdnmr\[casadi\]"):
        from_casadi({})
