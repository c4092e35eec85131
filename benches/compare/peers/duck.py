"""DuckDB."""

import threading
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from ..answers import sum_of_cells
from ..graphs import Graph, relation_name
from ..patterns import FIRST_ROWS, Pattern
from ..timing import THREADS, Timing, best_with

# Makes `/` divide integers as it does in Quadrille and in SQLite.
INTEGER_DIVISION = "SET integer_division = true"

Connection = duckdb.DuckDBPyConnection
T = TypeVar("T")


def connect(path: Path | str = ":memory:", *, read_only: bool = False) -> Connection:
    return duckdb.connect(path, read_only, {"threads": THREADS})


def load(path: Path, folder: Path) -> int:
    """Makes a file anew, with a table for each Parquet file. Returns their rows."""
    path.unlink(missing_ok=True)
    rows = 0
    with connect(path) as connection:
        for file in sorted(folder.iterdir()):
            create = f"CREATE TABLE {file.stem} AS FROM read_parquet(?)"
            rows += connection.execute(create, [str(file)]).fetchall()[0][0]
    return rows


def open_and_fetch(path: Path, sql: str) -> list[tuple[Any, ...]]:
    with connect(path, read_only=True) as connection:
        return connection.execute(sql).fetchall()


def with_graph(graph: Graph) -> Connection:
    """The table `e`, sorted so that zone maps work, in memory."""
    connection = connect()
    create = "CREATE TABLE e AS FROM read_parquet(?) ORDER BY a, b"
    connection.execute(create, [str(graph.parquet)])
    return connection


def quoted(path: Path) -> str:
    return "'" + str(path).replace("'", "''") + "'"


def read_pairs(files: Sequence[Path]) -> str:
    """The table function that reads tab-separated pairs `(a, b)`."""
    options = "delim = '\\t', columns = {'a': 'INTEGER', 'b': 'INTEGER'}, auto_detect = false"
    return f"read_csv([{', '.join(map(quoted, files))}], {options})"


def with_relations(files: Sequence[Path], patterns: Sequence[Pattern]) -> Connection:
    """Those of `files` that `patterns` name, each as a sorted table in memory."""
    used = {relation for pattern in patterns for relation, _, _ in pattern.atoms}
    connection = connect()
    for file in files:
        if (name := relation_name(file)) in used:
            connection.execute(f"CREATE TABLE {name} AS FROM {read_pairs([file])} ORDER BY a, b")
    return connection


def best_within(
    timeout: float, connection: Connection, run: Callable[[], T]
) -> tuple[T | None, float]:
    """As `best_with`, but a run that outlasts the `timeout` or the memory gives `None`."""
    is_late = threading.Event()

    def interrupt() -> None:
        is_late.set()
        connection.interrupt()

    def attempt() -> T | None:
        try:
            return run()
        except duckdb.OutOfMemoryException:
            return None
        # Arrow reports an interrupted stream as an `OSError`.
        except (duckdb.Error, OSError):
            if is_late.is_set():
                return None
            raise

    alarm = threading.Timer(timeout, interrupt)
    alarm.start()
    try:
        return best_with(attempt)
    finally:
        alarm.cancel()


def time_number(timeout: float, connection: Connection, sql: str) -> Timing:
    """Times a query that gives one number."""

    def run() -> int:
        return int(connection.execute(sql).fetchall()[0][0])

    return Timing(*best_within(timeout, connection, run))


def time_counts(
    timeout: float, connection: Connection, patterns: Iterable[Pattern]
) -> list[Timing]:
    return [time_number(timeout, connection, pattern.sql("count(*)")) for pattern in patterns]


def time_first_rows(
    timeout: float, connection: Connection, patterns: Iterable[Pattern]
) -> list[Timing]:
    def run(sql: str) -> int:
        return len(connection.sql(sql).to_arrow_table())

    queries = [f"{pattern.sql()} LIMIT {FIRST_ROWS}" for pattern in patterns]
    return [Timing(*best_within(timeout, connection, partial(run, sql))) for sql in queries]


def time_every_row(
    timeout: float, connection: Connection, patterns: Iterable[Pattern]
) -> list[Timing]:
    def run(sql: str) -> int:
        return sum_of_cells(connection.sql(sql).to_arrow_reader())

    queries = [pattern.sql() for pattern in patterns]
    return [Timing(*best_within(timeout, connection, partial(run, sql))) for sql in queries]
