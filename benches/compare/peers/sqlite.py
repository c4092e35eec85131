"""SQLite."""

import sqlite3
import threading
from contextlib import closing
from pathlib import Path
from typing import Any

from ..datasets import edge_ends
from ..graphs import Edges
from . import duck

# The table is its own primary-key index, which is SQLite's fastest form for these lookups.
CREATE_EDGES = "CREATE TABLE e(a INTEGER, b INTEGER, PRIMARY KEY (a, b)) WITHOUT ROWID"
BATCH_ROWS = 1 << 16


def create(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path)
    connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
    return connection


def write_edges(path: Path, edges: Edges) -> None:
    with closing(create(path)) as connection, connection:
        connection.execute(CREATE_EDGES)
        for start in range(0, len(edges), BATCH_ROWS):
            batch = edges[start : start + BATCH_ROWS].tolist()
            connection.executemany("INSERT INTO e VALUES (?, ?)", batch)


def write_computed_edges(path: Path, rows: int, stop: threading.Event) -> None:
    """The edges of `datasets.computed_edges`. It takes minutes, unless it is told to `stop`."""
    a, b = edge_ends(rows)
    with closing(create(path)) as connection, connection:
        connection.execute(CREATE_EDGES)
        connection.execute("CREATE TEMP TABLE batch(place INTEGER PRIMARY KEY)")
        connection.executemany("INSERT INTO batch VALUES (?)", zip(range(BATCH_ROWS)))
        numbers = f"SELECT :start + place AS i FROM batch WHERE place < {rows} - :start"
        insert = f"INSERT OR IGNORE INTO e SELECT {a}, {b} FROM ({numbers})"
        for start in range(0, rows, BATCH_ROWS):
            if stop.is_set():
                break
            connection.execute(insert, {"start": start})


def write_accounts(path: Path, parquet: Path) -> None:
    """The accounts, with their key and two indexes."""
    with duck.connect() as source, closing(create(path)) as connection, connection:
        connection.execute(
            "CREATE TABLE account(id INTEGER PRIMARY KEY, name TEXT, email TEXT, city TEXT,"
            " joined TEXT, score INT)"
        )
        select = "SELECT * REPLACE (joined::TEXT AS joined) FROM read_parquet(?) ORDER BY id"
        rows = source.execute(select, [str(parquet)])
        while batch := rows.fetchmany(BATCH_ROWS):
            connection.executemany("INSERT INTO account VALUES (?, ?, ?, ?, ?, ?)", batch)
        for column in ("name", "email"):
            connection.execute(f"CREATE INDEX by_{column} ON account({column})")
        connection.execute("ANALYZE")


def open_read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)


def open_mapped(path: Path) -> sqlite3.Connection:
    """As the timer opens it: read-only, mapped, and with no locking between statements."""
    connection = open_read_only(path)
    for setting in ("mmap_size = 2000000000", "cache_size = -1000000", "case_sensitive_like = ON"):
        connection.execute(f"PRAGMA {setting}")
    connection.execute("BEGIN")
    return connection


def open_and_fetch(path: Path, sql: str) -> list[tuple[Any, ...]]:
    with closing(open_read_only(path)) as connection:
        return connection.execute(sql).fetchall()
