"""The pdnmr command, alone and under Pyomo."""

import os
import pickle
import subprocess
import sys
import sysconfig

import pytest
from numpy.testing import assert_allclose

import scipy_pdnmr
from scipy_pdnmr._interface.observer import Observer
from scipy_pdnmr.bridges._ampl.command import execute
from tests.bridges.files import garden, nl_text, written

pytest.importorskip("casadi")
pyo = pytest.importorskip("pyomo.environ")


@pytest.fixture
def installed(monkeypatch):
    """The command is on the path, even if the environment is not activated."""
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    pytest.importorskip("pyomo.common").Executable("pdnmr").rehash()


@pytest.fixture
def path(tmp_path):
    (folder := tmp_path / "a folder").mkdir()
    return written(garden(), folder / "my.garden.nl")


def solution(path, *words, environment=""):
    """Pyomo's reading of what the command writes."""
    assert execute([str(path), "-AMPL", *words], environment) == 0
    reader = pytest.importorskip("pyomo.opt").ReaderFactory("sol")
    return reader(str(path.with_suffix(".sol")), suffixes=[".*"])


def iterations(results):
    return int(results.solver.message.split()[-2])


@pytest.mark.parametrize("sign", [1, -1])
def test_pyomo_finds_the_command_and_reads_all_multipliers(installed, sign):
    """Each dual is the rate of the objective, whichever way that is optimised."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), bounds=(-1, 2), initialize=0.5)
    x = model.x
    goal = (x[0] + 3) ** 2 + (x[1] - 5) ** 2 - x[2] + x[3] ** 2
    model.goal = pyo.Objective(expr=sign * goal, sense=pyo.minimize if sign > 0 else pyo.maximize)
    model.curved, model.straight = (
        pyo.Constraint(expr=x[2] ** 2 <= 1),
        pyo.Constraint(expr=x[3] >= 1.5),
    )
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        setattr(model, name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    solver = pyo.SolverFactory("pdnmr")
    assert pyo.check_optimal_termination(solver.solve(model, options={"linear_solver": "ma57"}))
    assert solver.version()[:3] == tuple(map(int, scipy_pdnmr.__version__.split(".")))
    assert_allclose([each.value for each in x.values()], [-1, 2, 1, 1.5], atol=1e-6)
    rates = [model.dual[model.curved], model.dual[model.straight]]
    rates += [suffix[x[j]] for suffix in (model.ipopt_zL_out, model.ipopt_zU_out) for j in (0, 1)]
    assert_allclose([sign * rate for rate in rates], [-0.5, 3, 4, 0, 0, -6], atol=1e-6)


def test_the_installed_command_refuses_in_one_line(installed, tmp_path):
    model = garden()
    model.side["a"].domain = pyo.Integers
    done = subprocess.run(
        ["pdnmr", written(model, tmp_path / "m.nl"), "-AMPL"], capture_output=True, text=True
    )
    assert done.returncode == 1 and not (tmp_path / "m.sol").exists()
    assert (
        done.stderr
        == f"pdnmr: {tmp_path / 'm.nl'} has integer variables, which pdnmr cannot take\n"
    )


def test_alone_it_prints_the_run_and_the_answer_by_name(path, capsys):
    assert execute([str(path.with_suffix(""))], "") == 0
    out = capsys.readouterr().out
    table = {line.split()[0]: line.split()[1:] for line in out.splitlines() if line.strip()}
    assert "iter" in table and "Objective" in table and not path.with_suffix(".sol").exists()
    assert_allclose(
        [float(word) for word in table["side[b]"] + table["fence"]], [10, 0, 40, 5], atol=1e-5
    )


def test_an_infeasible_model_lists_its_conflict(tmp_path, capsys):
    results = solution(written(garden(3), tmp_path / "small.nl"))
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert capsys.readouterr().out.endswith("hold:\n  fence <= 3\n  side[a] >= 1\n  side[b] >= 1\n")


@pytest.mark.parametrize(
    ("text", "words", "code"),
    [
        (nl_text("o5 o1 v0 v1 n2", start=[1]), [], 0),
        (
            nl_text("o0 o5 o1 v0 n1 n2 o2 n1e-9 o35 o22 v0 n1 o1 n1 v0 o1 v0 n1", 1),
            ["tol=1e-12"],
            100,
        ),
        (nl_text("v0", bounds=["0 2 1", "3"]), [], 200),
        (nl_text("o5 v0 n3", 1, start=[1], maximize=True), [], 300),
        (nl_text("o45 v0", 1, start=[9]), ["max_iter=2"], 400),
        (nl_text("o45 v0", 1, start=[9]), ["maxtime=0"], 401),
        (nl_text("o0 o15 o1 o2 v0 v0 n2 o2 n0.1 v0", 1, start=[3]), [], 500),
    ],
)
def test_result_codes(tmp_path, text, words, code):
    (path := tmp_path / "m.nl").write_text(text)
    assert solution(path, *words).solver.id == code


def test_a_tolerance_in_the_header_is_repeated(tmp_path):
    (path := tmp_path / "m.nl").write_text(
        nl_text("o5 o1 v0 n3 n2", 1).replace("g3 1 1 0", "g3 1 3 0 0.125")
    )
    assert solution(path).solution[0].variable["v0"]["Value"] == pytest.approx(3)
    assert "\nOptions\n5\n1\n3\n0\n0\n0\n1\n1\n0.125\n" in path.with_suffix(".sol").read_text()


def test_a_negative_scaling_reverses_the_goal_as_in_ipopt(path):
    found = solution(path, "OF_obj_scaling_factor=-1", "hessian_approximation=EXACT").solution[0]
    assert found.variable["v0"]["Value"] == pytest.approx(1)
    assert found.variable["v0"]["ipopt_zL_out"] == pytest.approx(1)


def test_arguments_override_the_environment(path):
    assert iterations(solution(path, environment="maxiter 1 second_order = no")) == 1
    assert iterations(solution(path, "maxiter=2", environment="maxiter=1")) == 2


@pytest.mark.parametrize(
    ("words", "fault"),
    [
        (["maxitr=3"], "did you mean 'maxiter'?"),
        (["maxiter=few"], "option maxiter must be a whole number"),
        (["tol=-1"], "option tol must be a number, 0 or more"),
        (["checkpoint=no/where"], "there is no folder no"),
        (["maxiter"], "must be key=value pairs"),
        (["second_order=maybe"], "must be yes or no"),
        (["--fast"], "unrecognized arguments: --fast"),
    ],
)
def test_a_bad_option_is_named(path, capsys, words, fault):
    assert execute([str(path), *words], "") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert fault in line


def test_a_missing_file_and_a_missing_extra(path, capsys, monkeypatch):
    assert execute(["nothing"], "") == 1
    monkeypatch.setitem(sys.modules, "casadi", None)
    assert execute([str(path)], "") == 1
    file, extra = capsys.readouterr().err.splitlines()
    assert file.startswith("pdnmr: nothing.nl: ") and "scipy_pdnmr[casadi]" in extra


def test_a_checkpoint_lets_a_run_go_on(path, capsys):
    checkpoint = f"checkpoint={path.with_suffix('.pickle')}"
    first, rest = solution(path, checkpoint, "maxiter=2"), solution(path, checkpoint)
    assert (first.solver.id, rest.solver.id) == (400, 0)
    assert iterations(first) + iterations(rest) == iterations(solution(path))
    assert "checkpoint=FILE" in first.solver.message
    path.with_suffix(".pickle").write_bytes(pickle.dumps("other data"))
    assert execute([str(path), checkpoint], "") == 1
    assert "is no checkpoint" in capsys.readouterr().err


def test_an_interrupt_keeps_the_best_point(path, monkeypatch):
    record = Observer._record

    def interrupted(self, run, *others):
        if run.taken == 3:
            raise KeyboardInterrupt
        return record(self, run, *others)

    monkeypatch.setattr(Observer, "_record", interrupted)
    results = solution(path)
    assert results.solver.id == 402 and results.solution[0].variable["v0"]["Value"] > 2


def test_a_warm_start_takes_the_duals_of_the_file(tmp_path, monkeypatch):
    from scipy_pdnmr._run import start

    model, seen, resumed = garden(), [], start._resumed
    model.side["a"].value = model.side["b"].value = 10
    model.dual[model.fence] = 5
    monkeypatch.setattr(
        start, "_resumed", lambda c, *rest: seen.append(c.settings) or resumed(c, *rest)
    )
    results = solution(written(model, tmp_path / "m.nl"), "warm_start_init_point=yes")
    assert results.solver.id == 0 and seen[0].warm_start.rows.tolist() == [0, 5]


def test_a_correction_that_takes_no_force_is_kept(tmp_path):
    """Collocation leaves the first control free of cost, and only a correction meets its row."""
    pytest.importorskip("pyomo.dae")
    from pyomo.contrib.sensitivity_toolbox.examples import feedbackController as example

    example.initialize_model(model := example.create_model(), 100)
    results = solution(written(model, tmp_path / "m.nl"))
    assert results.solver.id == 0 and iterations(results) < 30
    assert float(results.solver.message.split()[-4]) == pytest.approx(0.00489568, rel=1e-5)
