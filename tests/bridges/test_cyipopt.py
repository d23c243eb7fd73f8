"""The stand-in for cyipopt. The expected multipliers and codes are those of Ipopt 3.14."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import OptimizeWarning

from scipy_pdnmr.bridges import cyipopt

X, F = [1, 4.7429996, 3.8211500, 1.3794083], 17.0140173
MULTIPLIERS = [-0.5522937, 0.1614686, 1.0878712, *[0] * 7]


class Hs71:
    """Dense, and without structures."""

    sign = 1

    def objective(self, x):
        return self.sign * (x[0] * x[3] * x[:3].sum() + x[2])

    def gradient(self, x):
        both, total = x[0] * x[3], x[:3].sum()
        return self.sign * np.array([both + x[3] * total, both, both + 1, x[0] * total])

    def constraints(self, x):
        return x.prod(), x @ x

    def jacobian(self, x):
        return [x.prod() / x, 2 * x]

    def hessian(self, x, lagrange, factor):
        H = np.zeros((4, 4))
        H[:, 0], H[3, 1:3] = [2 * x[3], x[3], x[3], x[0] + x[:3].sum()], x[0]
        H = self.sign * factor * H + lagrange[0] * np.tril(x.prod() / np.outer(x, x), -1)
        return (H + 2 * lagrange[1] * np.eye(4))[np.tril_indices(4)]


class Triplets(Hs71):
    """Each entry comes in two halves, and the first ones in reverse."""

    def jacobianstructure(self):
        return [np.r_[each[::-1], each] for each in np.divmod(np.arange(8), 4)]

    def jacobian(self, x):
        values = np.ravel(super().jacobian(x)) / 2
        return np.r_[values[::-1], values]

    def hessianstructure(self):
        return [np.r_[each[::-1], each] for each in np.tril_indices(4)]

    def hessian(self, *point):
        values = super().hessian(*point) / 2
        return np.r_[values[::-1], values]


def posed(model=None, limits=None, **options):
    limits = {"lb": [1] * 4, "ub": [5] * 4, "cl": [25, 40], "cu": [1e19, 40]} | (limits or {})
    problem = cyipopt.Problem(4, 2, model or Hs71(), **limits)
    for name, value in ({"print_level": 0} | options).items():
        problem.add_option(name, value)
    return problem


def solved(*model, **options):
    return posed(*model, **options).solve([1, 5, 5, 1])[1]


def changed(model, **methods):
    vars(model).update(methods)
    return model


def multipliers(info):
    return np.r_[info["mult_g"], info["mult_x_L"], info["mult_x_U"]]


@pytest.mark.parametrize("model", [Hs71, Triplets])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"hessian_approximation": "limited-memory"},
        {"jacobian_approximation": "finite-difference-values"},
        {"gradient_approximation": "finite-difference-values"},
        {"mu_strategy": b"adaptive", "ma57_pivtol": 0.1, "sb": "yes", "tol": 1e-7, "gtol": 1e-9},
    ],
)
def test_ipopts_answer(model, options):
    info = solved(model(), **options)
    assert info["status"] == 0 and isinstance(info["status_msg"], bytes)
    assert_allclose([*info["x"], info["obj_val"], *info["g"]], [*X, F, 25, 40], rtol=1e-6)
    assert_allclose(multipliers(info), MULTIPLIERS, atol=1e-5)


@pytest.mark.parametrize("by_option", [True, False])
def test_a_negative_scaling_maximises(by_option):
    options = {"obj_scaling_factor": -2.0} if by_option else {"nlp_scaling_method": "user-scaling"}
    problem = posed(changed(Hs71(), sign=-1), **options)
    problem.set_problem_scaling(-1, [1, 0.2, 0.2, 1], [1, 1])  # it counts only with its option
    info = problem.solve([1, 5, 5, 1])[1]
    assert_allclose([info["obj_val"], *-multipliers(info)], [-F, *MULTIPLIERS], atol=1e-6)


def test_a_subclass_with_no_rows_no_hessian_and_attributes_of_its_own():
    class Bowl(cyipopt.Problem):
        def __init__(self):
            super().__init__(np.int64(2), 0, ub=[1, 2e19])
            self.options = self.n = self._setup = "mine"

        def objective(self, x):
            return (x - 3) @ (x - 3)

        def gradient(self, x):
            x -= 3  # its own copy
            return 2 * x

    x, info = (bowl := Bowl()).solve(np.zeros(2))
    assert_allclose([*x, *multipliers(info)], [1, 3, 0, 0, 4, 0], atol=1e-6)
    bowl.close()
    with pytest.raises(RuntimeError, match="closed"):
        bowl.solve([0, 0])


@pytest.mark.parametrize("model", [Hs71, Triplets])
def test_values_come_first_and_the_hessian_once_an_iteration(model):
    calls, inner = [], model()

    class Logged:
        def __getattr__(self, name):
            method = getattr(inner, name)
            return lambda *args: calls.append((name, *map(tuple, args[:1]))) or method(*args)

    nit, names, latest = solved(Logged())["result"].nit, [], {}
    needs = {
        "gradient": ["objective"],
        "jacobian": ["constraints"],
        "hessian": ["gradient", "jacobian"],
    }
    for name, *x in calls:
        assert all(latest[each] == x for each in needs.get(name, []))
        latest[name], names = x, [*names, name]
    assert nit <= names.count("hessian") <= nit + 2
    assert (
        names.count("hessianstructure") == names.count("jacobianstructure") == (model is Triplets)
    )


def test_intermediate_sees_every_iterate_and_may_stop():
    seen = []

    def intermediate(*numbers):
        seen.append((numbers, problem.get_current_iterate(), problem.get_current_violations()))
        return None if numbers[1] < 2 else False

    problem = posed(changed(Hs71(), intermediate=intermediate))
    assert problem.solve([1, 5, 5, 1])[1]["status"] == 5
    assert [(len(numbers), numbers[1]) for numbers, *_ in seen] == [(11, 0), (11, 1), (11, 2)]
    numbers, iterate, violations = seen[-1]
    x, model = iterate["x"], Hs71()
    assert numbers[2:4] == pytest.approx((model.objective(x), violations["g_violation"].max()))
    assert numbers[6] == abs(x - seen[1][1]["x"]).max()
    pull = iterate["mult_g"] @ model.jacobian(x) - iterate["mult_x_L"] + iterate["mult_x_U"]
    assert_allclose(violations["grad_lag_x"], model.gradient(x) + pull, atol=1e-12)
    with pytest.raises(RuntimeError, match="during a call to solve"):
        problem.get_current_iterate()


@pytest.mark.parametrize(
    ("limits", "options", "code"),
    [
        ({"cl": [250, 40]}, {}, 2),
        ({"lb": [-1e19, 1, 1, 1], "ub": None, "cl": [-1e19] * 2, "cu": [1e19] * 2}, {}, 4),
        ({}, {"max_iter": 1}, -1),
        ({}, {"max_cpu_time": 1e-9}, -4),
        ({}, {"max_wall_time": 1e-9}, -5),
        ({"ub": [0, 5, 5, 5]}, {}, -11),
    ],
)
def test_status_codes(limits, options, code):
    assert solved(None, limits, **options)["status"] == code


@pytest.mark.parametrize(("iterations", "code"), [(15, 1), (0, 3)])
def test_a_tolerance_that_is_out_of_reach(iterations, code):
    class Crease:
        def objective(self, x):
            return (x - 1) ** 2 + 1e-9 * abs(x - 1)

        def gradient(self, x):
            return 2 * (x - 1) + np.copysign(1e-9, x - 1)

    problem = cyipopt.Problem(1, 0, Crease())
    problem.add_option("tol", 1e-12)
    problem.add_option("acceptable_iter", iterations)
    x, info = problem.solve([0.0])
    assert info["status"] == code and x == pytest.approx(1)


def test_a_conflict_is_in_the_order_of_the_rows():
    rows, bounds = solved(None, {"cl": [25, 101], "cu": [1e19, 101]})["conflict"]
    assert rows.tolist() == [0, -1] and (bounds > 0).all()


def test_an_evaluation_error_shortens_the_step_and_any_other_is_raised():
    failures = []

    class Barrier:
        def objective(self, x):
            if x[0] <= 0:
                failures.append(x)
                raise cyipopt.CyIpoptEvaluationError
            return x[0] - np.log(x[0])

        def gradient(self, x):
            return 1 - 1 / x

        def hessian(self, x, lagrange, factor):
            return factor / x**2

    problem = cyipopt.Problem(1, 0, Barrier())
    assert problem.solve([9.0])[0] == pytest.approx(1) and failures
    assert problem.solve([-1.0])[1]["status"] == -13
    with pytest.raises(ValueError, match="could not convert"):
        solved(changed(Hs71(), gradient=lambda x: float("mine")))


def test_none_is_no_limit_and_an_unused_structure_may_be_anything():
    model = changed(Hs71(), hessianstructure=lambda: np.indices((4, 4)))
    info = solved(model, {"cu": [None, 40]}, hessian_approximation="limited-memory")
    assert info["obj_val"] == pytest.approx(F)


def test_a_hessian_without_a_value_and_a_tolerance_without_a_limit():
    problem = posed(changed(Hs71(), hessian=lambda *_: np.full(10, np.nan)))
    assert problem.solve([2, 4, 4, 2])[1]["status"] == -13
    assert solved(tol=np.inf)["status"] == 0


def test_warm_starts():
    cold = solved(Triplets())
    problem = posed(Triplets(), {"cl": [25.1, 40]}, warm_start_init_point="yes")
    warm = problem.solve(cold["x"], cold["mult_g"], cold["mult_x_L"], cold["mult_x_U"])[1]
    assert warm["status"] == 0 and warm["result"].nit < cold["result"].nit
    first = solved(Triplets(), max_iter=2)
    rest = posed(Triplets(), warm_start=first["result"]).solve(first["x"])[1]
    assert 2 + rest["result"].nit == cold["result"].nit


def test_rows_that_are_declared_linear():
    class Plane:
        def objective(self, x):
            return -x[0]

        def gradient(self, x):
            return [-1, 0]

        def constraints(self, x):
            return x[0] - x[1] + 3, x @ x

        def jacobian(self, x):
            return 1, -1, *(2 * x)

    problem = cyipopt.Problem(2, 2, Plane(), cl=[4, -1e19], cu=[4, 25])
    problem.add_option("jac_c_constant", "yes")
    x, info = problem.solve([0.3, 0.1])
    assert_allclose([*x, *info["g"], *info["mult_g"]], [4, 3, 4, 25, 3 / 7, 1 / 14], rtol=1e-6)
    assert len(info["result"].constr_njev) == 3 and info["result"].constr_njev[1] == 0


def test_printing_and_the_derivative_test(capsys):
    solved()
    assert not capsys.readouterr().out
    solved(
        changed(Hs71(), jacobian=lambda x: [x.prod() / x, x]),
        derivative_test="first-order",
        print_level=5,
        max_iter=1,
    )
    out = capsys.readouterr().out
    assert "constraints[0].jac: entry [1, " in out and " iter " in out


@pytest.mark.parametrize(
    ("name", "value"),
    [("mu_target", 0.1), ("bound_relax_factor", 1e-3), ("option_file_name", "a.opt")],
)
def test_an_option_that_would_change_the_answer_warns(name, value):
    with pytest.warns(OptimizeWarning, match=name):
        posed().add_option(name, value)


@pytest.mark.parametrize(
    ("attempt", "fault"),
    [
        (lambda: posed(max_itre=3), "did you mean 'max_iter'"),
        (lambda: posed(max_iter=2.5), "must be a whole number"),
        (lambda: posed(hessian_approximation="bfgs"), "must be one of exact, limited-memory"),
        (lambda: posed(None, {"lb": [1]}), "lb has 1 entries; expected 4"),
        (lambda: posed(None, {"cl": None, "cu": None}), "both None"),
        (lambda: posed(changed(Hs71(), jacobian=None)), "no method jacobian"),
        (
            lambda: solved(changed(Hs71(), jacobianstructure=lambda: ([2], [0]))),
            r"\(2, 0\), outside",
        ),
        (
            lambda: solved(changed(Hs71(), hessianstructure=lambda: ([0], [1]))),
            "above the diagonal",
        ),
        (lambda: posed().solve([1, 2]), "x has 2 entries"),
        (lambda: posed().set_problem_scaling(1, [1, 0, 1, 1]), "x_scaling must be positive"),
        (lambda: solved(changed(Hs71(), hessian=lambda *_: np.eye(4))), "16 numbers; expected 10"),
        (lambda: solved(changed(Hs71(), objective=lambda x: None)), "objective returned None"),
        (lambda: cyipopt.Problem(0, 0), "n must be a whole number"),
    ],
)
def test_bad_input_is_named(attempt, fault):
    with pytest.raises((TypeError, ValueError), match=fault):
        attempt()


@pytest.mark.parametrize("hessian", ["exact", "limited-memory"])
def test_cvxpy_runs_on_it(monkeypatch, hessian):
    """The largest entropy with a given mean is a geometric sequence."""
    monkeypatch.setitem(sys.modules, "cyipopt", cyipopt)
    cp = pytest.importorskip("cvxpy", "1.9")
    expected = 2.0 ** -np.arange(6) / (2 - 2.0**-5)
    p = cp.Variable(6, bounds=[0, 1])
    rows = [cp.sum(p) == 1, np.arange(6) @ p == np.arange(6) @ expected]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(p))), rows)
    problem.solve(solver=cp.IPOPT, nlp=True, hessian_approximation=hessian)
    assert problem.status == cp.OPTIMAL
    assert_allclose(p.value, expected, atol=1e-6)
