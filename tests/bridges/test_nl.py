"""Reading .nl files: every operator, both forms, and what must be refused."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint

from scipy_pdnmr import Status, check_derivatives, minimize
from scipy_pdnmr.bridges import from_nl
from tests.bridges.files import as_binary, garden, nl_text, written

ca = pytest.importorskip("casadi")
pyo = pytest.importorskip("pyomo.environ")

A, B = -0.375, 2.25
SMOOTH = {
    **{
        f"o{code} v0": getattr(math, name)(A)
        for code, name in {
            **{37: "tanh", 38: "tan", 40: "sinh", 41: "sin", 44: "exp", 45: "cosh", 46: "cos"},
            **{47: "atanh", 49: "atan", 50: "asinh", 51: "asin", 53: "acos", 15: "fabs"},
            **{13: "floor", 14: "ceil"},
        }.items()
    },
    **{
        f"o{code} v1": getattr(math, name)(B)
        for code, name in {39: "sqrt", 42: "log10", 43: "log", 52: "acosh"}.items()
    },
    "o16 v0": -A,
    "o0 v0 v1": A + B,
    "o1 v0 v1": A - B,
    "o2 v0 v1": A * B,
    "o3 v0 v1": A / B,
    "o4 v0 n0.25": -0.125,
    "o5 v1 v0": B**A,
    "o5 v0 n3": A**3,
    "o6 v1 v0": B - A,
    "o6 v0 v1": 0,
    "o11 3 v1 v0 n1": A,
    "o12 3 v0 v1 n1": B,
    "o48 v0 v1": math.atan2(A, B),
    "o54 4 v0 v1 s2 l70000": A + B + 70002,
    "o55 v1 n-0.4": -5,
    "o57 v0 n1": -0.4,
    "o58 v0 n1": -0.3,
    "o59 3 o22 v0 v1 o22 v1 v0 o22 v0 n0": 2,
    "o35 o22 v0 n0 o2 v0 v1 o39 v0": A * B,  # the branch that is not taken has no value
    "o50 o35 o29 v0 n0 n1 o47 o11 2 v0 nInfinity": math.asinh(math.atanh(A)),
}
YES, NO = "o22 v0 v1", "o22 v1 v0"
TESTS = {
    **{"o22 v0 v0": 0, "o23 v0 v0": 1, "o24 v0 v1": 0, "o28 v0 v1": 0, "o29 v1 v0": 1},
    **{"o30 v0 v1": 1, f"o34 {YES}": 0, f"o20 {NO} {YES}": 1, f"o21 {NO} {YES}": 0},
    **{f"o70 3 {YES} {YES} {NO}": 0, f"o71 3 {NO} {NO} {YES}": 1},
    **{f"o72 {NO} {NO} {YES}": 1, f"o73 {NO} {NO}": 1},
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "model.nl"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return from_nl(path)

    return read


@pytest.fixture(scope="module")
def garden_text(tmp_path_factory):
    model = garden()
    model.dual[model.fence] = 1.0
    model.weight = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.weight[model.side["a"]] = 0.5
    return written(model, tmp_path_factory.mktemp("garden") / "garden.nl").read_text()


@pytest.mark.parametrize("goal", SMOOTH)
def test_each_operator_has_its_value_and_derivatives(read, goal):
    problem = read(nl_text(goal, start=[A, B]))
    assert problem["fun"](problem["x0"]) == pytest.approx(SMOOTH[goal], rel=1e-14)
    assert check_derivatives(**problem).ok


@pytest.mark.parametrize("test", TESTS)
def test_each_condition(read, test):
    problem = read(nl_text(f"o35 {test} n1 n0", start=[A, B]))
    assert problem["fun"](problem["x0"]) == TESTS[test]


@pytest.mark.parametrize("form", ["text", "windows", "<", ">"])
def test_every_form_of_a_model_with_comments_suffixes_and_defined_variables(
    read, garden_text, form
):
    assert all(mark in garden_text for mark in ("#", "\nS4", "\nV2", "\nd1"))
    forms = {"text": garden_text, "windows": "\ufeff" + garden_text.replace("\n", "\r\n")}
    problem = read(forms.get(form) or as_binary(garden_text, form))
    result = minimize(**problem)
    assert result.success and problem.maximize
    assert_allclose([*result.x, result.fun], [10, 10, -100], rtol=1e-7)
    assert_allclose(problem.rows(result.v), [0, 5], atol=1e-6)
    assert isinstance(problem["constraints"][1], LinearConstraint)


def test_the_binary_files_of_these_tests_are_what_casadi_reads(tmp_path):
    (tmp_path / "b.nl").write_bytes(as_binary(nl_text("o2 v0 n2.5", start=[A, B])))
    (builder := ca.NlpBuilder()).import_nl(str(tmp_path / "b.nl"))
    assert builder.x_init == [A, B]
    assert float(ca.Function("f", builder.x, [builder.f])(A, B)) == 2.5 * A


def test_a_missing_start_is_zero_and_the_first_objective_counts(read):
    text = nl_text("o5 o1 v0 n3 n2", start=[7]).replace("2 0 1 0 0", "2 0 2 0 0") + "O1 1\nv0\n"
    problem = read(text)
    assert problem["x0"].tolist() == [7, 0] and not problem.maximize
    assert problem["fun"](problem["x0"]) == 16


def test_a_model_may_have_no_objective(tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.root = pyo.Constraint(expr=model.x**3 == 8)
    assert minimize(**from_nl(written(model, tmp_path / "root.nl"))).x == pytest.approx(2)


def test_a_very_deep_expression(read):
    problem = read(nl_text("o0 v1 " * 30000 + "v0", start=[A, B]))
    assert problem["fun"](problem["x0"]) == A + 30000 * B


def test_defined_variables_build_on_each_other(read):
    defined = "V2 1 0\n0 2\no50\nv1\nV3 2 0\n2 3\n1 1\no2\nv2\nv0\n"
    problem, first = read(nl_text("o50 v3", start=[A, B], before=defined)), 2 * A + math.asinh(B)
    assert problem["fun"](problem["x0"]) == pytest.approx(math.asinh(3 * first + B + first * A))


@pytest.mark.parametrize("binary", [False, True])
def test_a_file_that_is_cut_anywhere_is_refused(read, garden_text, binary):
    data = as_binary(garden_text) if binary else garden_text.encode()
    for end in range(len(data)):
        with pytest.raises(ValueError, match=r"model\.nl is (damaged|no \.nl file)"):
            read(data[:end])


def test_a_lost_or_repeated_line_is_refused(read, garden_text):
    lines = garden_text.splitlines(keepends=True)
    # Without its only unary operator, the file is another model that is just as sound.
    for i in (i for i, line in enumerate(lines) if not line.startswith("o43")):
        for damaged in (lines[:i] + lines[i + 1 :], lines[: i + 1] + lines[i:]):
            with pytest.raises(ValueError, match=r"model\.nl"):
                read("".join(damaged))


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("v1", "v2", "line 14: the index or count 2"),
        ("v1", "v-1", "line 14: the index or count -1"),
        ("v1", "nnan", "line 14: a number is NaN"),
        ("v1", "n1,5", "line 14: '1,5' does not fit"),
        ("o2", "o99", "no operator has the number 99"),
        ("o2", "o64", "a piecewise-linear term"),
        ("o2", "o74", "a counting constraint"),
        ("0 0 0 1\n", "0 1 0 1\n", "external functions"),
        ("\n0 1\n", "\n0 1 1 0 0 0\n", "complementarity"),
        ("2 0 1 0 0", "2 0 1 0 0 1", "logical constraints"),
        ("0 0 0 0 0\n0 2", "0 0 0 0 1\n0 2", "integer variables"),
        ("O0", "S0 1 sosno\n0 1\nO0", "special ordered sets"),
        ("2 0 1 0 0", "2000000000 0 1 0 0", "damaged"),
        ("b\n3", "b\n0 2 1", "no value of _svar[1] is at least 2.0 and at most 1.0"),
    ],
)
def test_a_fault_is_named(read, old, new, fault):
    with pytest.raises(ValueError, match=rf"model\.nl.*{re.escape(fault)}"):
        read(nl_text("o2 v0 v1").replace(old, new))


def test_messages_use_the_models_names(tmp_path):
    problem = from_nl(written(garden(3), tmp_path / "my garden.nl"))
    assert (problem.variable_names, problem.row_names) == (
        ["side[a]", "side[b]"],
        ["large", "fence"],
    )
    result = minimize(**problem)
    assert result.status is Status.INFEASIBLE
    assert "fence; the bound on side[a]; the bound on side[b]." in result.message
    assert_allclose(problem.rows(result.conflict), [0, 1])
    with pytest.raises(ValueError, match="^large is nan at the start"):
        minimize(**problem | {"x0": [-1, 1], "bounds": None})


def test_names_of_another_model_are_left_out_and_control_characters_are_escaped(tmp_path):
    path = written(garden(), tmp_path / "garden.nl")
    path.with_suffix(".col").write_text("a\nb\nc\n")
    path.with_suffix(".row").write_bytes("größe\r\n\x1b[2J{0}\r\ngoal\r\n".encode())
    with pytest.warns(UserWarning, match="garden.col is left out"):
        problem = from_nl(path)
    assert problem.variable_names == ["_svar[1]", "_svar[2]"]
    assert problem.row_names == ["größe", "\\x1b[2J{0}"]


def test_a_stopped_run_goes_on_with_the_file_read_again(read, garden_text):
    seen = []
    whole = minimize(**read(garden_text), callback=seen.append)
    first = minimize(**read(garden_text), options={"maxiter": 2})
    rest = minimize(**read(garden_text) | {"x0": first.x}, options={"warm_start": first})
    assert first.nit + rest.nit == whole.nit == len(seen)
    assert np.allclose(rest.x, whole.x)
