"""Results, callbacks, options and output."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.optimize import LinearConstraint, OptimizeWarning, rosen, rosen_der

import scipy_pdnmr
from scipy_pdnmr import Status, pdnmr
from tests.support import HS71_X, assert_solved, hs71, nearest, recorded, solve, sphere


def test_multipliers_in_both_conventions():
    constraints = [
        LinearConstraint([0, 0, 1, 0], lb=2),
        LinearConstraint([[0, 0, 0, 1], [1, 0, 0, 0]], [-9, -np.inf], [1, np.inf]),
        LinearConstraint([1, 1, 0, 0], 1, 1),
    ]
    result = solve(
        x0=np.zeros(4), constraints=constraints, bounds=[(-9, 9)], **nearest([3, 1, 0, 5])
    )
    assert_allclose(result.multipliers, [-3, 4, 0, 8], atol=1e-6)
    assert [part.size for part in result.v] == [1, 2, 1, 4]
    assert_allclose(np.concatenate(result.v), [-4, 8, 0, 3, 0, 0, 0, 0], atol=1e-6)


def test_the_counts_are_the_calls():
    keywords, calls = hs71(), {name: [] for name in ("fun", "jac", "hess", "c")}
    for name in ("fun", "jac", "hess"):
        keywords[name] = recorded(keywords[name], calls[name])
    keywords["constraints"][1].fun = recorded(keywords["constraints"][1].fun, calls["c"])
    result = solve(**keywords, options={"history": True})
    counts = result.nfev, result.njev, result.nhev, result.constr_nfev[1]
    assert counts == tuple(map(len, calls.values()))
    assert [record["nit"] for record in result.history] == list(range(1, result.nit + 1))
    assert_array_equal(result.grad, keywords["jac"](result.x))


def test_every_callback_style():
    xs, states = [], []

    def result_style(intermediate_result):
        states.append(intermediate_result)

    def spoil(x):
        x[:] = np.nan
        return True  # SLSQP ignores this

    for callback in (xs.append, lambda x, state: states.append(state), result_style, spoil):
        result = solve(**hs71(), callback=callback)
        assert_solved(result, HS71_X)
    assert_array_equal(xs + xs, [state.x for state in states])
    assert len(xs) == result.nit


def stop(intermediate_result):
    if intermediate_result.nit == 2:
        raise StopIteration


@pytest.mark.parametrize(
    "keywords, status",
    [
        ({"callback": stop}, 99),
        ({"callback": lambda x, state: state.nit == 2}, 99),
        ({"options": {"maxiter": 2}}, 9),
    ],
)
def test_a_stopped_run_returns_its_best_point(keywords, status):
    result = solve(rosen, [-1.2, 1.0], jac=rosen_der, **keywords)
    assert (result.status, result.success, result.nit) == (status, False, 2)
    assert result.fun == rosen(result.x) < rosen([-1.2, 1.0])


def test_ctrl_c_carries_the_best_result():
    values = []

    def fun(x):
        if len(values) == 12:
            raise KeyboardInterrupt
        values.append(rosen(x))
        return values[-1]

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(fun, [-1.2, 1.0], jac=rosen_der)
    assert caught.value.result.status is Status.INTERRUPTED
    assert caught.value.result.fun in values and caught.value.result.fun < values[0]


@pytest.mark.parametrize(
    "error", [ZeroDivisionError("mine"), StopIteration(), np.linalg.LinAlgError()]
)
@pytest.mark.parametrize("calls", [1, 9])
def test_the_users_exception_arrives_unchanged(error, calls):
    seen = []

    def fun(x):
        if len(seen) > calls:
            raise error
        return rosen(x)

    with pytest.raises(type(error)) as caught:
        solve(recorded(fun, seen), [0.0, 0.0])
    assert caught.value is error


def test_output(capsys):
    solve(**hs71())
    assert capsys.readouterr().out == ""
    solve(**hs71(), options={"disp": True})
    assert capsys.readouterr().out.startswith("Converged")
    for options in ({"verbose": 2}, {"disp": True, "iprint": 2}):
        result = solve(**hs71(), options=options)
        lines = capsys.readouterr().out.splitlines()
        assert "violation" in lines[0] and len(lines) == result.nit + 5


def test_the_progress_bar(capsys, monkeypatch):
    tqdm = pytest.importorskip("tqdm.auto")
    real = tqdm.tqdm
    monkeypatch.setattr(tqdm, "tqdm", lambda **keywords: real(**keywords | {"delay": 0}))
    result = solve(**hs71(), options={"progress": True})
    assert f"pdnmr: {result.nit}it" in capsys.readouterr().err


def test_plot_history():
    pytest.importorskip("matplotlib").use("agg")
    result = solve(**hs71(), options={"history": True})
    figure = scipy_pdnmr.plot_history(result, against="nit")
    assert_array_equal(figure.axes[0].lines[0].get_ydata(), [r["fun"] for r in result.history])
    with pytest.raises(ValueError, match="history"):
        scipy_pdnmr.plot_history(solve(**hs71()))


def test_every_option_of_slsqp_and_trust_constr():
    slsqp = {
        "maxiter": 100.0,
        "ftol": 1e-2,
        "iprint": 0,
        "disp": True,
        "eps": 1e-8,
        "workers": None,
    }
    trust = {"gtol": 1e-7, "xtol": 1e-2, "barrier_tol": 1e-2, "sparse_jacobian": True, "verbose": 0}
    trust |= {"factorization_method": "AugmentedSystem", "finite_diff_rel_step": None}
    trust |= {"initial_tr_radius": 1.0, "initial_constr_penalty": 1.0}
    trust |= {"initial_barrier_parameter": 0.1, "initial_barrier_tolerance": 0.1}
    assert_solved(solve(**hs71(0), options=slsqp), HS71_X, 1e-5)
    assert_solved(result := solve(**hs71(), options=trust), HS71_X)
    assert result.projector == "sparse"


@pytest.mark.parametrize("order", [0, 1])
def test_an_ftol_beyond_reach_still_succeeds(order):
    assert_solved(solve(**hs71(order), options={"ftol": 1e-20}), HS71_X)


def test_an_unknown_option_suggests_the_nearest():
    with pytest.warns(OptimizeWarning, match="'max_iter'. Did you mean 'maxiter'") as caught:
        solve(**hs71(), options={"max_iter": 3})
    assert "scipy" not in caught[0].filename.rpartition("tests")[2]


def test_pickling():
    assert pickle.loads(pickle.dumps(pdnmr)) is pdnmr
    result = solve(**hs71(), options={"history": True})
    stored = pickle.dumps({"warm_start": result, "method": pdnmr})
    assert b"scipy_pdnmr._" not in stored
    options = {"warm_start": pickle.loads(stored)["warm_start"]}
    assert_solved(solve(**hs71() | {"x0": result.x}, options=options), HS71_X)


@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_ordinary_python():
    pandas, buffer = pytest.importorskip("pandas"), np.zeros(4)[::2]

    def fun(x, target):
        x -= target
        return np.matrix([[x @ x]])

    def jac(x, target):
        buffer[:] = 2 * (x - target)
        return buffer

    x0 = np.array([1, 0], dtype=np.uint8)
    x0.flags.writeable = False
    circle = {"type": "EQ", "fun": lambda x, r: pandas.Series([x @ x - r]), "args": [1]}
    for jacobian in (None, lambda x, r: np.matrix(2 * x), lambda x, r: list(2 * x)):
        for start in (x0, pandas.Series([1, 0]), np.float32([1, 0])):
            constraints = iter([circle | {"jac": jacobian}])
            result = solve(fun, start, args=([3, 4],), jac=jac, constraints=constraints)
            assert_solved(result, [0.6, 0.8])
            assert type(result.fun) is float and result.x.dtype == float


@pytest.mark.parametrize("minimize", [solve, scipy_pdnmr.minimize])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_jac_true_and_trial_values_that_are_not_finite(minimize, bad):
    def both(x):
        return (x[0] - np.log(x[0]), 1 - 1 / x) if x[0] > 0 else (bad, x)

    assert_solved(minimize(both, [30.0], jac=True, hessp=lambda x, p: p / x**2), [1])


def test_nested_and_threaded_runs():
    def inner(t):
        return solve(x0=[1.0, 0.0], constraints=sphere(), **nearest([t, 1])).x

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(inner, range(8))), list(map(inner, range(8))))
    assert_solved(solve(lambda t: (inner(t[0])[0] - 0.6) ** 2, [0.2]), [0.75], 1e-3)


def double_well(x):
    return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0] + (x[1] - 2) ** 2


BOX, BELOW = [(-2, 2), (-2, 2)], LinearConstraint([0, 1], ub=1)
LOCAL = {"method": pdnmr, "bounds": BOX, "constraints": BELOW}
GLOBAL = {
    "basinhopping": lambda: optimize.basinhopping(
        double_well, [1, 0], 15, 1, 2, dict(LOCAL), seed=0
    ),
    "shgo": lambda: optimize.shgo(
        double_well, BOX, constraints=BELOW, minimizer_kwargs={"method": pdnmr}
    ),
    "dual_annealing": lambda: optimize.dual_annealing(
        double_well, [(-2, 2), (-2, 1)], maxiter=20, minimizer_kwargs=dict(LOCAL), seed=0
    ),
}


@pytest.mark.parametrize("name", GLOBAL)
def test_as_the_local_method_of_a_global_one(name):
    assert_allclose(GLOBAL[name]().x, [np.roots([4, 0, -4, 0.3]).min(), 1], atol=1e-5)


@pytest.mark.parametrize("constraint", [sphere(-np.inf, 1), optimize.Bounds(-1, [0.6, 0.8])])
def test_as_the_polish_of_differential_evolution(constraint):
    pytest.importorskip("scipy", minversion="1.17")
    polish = partial(optimize.minimize, method=pdnmr)
    result = optimize.differential_evolution(
        nearest([3, 4])["fun"], BOX, constraints=constraint, polish=polish, rng=0
    )
    assert_solved(result, [0.6, 0.8], 1e-5)
