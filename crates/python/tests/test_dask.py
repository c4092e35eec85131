import os
import signal

import pandas as pd
import pytest
from dask.delayed import Delayed
from dask.distributed import Client, LocalCluster, as_completed

import quadrille
import quadrille.dask


@pytest.fixture(scope="module")
def client():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize(
    "text",
    [
        "edge(a, b), edge(b, c), edge(a, c)",
        "q(a, c) :- edge(a, b), edge(b, c), c < 20.",
        "SELECT dst, count(*), avg(src) FROM edge GROUP BY dst",
    ],
)
def test_the_partitions_make_up_the_answer(client, graph, text):
    frame = quadrille.dask.read_query(graph, text, shards=5)
    assert frame.npartitions == 5
    expected = graph.query(text).fetchall()
    assert sorted(frame.compute().itertuples(index=False, name=None)) == sorted(expected)
    assert len(frame[frame.columns[0]].compute()) == len(expected)
    assert quadrille.dask.count(graph.path, text, shards=7).compute() == len(expected)


def test_what_cannot_be_sharded_is_refused_before_any_task_runs(graph):
    with pytest.raises(quadrille.QueryError, match="cannot be sharded"):
        quadrille.dask.read_query(graph, "SELECT count(*) FROM edge")


def test_a_worker_that_opens_another_database_says_so(client, tmp_path):
    path = tmp_path / "changing.qdr"
    total = quadrille.dask.count(quadrille.build(path, {"r": pd.DataFrame({"a": [1]})}), "r(a)")
    quadrille.build(path, {"r": pd.DataFrame({"a": [2]})}, force=True)
    with pytest.raises(quadrille.DatabaseError, match="not the database"):
        total.compute()


def test_the_count_survives_a_worker_killed_midway(client, graph):
    text = "edge(a, b), edge(b, c), edge(c, d), edge(d, a), edge(a, c), edge(d, e), edge(e, b)"
    total = quadrille.dask.count(graph, text, shards=64)
    keys = [key for key in total.dask if str(key).startswith("count")]
    shards = client.compute([Delayed(key, total.dask) for key in keys])
    future, victim = client.compute(total), next(iter(client.run(os.getpid).values()))
    next(as_completed(shards))
    assert not future.done()
    os.kill(victim, signal.SIGKILL)
    assert future.result(timeout=120) == graph.query(text).count()
