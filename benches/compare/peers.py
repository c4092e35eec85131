"""DuckDB and Ladybug, set up as their manuals advise."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import duckdb
import ladybug
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from .data import Edges, table
from .harness import THREADS, Bench, Timing, best_of
from .patterns import Pattern

Connection = duckdb.DuckDBPyConnection


def duck(path: Path | str = ":memory:") -> Connection:
    return duckdb.connect(path, config={"threads": THREADS})


def duck_graph(parquet: Path) -> Connection:
    """The relation `e`, sorted so that zone maps work, in memory."""
    connection = duck()
    connection.execute("CREATE TABLE e AS FROM read_parquet(?) ORDER BY a, b", [str(parquet)])
    return connection


def read_tsv(files: Sequence[Path], extra: str = "") -> str:
    names = ", ".join("'" + str(path).replace("'", "''") + "'" for path in files)
    columns = "{'a': 'INTEGER', 'b': 'INTEGER'}"
    return f"read_csv([{names}], delim='\\t', columns={columns}, auto_detect=false{extra})"


def duck_relations(files: Sequence[Path], patterns: Sequence[Pattern]) -> Connection:
    """Those of `files` that `patterns` name, each as a sorted table in memory."""
    used = {relation for pattern in patterns for relation, _, _ in pattern.atoms}
    connection = duck()
    for path in files:
        if (name := path.name.split(".")[0]) in used:
            connection.execute(f"CREATE TABLE {name} AS FROM {read_tsv([path])} ORDER BY a, b")
    return connection


@contextmanager
def deadline(seconds: float, interrupt: Callable[[], None]) -> Iterator[None]:
    timer = threading.Timer(seconds, interrupt)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def time_duck(
    bench: Bench,
    connection: Connection,
    sql: str,
    *,
    keep: Callable[[pa.Table], object] | None = None,
) -> Timing:
    """Times a query that gives one number, or one whose rows are fetched as Arrow, to `keep`."""

    def run() -> int | None:
        try:
            if keep:
                answer = connection.sql(sql).to_arrow_table()
                keep(answer)
                return int(answer.num_rows)
            return int(connection.execute(sql).fetchall()[0][0] or 0) % 2**64
        except (duckdb.InterruptException, duckdb.OutOfMemoryException):
            return None

    with deadline(bench.timeout, connection.interrupt):
        return best_of(run)


def time_counts(bench: Bench, connection: Connection, patterns: Sequence[Pattern]) -> list[Timing]:
    return [time_duck(bench, connection, pattern.sql("count(*)")) for pattern in patterns]


def time_first_rows(
    bench: Bench, connection: Connection, patterns: Sequence[Pattern]
) -> list[Timing]:
    queries = (f"{pattern.sql()} LIMIT 1000" for pattern in patterns)
    return [time_duck(bench, connection, sql, keep=len) for sql in queries]


def time_ladybug(
    bench: Bench, edges: Edges, parquet: Path, patterns: Sequence[Pattern]
) -> list[Timing]:
    """Bulk-loads a node table and a relationship table, and counts each pattern."""
    vertices = parquet.with_suffix(".vertices.parquet")
    pyarrow.parquet.write_table(pa.table({"id": np.unique(edges).astype(np.int32)}), vertices)
    database = ladybug.Database(str(parquet.with_suffix(".ladybug")), max_num_threads=THREADS)
    connection = ladybug.Connection(database, num_threads=THREADS)
    connection.execute("CREATE NODE TABLE v(id INT32 PRIMARY KEY)")
    connection.execute(f"COPY v FROM {str(vertices)!r}")
    ascending = parquet.with_suffix(".up.parquet")
    pyarrow.parquet.write_table(table(edges[edges[:, 0] < edges[:, 1]]), ascending)
    for name, path in (("e", parquet), ("up", ascending)):
        connection.execute(f"CREATE REL TABLE {name}(FROM v TO v)")
        connection.execute(f"COPY {name} FROM {str(path)!r}")
    connection.set_query_timeout(int(bench.timeout * 1000))

    def run(pattern: Pattern) -> int | None:
        try:
            return int(connection.execute(pattern.cypher()).get_next()[0])
        except RuntimeError as error:
            if "Interrupted" in str(error) or "Buffer manager" in str(error):
                return None
            raise

    timings = [best_of(partial(run, pattern)) for pattern in patterns]
    connection.close()
    database.close()
    return timings


def faster(first: Sequence[Timing], second: Sequence[Timing]) -> list[Timing]:
    """For each query, the faster of two peers. One that was cut off counts only if both were."""
    pairs = list(zip(first, second, strict=True))
    for a, b in pairs:
        if None not in (a.answer, b.answer) and a.answer != b.answer:
            raise SystemExit(f"the peers disagree: {a.answer} and {b.answer}")
    return [min(pair, key=lambda timing: (timing.answer is None, timing.seconds)) for pair in pairs]
