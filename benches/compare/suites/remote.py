"""The suites that read over HTTP: each query starts cold, and each reply is 50 ms late."""

import statistics
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

import quadrille

from .. import datasets, ours, page, slow_server
from ..answers import WrongAnswer
from ..bench import Bench
from ..datasets import EDGES_PER_VERTEX, spread
from ..slow_server import DELAY, Server
from ..spelling import amount, mebibytes
from ..timing import timed

RUNS = 5
# Polars reads a whole column to look up the second one, which is gigabytes of a billion edges.
MOST_ROWS_FOR_REPEATS = 100_000_000

Rows = list[tuple[Any, ...]]


def ask_polars(url: str, table: str, sql: str) -> Rows:
    return list(pl.SQLContext({table: pl.scan_parquet(url)}).execute(sql).collect().rows())


def settle() -> None:
    """Requests that were read ahead may be answered after their query has ended."""
    time.sleep(2 * DELAY)


def check_kept(server: Server, url: str, text: str) -> None:
    """Asking an open database again must fetch nothing."""
    with quadrille.open(url) as database:
        ours.fetch(database, text)
        settle()
        server.replies.clear()
        ours.fetch(database, text)
    if server.replies:
        raise WrongAnswer(f"asking again made requests: {text}")


def costs(
    server: Server, ask: Callable[[str], Rows], queries: Sequence[str]
) -> tuple[list[Rows], list[str]]:
    """The answers, and the cells for the median round trips, bytes and requests."""
    answers, runs = [], []
    for text in queries:
        server.replies.clear()
        rows, seconds = timed(partial(ask, text))
        settle()
        answers.append(sorted(rows))
        runs.append((seconds / DELAY, sum(server.replies), len(server.replies)))
    trips, size, requests = map(statistics.median, zip(*runs, strict=True))
    return answers, [f"{trips:.1f}", mebibytes(size), f"{requests:,.0f}"]


def measure(
    bench: Bench, what: str, database: Path, parquet: Path | None, queries: Sequence[str]
) -> None:
    """Records a row, once the answers agree. Polars reads `parquet`, as the table of its name."""
    with slow_server.serve() as server:
        url = server.publish(database)
        found, cells = costs(server, partial(ours.open_and_fetch, url), queries)
        expected, their_cells = found, ["", "", ""]
        if parquet:
            ask = partial(ask_polars, server.publish(parquet), parquet.stem)
            expected, their_cells = costs(server, ask, queries)
        if found != expected or not all(found):
            raise WrongAnswer(f"{what}: the answers differ, or are empty: {found}, {expected}")
        check_kept(server, url, queries[0])
    bench.record(page.REMOTE, what, *cells, *their_cells)


def remote_tables(bench: Bench) -> None:
    folder = datasets.tpch(bench)
    database, orders = bench.load(folder.name, folder), folder / "orders.parquet"
    keys = pl.read_parquet(orders, columns=["o_orderkey"]).to_series()
    places = spread(len(keys), RUNS)
    lookups = [f"SELECT * FROM orders WHERE o_orderkey = {keys[place]}" for place in places]
    measure(bench, "one row of `orders` by key", database, orders, lookups)
    for column in ("l_quantity", "l_extendedprice"):
        sql = f"SELECT sum({column}) AS a, sum(l_discount) AS b FROM lineitem"
        what = f"sums of `{column}` and `l_discount`"
        measure(bench, what, database, folder / "lineitem.parquet", [sql] * RUNS)


def remote_triples(bench: Bench) -> None:
    database = bench.load("bsbm", bench.public("data/bsbm/bsbm.nt.zst"))
    subjects = sorted(ours.open_and_fetch(database, "SELECT DISTINCT ?s { ?s a ?type }"))
    chosen = [subjects[place][0] for place in spread(len(subjects), RUNS)]
    lookups = [f"SELECT ?p ?o {{ {subject} ?p ?o }}" for subject in chosen]
    measure(bench, "all about one subject of BSBM", database, None, lookups)


def remote_edges(bench: Bench, rows: int) -> None:
    folder = datasets.computed_edges(bench, rows)
    database, parquet = bench.load(folder.name, folder), folder / "e.parquet"
    sources = spread(rows // EDGES_PER_VERTEX, RUNS)
    lookups = [f"SELECT b FROM e WHERE a = {vertex}" for vertex in sources]
    measure(bench, f"first column of {amount(rows)} edges", database, parquet, lookups)
    targets = [min(ours.open_and_fetch(database, sql))[0] for sql in lookups]
    lookups = [f"SELECT a FROM e WHERE b = {vertex}" for vertex in targets]
    what = f"second column of {amount(rows)} edges"
    if rows > MOST_ROWS_FOR_REPEATS:
        what, lookups = f"{what}, one query", lookups[:1]
    measure(bench, what, database, parquet, lookups)


def remote(bench: Bench) -> None:
    remote_tables(bench)
    if bench.folder:
        remote_triples(bench)
    remote_edges(bench, bench.scaled(16_000_000))


def remote_billion(bench: Bench) -> None:
    remote_edges(bench, bench.scaled(1_000_000_000))
