"""Sums over shards, on a real cluster of worker processes on this machine."""

import pickle
import traceback

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds

from scipy_pdnmr import Status
from scipy_pdnmr._derivatives.traits import traits_of
from scipy_pdnmr.distributed import ShardedObjective, ShardLostError
from tests.support import assert_solved, solve, sphere

distributed = pytest.importorskip("distributed")
da = pytest.importorskip("dask.array")

DATA = np.random.default_rng(0).normal(size=(120, 5)) + np.arange(5)
BLOCKS = np.split(DATA, 6)
TERMS = {
    "fun": lambda x, Z: np.cosh(Z - x).sum(),
    "jac": lambda x, Z: np.sinh(x - Z).sum(axis=0),
    "hessp": lambda x, p, Z: np.cosh(Z - x).sum(axis=0) * p,
}
PROBLEM = {"x0": np.ones(5), "constraints": sphere(9, 9), "bounds": Bounds(0.1)}


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        distributed.Client(cluster) as c,
    ):
        yield c


@pytest.fixture
def files(tmp_path):
    for i, block in enumerate(BLOCKS):
        np.save(tmp_path / f"{i}.npy", block)
    return sorted(tmp_path.iterdir())


def kill_a_worker_at(client, iteration):
    """The worker ends its own process, and its nanny starts another."""
    client.wait_for_workers(2)

    def callback(intermediate_result):
        if intermediate_result.nit == iteration:
            victim = min(address for address, keys in client.has_what().items() if keys)
            client.run(lambda: __import__("os")._exit(1), workers=[victim], on_error="ignore")

    return callback


def test_every_kind_of_shard_gives_the_single_process_answer(client, files):
    expected = solve(**TERMS, **PROBLEM, args=(DATA,))
    kinds = [
        {"shards": da.from_array(DATA, chunks=(20, 2))},
        {"shards": client.scatter(BLOCKS)},
        {"shards": files, "loader": np.load},
        {
            "shards": (da.from_array(DATA, 20), da.zeros(120, chunks=50)),
            "prepare": lambda x, s: s[0],
        },
    ]
    answers = []
    for kind in kinds:
        with ShardedObjective(**kind, **TERMS, client=client) as objective:
            answers.append(solve(**objective.keywords, **PROBLEM))
        assert_solved(answers[-1], expected.x, 1e-9)
        assert_array_equal(answers[-1].x, answers[0].x)


def test_x_is_sent_and_prepared_once_for_each_point(client, files, monkeypatch):
    sent, run = [], client.run
    monkeypatch.setattr(client, "run", lambda f, r, **k: (sent.append(r.x), run(f, r, **k))[1])
    drawn = {"fun": lambda x, s: s, "jac": lambda x, s: s + 0 * x, "hessp": lambda x, p, s: s * p}
    with ShardedObjective(
        files, **drawn, prepare=lambda x, Z: np.random.random(), loader=np.load, client=client
    ) as objective:
        value = objective.fun([0.0])
        assert (
            objective.jac([0.0]) == objective.hessp([0.0], [1.0]) == value != objective.fun([1.0])
        )
    assert [x is not None for x in sent] == [True, False, False, True]


def test_a_dead_worker_is_survived_with_the_same_answer(client, files):
    with ShardedObjective(files, **TERMS, loader=np.load, client=client) as objective:
        expected = solve(**objective.keywords, **PROBLEM)
        result = solve(**objective.keywords, **PROBLEM, callback=kill_a_worker_at(client, 2))
    assert result.success
    assert_array_equal(result.x, expected.x)


def test_a_lost_shard_is_named_and_the_best_point_kept(client):
    callback = kill_a_worker_at(client, 2)
    shards = client.scatter(BLOCKS, hash=False)
    with (
        ShardedObjective(shards, **TERMS, client=client) as objective,
        pytest.raises(ShardLostError, match=r"shard \d") as caught,
    ):
        solve(**objective.keywords, **PROBLEM, callback=callback)
    result = caught.value.result
    assert result.status is Status.INTERRUPTED and result.nit == 2
    assert_allclose(result.fun, TERMS["fun"](result.x, DATA))
    assert result.state.size > 0


def test_the_users_exception_comes_back_with_its_traceback(client, files):
    def broken_term(x, Z):
        raise OSError("mine")

    with (
        ShardedObjective(
            files, broken_term, broken_term, loader=np.load, client=client
        ) as objective,
        pytest.raises(OSError, match="mine") as caught,
    ):
        solve(**objective.keywords, **PROBLEM)
    assert "in broken_term" in "".join(traceback.format_exception(caught.value))
    with pytest.raises(FileNotFoundError):
        ShardedObjective([files[0].with_name("none")], **TERMS, loader=np.load, client=client)


def test_a_stopped_run_resumes_on_a_cluster_of_its_own(files, tmp_path):
    def save(intermediate_result):
        (tmp_path / "saved").write_bytes(pickle.dumps(intermediate_result))
        if intermediate_result.nit == 4:
            raise StopIteration

    with ShardedObjective(files, **TERMS, loader=np.load) as objective:
        whole = solve(**objective.keywords, **PROBLEM)
        assert not solve(**objective.keywords, **PROBLEM, callback=save).success
        saved = pickle.loads((tmp_path / "saved").read_bytes())
        rest = solve(
            **objective.keywords, **PROBLEM | {"x0": saved.x}, options={"warm_start": saved}
        )
    assert_solved(rest, whole.x)
    assert rest.nit == whole.nit - 4 and objective.client.status == "closed"


def test_single_precision_terms_are_known_as_such(client):
    single = {name: lambda *a, f=TERMS[name]: f(*map(np.float32, a)) for name in ("fun", "jac")}
    with ShardedObjective(da.from_array(DATA, 20), **single, client=client) as objective:
        result = solve(**objective.keywords, **PROBLEM)
        assert traits_of(objective.fun) == (True, np.finfo(np.float32).eps)
    assert_solved(result, solve(**TERMS, **PROBLEM, args=(DATA,)).x, 1e-3)


def test_arrays_with_unknown_chunk_sizes(client):
    def filtered(values, chunks):
        return da.from_array(values, chunks)[da.from_array(keep, chunks[0])]

    keep = (DATA[:, 0] > 0) & (np.arange(120) >= 20)  # the first block is left empty
    Z, y = filtered(DATA, (20, 2)), filtered(DATA[:, 1], (50,))
    for shards, term, expected in (
        ((Z, y), lambda x, s: (s[1] @ s[0]).sum(), (DATA[keep, 1] @ DATA[keep]).sum()),
        (Z, lambda x, Z: Z[:, 4].sum(), DATA[keep, 4].sum()),
    ):
        with ShardedObjective(shards, term, term, client=client) as objective:
            assert_allclose(objective.fun([0.0]), expected)
    assert np.isnan(Z.shape[0])
