"""The suites that load whole tables, and ask Quadrille and DuckDB the same SQL."""

import shutil
from collections.abc import Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

import quadrille

from .. import datasets, graphs, ours, page, workloads
from ..answers import WrongAnswer, same_rows
from ..bench import Bench
from ..datasets import Databases
from ..page import Table
from ..peers import duck
from ..timing import Timing, best_of, best_with, mean_seconds, timed
from ..workloads import QUERIES

LOAD_TURNS = 2
TEN_TIMES_TIMEOUT = 60
# DuckDB divides in floats before it rounds, so it turns this query's 23 / 40 into 0.57.
ROUNDED_OTHERWISE = {"q78"}
MADE_UP_SCHEMAS = {"clinic": "the clinic", "flights": "the airline", "forum": "the forum"}
UNJOINED_KEYS = {
    "customer": "c_phone",
    "lineitem": "l_shipdate",
    "nation": "n_name",
    "orders": "o_orderdate",
    "part": "p_size",
    "partsupp": "ps_availqty",
    "region": "r_name",
    "supplier": "s_phone",
}

# For each query, Quadrille's timing and DuckDB's.
Timings = Mapping[str, tuple[Timing, Timing]]


def time_both(files: Databases, workload: Path, timeout: float) -> Timings:
    """Times each query up to its Arrow table, in each engine in turn. The rows must agree."""

    def time_query(name: str, sql: str) -> tuple[Timing, Timing]:
        expected, their_seconds = duck.best_within(
            timeout, connection, lambda: connection.sql(sql).to_arrow_table()
        )
        found, seconds = best_with(lambda: ours.query(database, sql).to_arrow())
        if expected is None:
            return Timing(len(found), seconds), Timing(None, their_seconds)
        if name not in ROUNDED_OTHERWISE and not same_rows(found, expected):
            raise WrongAnswer(f"the rows of {name} differ: {sql}")
        return Timing(len(found), seconds), Timing(len(expected), their_seconds)

    with quadrille.open(files.ours) as database, duck.connect(files.duck) as connection:
        connection.execute(duck.INTEGER_DIVISION)
        return {name: time_query(name, sql) for name, sql in workloads.queries(workload).items()}


def compare(bench: Bench, table: Table, work: str, timings: Timings) -> None:
    bench.compare(table, work, "DuckDB", timings, *zip(*timings.values(), strict=True))


def compare_loads(bench: Bench, table: Table, what: str, folder: Path) -> Databases:
    """Loads a folder of Parquet. The engines take turns, since the machine's speed drifts."""
    files = Databases(bench.database(folder.name), datasets.duck_file(folder))
    loads = partial(bench.build, folder.name, folder), partial(duck.load, files.duck, folder)
    turns = []
    for _ in range(LOAD_TURNS):
        for path in files:
            path.unlink(missing_ok=True)
        turns.append([Timing(*timed(load)) for load in loads])
    fastest = (min(side, key=lambda timing: timing.seconds) for side in zip(*turns, strict=True))
    bench.compare_one(table, f"loading {what} from Parquet", "DuckDB", *fastest)
    return files


@cache
def time_tpch(bench: Bench) -> Timings:
    files = datasets.load_both(bench, datasets.tpch(bench))
    return time_both(files, bench.public("workloads/tpch.tsv"), bench.timeout)


def tpch(bench: Bench) -> None:
    table = page.WHOLE_TABLES
    files = compare_loads(bench, table, "TPC-H", datasets.tpch(bench))
    sizes = ", ".join(f"{path.stat().st_size / 2**20:.1f}" for path in files)
    bench.record(page.SIZES, "MiB of TPC-H: Quadrille, DuckDB", sizes)
    for name in ("tuned", "fresh"):
        timings = time_both(files, QUERIES / f"tables-{name}.tsv", bench.timeout)
        compare(bench, table, f"table queries, {name}", timings)
    if bench.folder:
        timings = time_both(files, bench.public("workloads/tables.tsv"), bench.timeout)
        compare(bench, table, "everyday queries on TPC-H", timings)
        compare(bench, table, "TPC-H's queries", time_tpch(bench))


def tpch_ten_times(bench: Bench) -> None:
    small, folder = time_tpch(bench), datasets.tpch(bench, times=10)
    files = datasets.load_both(bench, folder)
    shutil.rmtree(folder)
    large = time_both(files, bench.public("workloads/tpch.tsv"), TEN_TIMES_TIMEOUT)
    for path in files:
        path.unlink()
    compare(bench, page.WHOLE_TABLES, f"TPC-H's queries at scale {10 * bench.scale:g}", large)
    for side, engine in enumerate(("Quadrille", "DuckDB")):
        before, after = ([pair[side] for pair in timings.values()] for timings in (small, large))
        mean = mean_seconds(after) / mean_seconds(before)
        whole = sum(t.seconds for t in after) / sum(t.seconds for t in before)
        bench.note(
            page.WHOLE_TABLES,
            f"At ten times the scale, a query of TPC-H takes {engine} {mean:.1f} times as long by"
            f" the mean, and all {len(after)} together take {whole:.1f} times as long.",
        )


def tpch_on_other_keys(bench: Bench) -> None:
    folder = datasets.tpch(bench)
    files = datasets.load_both(bench, folder)
    files = files._replace(ours=bench.load("other-keys", folder, layouts=UNJOINED_KEYS))
    timings = time_both(files, bench.public("workloads/tpch.tsv"), bench.timeout)
    compare(bench, page.NOT_ON_KEYS, "TPC-H's queries, with keys that no join uses", timings)


def load_graph(bench: Bench, name: str) -> Databases:
    """One of SNAP's graphs as `e(c0, c1)`. Quadrille reads the list as it was published."""
    source = graphs.snap_file(bench, name)
    files = Databases(bench.load(f"list-{name}", {"e": source}), bench.work / f"{name}.duckdb")
    with duck.connect(files.duck) as connection:
        connection.from_arrow(pa.table(list(graphs.read_edges(source).T), ["c0", "c1"])).create("e")
    return files


def graph_analytics(bench: Bench) -> None:
    loaded = {name: load_graph(bench, name) for name in ("enron", "hepph")}
    for work, workload in [
        ("graph analytics", bench.public("workloads/graph-analytics.tsv")),
        ("graph queries, tuned", QUERIES / "graphs-tuned.tsv"),
        ("graph queries, fresh", QUERIES / "graphs-fresh.tsv"),
    ]:
        timings = {
            f"{name} on {graph}": pair
            for graph, files in loaded.items()
            for name, pair in time_both(files, workload, bench.timeout).items()
        }
        compare(bench, page.WHOLE_TABLES, work, timings)


def repeated_edges(bench: Bench) -> None:
    """Quadrille on a bag of edges, against itself on their set."""
    edges = graphs.read_edges(graphs.snap_file(bench, "enron"))
    queries = workloads.queries(QUERIES / "repeats.tsv")

    def time_on(name: str, rows: graphs.Edges) -> list[Timing]:
        database = quadrille.open(graphs.stored(bench, name, rows.copy).database)

        def run(sql: str) -> int:
            return len(ours.fetch(database, sql))

        return [best_of(partial(run, sql)) for sql in queries.values()]

    timings = time_on("enron-bag", np.concatenate([edges, edges[::20]])), time_on("enron", edges)
    bench.compare(page.WHOLE_TABLES, "SQL on edges with 5% repeats", "their set", queries, *timings)


def load_and_ask(bench: Bench, what: str, folder: Path, workload: Path) -> None:
    files = compare_loads(bench, page.NOT_ON_KEYS, what, folder)
    compare(bench, page.NOT_ON_KEYS, f"{what}'s queries", time_both(files, workload, bench.timeout))


def tpcds(bench: Bench) -> None:
    load_and_ask(bench, "TPC-DS", datasets.tpcds(bench), bench.public("workloads/tpcds.tsv"))


def shop(bench: Bench) -> None:
    folder = datasets.scripted(bench, bench.public("workloads/shop.sql"))
    load_and_ask(bench, "the shop", folder, bench.public("workloads/shop.tsv"))


def windows(bench: Bench) -> None:
    files = datasets.load_both(bench, datasets.scripted(bench, bench.public("workloads/shop.sql")))
    timings = time_both(files, bench.public("workloads/windows.tsv"), bench.timeout)
    compare(bench, page.NOT_ON_KEYS, "windows, quantiles and grouping sets", timings)


def made_up_schemas(bench: Bench) -> None:
    for name, what in MADE_UP_SCHEMAS.items():
        folder = datasets.scripted(bench, QUERIES / f"{name}.sql")
        load_and_ask(bench, what, folder, QUERIES / f"{name}.tsv")
