"""A stopped run goes on from where it stood."""

import copy
import gc
import inspect
import json
import math
import os
import pickle
import pickletools
import re
import runpy
import subprocess
import sys
import time
import weakref
from fractions import Fraction
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, OptimizeWarning, rosen
from scipy.sparse.linalg import aslinearoperator

from scipy_pdnmr import Status, minimize
from scipy_pdnmr._interface.state import layout, saving
from scipy_pdnmr._interface.state.packing import checksum, unpack
from tests.interface.stoppable import PROBLEMS, chain, go_on, run, touching
from tests.support import HS71_X, assert_solved, generators, hs71, planted_qp, recorded, sphere

names = st.sampled_from(list(PROBLEMS))
STARTED_WARM = "This run started warm"


@cache
def unbroken(name):
    """The result, and what a callback was handed at each iteration."""
    seen = []
    return run(PROBLEMS[name], lambda intermediate_result: seen.append(intermediate_result)), seen


def assert_ends_alike(result, whole, iterations):
    assert result.status is whole.status
    assert_allclose(result.x, whole.x, atol=1e-5)
    assert iterations <= 1.1 * whole.nit + 1


def tags(result):
    return {tag for tag, *_ in unpack(result)[0]["objects"]}


@settings(max_examples=60)
@given(names, st.data())
def test_any_iteration_is_a_checkpoint(name, data):
    whole, seen = unbroken(name)
    saved = data.draw(st.sampled_from(seen))
    rest = go_on(PROBLEMS[name], saved)
    assert_ends_alike(rest, whole, saved.nit + rest.nit)


@given(generators, st.sampled_from([{}, {"projector": "dense"}]), st.data())
def test_stopping_at_any_iteration_gives_the_planted_answer(rng, options, data):
    keywords, x, _ = planted_qp(rng)
    whole = run(keywords, **options)
    first = run(keywords, maxiter=data.draw(st.integers(0, whole.nit - 1)), **options)
    last = first if first.success else go_on(keywords, first, **options)
    assert_solved(last, x, 1e-5)
    assert first.success or first.nit + last.nit == whole.nit


@pytest.mark.parametrize("name", PROBLEMS)
def test_pieces_of_one_iteration_take_the_unbroken_path(name):
    (whole, seen), path = unbroken(name), []
    result = seen[0]
    while result.get("status", Status.ITERATION_LIMIT) is Status.ITERATION_LIMIT:
        result = go_on(PROBLEMS[name], result, path.append, maxiter=1)
        assert result.nit <= 1 and len(path) <= 2 * whole.nit
    assert_ends_alike(result, whole, 1 + len(path))
    assert_allclose(path[:3], [each.x for each in seen[1:4]], rtol=1e-6, atol=1e-9)


def test_those_problems_reach_the_rarer_parts_of_a_state():
    reached = set().union(*(tags(each) for name in PROBLEMS for each in unbroken(name)[1]))
    rarer = """descent, conflict, verdict, stabilised, limits, strategy learner, sum learner,
        pattern recovery, coloured differences, limited bfgs, paper rules"""
    assert set(re.split(r",\s+", rarer)) <= reached


@given(names, st.floats(0, 1), st.sampled_from([KeyboardInterrupt, OSError]))
def test_an_exception_in_the_middle_of_an_iteration_loses_only_that_one(name, share, kind):
    keywords, (whole, _), calls = PROBLEMS[name], unbroken(name), count(1)

    def fragile(x):
        if next(calls) == max(round(share * whole.nfev), 1):
            raise kind
        return keywords["fun"](x)

    try:
        first = run(keywords | {"fun": fragile})
    except kind as error:
        first = getattr(error, "result", None)
    if first is not None and first.status is Status.INTERRUPTED:
        rest = go_on(keywords, first)
        assert_ends_alike(rest, whole, first.nit + rest.nit)


@pytest.mark.parametrize("name", ["active set, values", "factorised", "projected, products"])
def test_a_piece_that_gets_no_time_hands_the_state_on(name):
    whole, seen = unbroken(name)
    idle = go_on(PROBLEMS[name], seen[2], maxtime=0)
    assert idle.status is Status.TIME_LIMIT and idle.nit == 0
    rest = go_on(PROBLEMS[name], idle)
    assert_ends_alike(rest, whole, 3 + rest.nit)


def test_a_run_gets_on_although_its_best_point_is_an_earlier_one():
    keywords, (_, seen) = PROBLEMS["projected, restoration"], unbroken("projected, restoration")
    stops = [run(keywords, maxiter=each.nit) for each in seen[:-1]]
    behind = [stop for stop in stops if np.any(stop.x != seen[stop.nit - 1].x)]
    assert behind
    for stop in behind[:3]:
        path = []
        go_on(keywords, stop, path.append, maxiter=1)
        assert_allclose(path, [seen[stop.nit].x], atol=1e-6)


def test_each_piece_counts_and_reports_its_own_iterations(capsys):
    whole, seen, calls = run(hs71(), history=True), [], []
    keywords = hs71() | {"fun": recorded(hs71()["fun"], calls)}
    rest = go_on(keywords, run(hs71(), maxiter=2), seen.append, history=True, verbose=2)
    assert rest.nit == len(seen) == whole.nit - 2 and rest.nfev == len(calls)
    assert [record["nit"] for record in rest.history] == list(range(1, rest.nit + 1))
    assert [each["fun"] for each in rest.history] == [each["fun"] for each in whole.history[2:]]
    assert capsys.readouterr().out.splitlines()[1].split()[0] == "0"
    assert "state" not in rest


def test_tolerances_may_change_between_pieces():
    first = run(hs71(), maxiter=1, tol=1e-2)
    rest = go_on(hs71(), first, tol=1e-11, maxiter=1)
    assert STARTED_WARM not in rest.message
    rest = go_on(hs71(), rest, tol=1e-11)
    assert rest.success and rest.constr_violation <= 1e-11


def test_a_solution_that_was_held_does_not_pass_under_tighter_tolerances():
    held = next(each for each in unbroken("new units")[1] if "verdict" in tags(each))
    result = go_on(PROBLEMS["new units"], held, gtol=1e-12, maxiter=0)
    assert "a change in the tolerances" in result.message


def without_state(result):
    return type(result)({name: value for name, value in result.items() if name != "state"})


@pytest.mark.parametrize(
    "change, named",
    [
        ({"fun": lambda x: hs71()["fun"](x) + 1}, "the values of the functions"),
        ({"bounds": Bounds(1.1, 5)}, "the bounds"),
        ({"constraints": [hs71()["constraints"][0], sphere(41, 41)]}, "the limits"),
        ({"hess": None}, "the sources of the derivatives"),
        ({"options": {"projector": "dense"}}, "the options"),
        ({"x0": np.array([1.5, 4, 4, 1.5])}, "x0"),
    ],
)
def test_another_problem_starts_warm_and_says_so_if_it_stops(change, named):
    first, calls = run(hs71(), maxiter=2), []
    keywords = hs71() | {"x0": first.x} | change
    plain = run(keywords, warm_start=without_state(first))
    result = run(keywords | {"fun": recorded(keywords["fun"], calls)}, warm_start=first)
    assert result.success and result.nit == plain.nit
    assert_array_equal(result.x, plain.x)
    assert result.nfev == len(calls) <= plain.nfev + 3
    assert np.min(calls) >= keywords["bounds"].lb.min()
    assert f"a change in {named}" in run(keywords, warm_start=first, maxiter=0).message


@pytest.mark.parametrize("exact", [True, False])
def test_new_data_that_leave_every_stored_value_alone_are_noticed(exact):
    def problem(price):
        return {
            "fun": lambda x: (x[0] - 2) ** 4 + x[0] + price * x[1],
            "jac": (lambda x: np.array([4 * (x[0] - 2) ** 3 + 1, price])) if exact else None,
            "x0": np.zeros(2),
            "bounds": Bounds(0, [5, 1]),
        }

    seen = []
    run(problem(1.0), lambda intermediate_result: seen.append(intermediate_result))
    for saved in seen:
        assert saved.x[1] == 0
        assert_solved(go_on(problem(-1.0), saved), [2 - 0.25 ** (1 / 3), 1], 1e-4)


def test_a_tiny_change_in_a_row_is_met_in_full():
    def problem(shift):
        row = {"type": "eq", "fun": lambda x: 1e4 * (x @ x - 1) + shift, "jac": lambda x: 2e4 * x}
        return {"fun": sum, "jac": np.ones_like, "x0": np.array([1.0, 0.2]), "constraints": row}

    last = run(problem(0.0), lambda intermediate_result: intermediate_result.optimality < 1e-7)
    result = go_on(problem(1e-5), last)
    assert result.success and abs(1e4 * (result.x @ result.x - 1) + 1e-5) <= 1e-8


@pytest.mark.parametrize("order", [0, 1])
def test_noise_does_not_pass_for_other_data(order):
    rng = np.random.default_rng(0)
    keywords = hs71(order) | {"fun": lambda x: hs71()["fun"](x) * (1 + 1e-7 * rng.normal())}
    result = go_on(keywords, run(keywords, maxiter=1), maxiter=1)
    assert result.nit == 1 and STARTED_WARM not in result.message
    assert_solved(go_on(keywords, result), HS71_X, 1e-2)


@pytest.mark.parametrize("maxiter", [0, 2])
def test_other_sizes_are_refused(maxiter):
    first = run(hs71(), maxiter=maxiter)
    for other in (touching(), hs71() | {"x0": first.x, "constraints": [sphere()] * 4}):
        with pytest.raises(ValueError, match="warm_start is the result of another problem"):
            run(other, warm_start=first)


def test_bounds_and_constraints_from_iterators_hold_after_a_misfit():
    def problem(offset):
        return {
            "fun": lambda x: rosen(x) + offset,
            "x0": np.zeros(2),
            "bounds": zip([-2, -2], [0.5, 0.5], strict=True),
            "constraints": iter([{"type": "ineq", "fun": lambda x: 0.2 - x[1]}]),
        }

    result = go_on(problem(1), run(problem(0), maxiter=2))
    assert result.success and result.x[0] <= 0.5 and result.x[1] == pytest.approx(0.2)


@pytest.mark.parametrize("moves_bounds", [True, False])
def test_new_data_may_leave_the_functions_undefined_at_stored_points(moves_bounds):
    def problem(least, lb):
        return {
            "fun": lambda x: sum(-math.log(t - least) + t for t in x),
            "x0": np.array([0.3, 4.0]),
            "bounds": Bounds(lb, 10),
        }

    last = run(problem(0, 0), lambda intermediate_result: intermediate_result.x[0] > 0.7)
    least = 0.9 if moves_bounds else 0.5
    assert_solved(go_on(problem(least, least * moves_bounds), last), [1 + least] * 2, 1e-4)


def test_a_result_in_numpy_serves_a_run_in_another_library():
    torch = pytest.importorskip("torch")
    first = run({"fun": lambda x: np.cosh(x - 1).sum(), "x0": np.array([4.0, 3])}, maxiter=2)
    options = {"warm_start": first}
    result = minimize(lambda x: torch.cosh(x - 1).sum(), torch.tensor(first.x), options=options)
    assert_solved(result, [1, 1], 1e-4)


def test_options_may_be_any_kind_of_number_or_text():
    options = {
        "finite_diff": np.str_("3-point"),
        "eta": Fraction(1, 10**4),
        "tol": np.longdouble(1e-6),
    }
    rest = go_on(hs71(0), run(hs71(0), maxiter=2, **options), maxiter=1, **options)
    assert rest.nit == 1 and STARTED_WARM not in rest.message


def test_a_checkpoint_needs_no_pickle(tmp_path):
    keywords, (whole, seen) = PROBLEMS["update strategy"], unbroken("update strategy")
    np.savez(tmp_path / "run.npz", **seen[4])
    with np.load(tmp_path / "run.npz") as file:
        from_npz = dict(file)
    from_json = json.loads(json.dumps(seen[4], default=lambda array: array.tolist()))
    for saved in (from_npz, from_json, copy.deepcopy(seen[4])):
        rest = run(keywords | {"x0": saved["x"]}, warm_start=saved)
        assert rest.success and rest.nit == whole.nit - 5


@pytest.mark.parametrize("seconds", [3, 25])
@pytest.mark.parametrize("name", ["active set, values", "projected, values"])
def test_timed_pieces_finish_and_report_each_iteration_once(name, seconds, monkeypatch):
    """On a clock by which each value takes a second, and nothing else takes any time."""
    (whole, seen), calls, path = unbroken(name), [], []
    keywords = PROBLEMS[name] | {"fun": recorded(PROBLEMS[name]["fun"], calls)}
    monkeypatch.setattr(time, "perf_counter", lambda: float(len(calls)))
    pieces = [run(keywords, path.append, maxtime=seconds)]
    while pieces[-1].status is Status.TIME_LIMIT and len(pieces) < 100:
        pieces.append(go_on(keywords, pieces[-1], path.append, maxtime=seconds))
    assert len(pieces) > 2 and sum(piece.nit for piece in pieces) == len(path)
    assert_ends_alike(pieces[-1], whole, len(path))
    assert_allclose(path[:4], [each.x for each in seen[:4]], rtol=1e-6)
    assert all(piece.nit or "No iteration fitted" in piece.message for piece in pieces[:-1])


def test_a_warm_run_that_stops_before_its_first_step_begins_again_as_it_did():
    keywords = hs71() | {"options": {"projector": "dense"}}
    old = run(keywords)
    near = keywords | {"x0": old.x, "constraints": [hs71()["constraints"][0], sphere(41, 41)]}
    whole, idle = run(near, warm_start=old), run(near, warm_start=old, maxtime=0)
    assert idle.status is Status.TIME_LIMIT and go_on(near, idle).nit == whole.nit


@pytest.mark.parametrize(
    "spoil, text",
    [
        (lambda state: {"state_format": 3}, "in format 3, and this release reads format 2"),
        (lambda state: {"state": state[:-8]}, "damaged"),
        (lambda state: {"state": np.where(np.arange(state.size) == 99, ~state, state)}, "damaged"),
        (lambda state: {"state": state[:0]}, "damaged"),
        (lambda state: {"state": "nonsense"}, "damaged"),
    ],
)
def test_an_unreadable_state_is_left_out_with_a_warning(spoil, text):
    first = run(hs71(), maxiter=2)
    first.update(spoil(first.state))
    with pytest.warns(OptimizeWarning, match=text) as caught:
        assert_solved(go_on(hs71(), first), HS71_X)
    assert caught[0].filename.endswith("support.py")


def test_a_checkpoint_serves_again_and_again():
    first = run(hs71(0), maxiter=2)
    before = first.state.copy()
    a, b = (run(hs71(0) | {"x0": first.x}, warm_start=first) for _ in range(2))
    assert_array_equal(a.x, b.x)
    assert_array_equal(first.state, before)


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_state_that_is_read_after_the_run_is_that_of_its_own_iteration(name):
    sums = []
    run(
        PROBLEMS[name],
        lambda intermediate_result: sums.append(checksum(intermediate_result.state)),
    )
    assert sums == [checksum(each.state) for each in unbroken(name)[1]]


def test_a_pickle_names_no_class_of_ours_but_status():
    for result in (run(hs71(0), maxiter=2), unbroken("factorised, restoration")[1][-1]):
        data = pickle.dumps(result, protocol=2)
        named = {text for op, text, _ in pickletools.genops(data) if op.name == "GLOBAL"}
        assert {text for text in named if "pdnmr" in text} <= {"scipy_pdnmr Status"}
        assert type(pickle.loads(data).state) is np.ndarray and len(repr(result)) < 5000


def test_a_state_grows_in_step_with_a_sparse_problem():
    small, large = (len(pickle.dumps(run(chain(n), maxiter=3).state)) for n in (2000, 8000))
    assert large < 4.2 * small and large < 60 * 8 * 8000


def test_the_models_of_narrow_rows_are_stored_without_their_zeros():
    assert len(pickle.dumps(unbroken("factorised, coloured")[1][-1])) < 8 * 80 * 160**2 / 10


def test_a_callback_that_never_looks_has_no_state_made(monkeypatch):
    monkeypatch.setattr(saving, "Writer", None)
    assert run(hs71(), lambda intermediate_result: intermediate_result.fun < 0).success


def test_results_that_a_callback_keeps_hold_no_operator_of_the_run():
    keywords, made, seen = hs71(), [], []

    def hess(x):
        made.append(weakref.ref(operator := aslinearoperator(hs71()["hess"](x))))
        return operator

    run(keywords | {"hess": hess}, lambda intermediate_result: seen.append(intermediate_result))
    gc.collect()
    assert seen and made and not any(each() for each in made)


@pytest.mark.parametrize("tag", layout.KINDS)
def test_the_layout_names_only_attributes_that_exist(tag):
    """A state leaves out what an object lacks, so a renamed attribute would be lost silently."""
    kind = layout.KINDS[tag]
    ours = [cls for cls in kind.cls.__mro__ if cls.__module__.startswith("scipy_pdnmr")]
    source = "".join(map(inspect.getsource, ours)) if kind.kept else ""
    assert not [name for name in kind.kept or () if not re.search(rf"\b{name}\b", source)]


# The manual's script, which here hangs once it has saved for the fifth time.
HANGING = """
import itertools, pathlib, runpy, sys, time
replace, saves = pathlib.Path.replace, itertools.count(1)

def replace_and_hang(draft, target):
    replace(draft, target)
    if next(saves) == 5:
        print("saved", flush=True)
        time.sleep(60)

pathlib.Path.replace = replace_and_hang
runpy.run_path(sys.argv[1])
"""


def test_a_job_that_is_killed_finishes_in_a_new_process(tmp_path, monkeypatch, capsys):
    root = Path(__file__).parents[2]
    script = str(root / "examples" / "long_job.py")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(root), prepend=os.pathsep)
    runpy.run_path(script)
    _, nit, fun = capsys.readouterr().out.split()
    with subprocess.Popen([sys.executable, "-c", HANGING, script], stdout=subprocess.PIPE) as job:
        assert job.stdout.readline().strip() == b"saved"
        job.kill()
    status, rest, value = subprocess.check_output([sys.executable, script], text=True).split()
    assert status == "CONVERGED" and 5 + int(rest) == int(nit)
    assert float(value) == pytest.approx(float(fun), rel=1e-9)
