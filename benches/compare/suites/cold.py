"""The suite that reads from a cold disk: each query starts with its file out of the page cache."""

import statistics
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from .. import datasets, ours, page, page_cache
from ..answers import WrongAnswer
from ..bench import Bench
from ..datasets import EDGES_PER_VERTEX, spread
from ..peers import duck, sqlite
from ..spelling import amount, duration, mebibytes
from ..timing import timed

LOOKUPS = 5
SCANS = 3
# In the order of the table's columns.
ENGINES = {
    "Quadrille": ours.open_and_fetch,
    "DuckDB": duck.open_and_fetch,
    "SQLite": sqlite.open_and_fetch,
}


def measure(bench: Bench, what: str, files: Mapping[str, Path], queries: Sequence[str]) -> None:
    """Records each engine's median bytes read and time, once their answers are seen to agree."""
    answers, cells = [], dict.fromkeys(ENGINES, "")
    for engine, path in files.items():
        runs = []
        for sql in queries:
            page_cache.evict(path)
            rows, seconds = timed(partial(ENGINES[engine], path, sql))
            runs.append((rows, seconds, page_cache.resident_bytes(path)))
        found, times, read = zip(*runs, strict=True)
        answers.append(found)
        size, time = statistics.median(read), statistics.median(times)
        cells[engine] = f"{mebibytes(size)} MiB, {duration(time)}"
    if any(found != answers[0] for found in answers):
        raise WrongAnswer(f"{what}: the engines disagree: {answers}")
    bench.record(page.COLD, what, *cells.values())


def cold_edges(bench: Bench, rows: int) -> None:
    """The peers have the edges sorted, or indexed, on `a`."""
    indexed, stop = bench.work / "edges.sqlite", threading.Event()
    # SQLite takes minutes on one core, so the others load meanwhile.
    with ThreadPoolExecutor() as pool:
        writing = pool.submit(sqlite.write_computed_edges, indexed, rows, stop)
        try:
            both = datasets.load_both(bench, datasets.computed_edges(bench, rows))
            writing.result()
        finally:
            stop.set()
    files = {"Quadrille": both.ours, "DuckDB": both.duck}
    sources = spread(rows // EDGES_PER_VERTEX, LOOKUPS)
    lookups = [f"SELECT max(b) FROM e WHERE a = {vertex}" for vertex in sources]
    what = f"{amount(rows)} edges, by the first column"
    measure(bench, what, files | {"SQLite": indexed}, lookups)
    # SQLite has no index for the other two, and takes minutes to read a billion rows.
    indexed.unlink()
    targets = [duck.open_and_fetch(both.duck, sql)[0][0] for sql in lookups[:SCANS]]
    lookups = [f"SELECT max(a) FROM e WHERE b = {vertex}" for vertex in targets]
    measure(bench, "by the second", files, lookups)
    # The greatest of a plain column would be found without a scan.
    measure(bench, "scan", files, ["SELECT max(a - b) FROM e"] * SCANS)
    both.duck.unlink()


def cold_tables(bench: Bench) -> None:
    both = datasets.load_both(bench, datasets.tpch(bench))
    files = {"Quadrille": both.ours, "DuckDB": both.duck}
    with duck.connect(both.duck, read_only=True) as connection:
        ((orders,),) = connection.execute("SELECT max(o_orderkey) FROM orders").fetchall()
        columns = {name: connection.table(name).columns for name in ("orders", "lineitem")}
    # TPC-H uses the first few of every 32 keys.
    keys = [key // 32 * 32 + 1 for key in spread(orders, LOOKUPS)]
    for table, (key, *others) in columns.items():
        every = ", ".join(f"max({column})" for column in others)
        lookups = [f"SELECT {every}, count(*) FROM {table} WHERE {key} = {k}" for k in keys]
        measure(bench, f"one order in `{table}`, every column", files, lookups)
    scan = "SELECT sum(l_extendedprice), count(l_comment) FROM lineitem"
    measure(bench, "scan of two columns of `lineitem`", files, [scan] * SCANS)


def cold(bench: Bench) -> None:
    cold_tables(bench)
    for rows in (16_000_000, 1_000_000_000):
        cold_edges(bench, bench.scaled(rows))
