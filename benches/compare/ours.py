"""Timing Quadrille from Python. Parsing and planning are timed too."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

import quadrille

from .answers import sum_of_cells
from .patterns import FIRST_ROWS, Pattern
from .timing import THREADS, Timing, best_of


def query(database: quadrille.Database, text: str, **options: Any) -> quadrille.Result:
    return database.query(text, **{"threads": THREADS, **options})


def count(database: quadrille.Database, text: str, **options: Any) -> int:
    return query(database, text, **options).count()


def fetch(database: quadrille.Database, text: str) -> list[tuple[Any, ...]]:
    return query(database, text).fetchall()


def open_and_fetch(location: Path | str, text: str) -> list[tuple[Any, ...]]:
    with quadrille.open(location) as database:
        return fetch(database, text)


def time_counts(path: Path, patterns: Iterable[Pattern], **options: Any) -> list[Timing]:
    with quadrille.open(path) as database:
        return [best_of(partial(count, database, pattern.text, **options)) for pattern in patterns]


def time_number(database: quadrille.Database, sql: str) -> Timing:
    """Times a query that gives one number."""
    return best_of(lambda: int(fetch(database, sql)[0][0]))


def time_first_rows(path: Path, patterns: Iterable[Pattern], **options: Any) -> list[Timing]:
    def run(text: str) -> int:
        return len(query(database, text, limit=FIRST_ROWS, **options).to_arrow())

    with quadrille.open(path) as database:
        return [best_of(partial(run, pattern.text)) for pattern in patterns]


def time_every_row(path: Path, patterns: Iterable[Pattern]) -> list[Timing]:
    def run(text: str) -> int:
        return sum_of_cells(pa.RecordBatchReader.from_stream(query(database, text)))

    with quadrille.open(path) as database:
        return [best_of(partial(run, pattern.text)) for pattern in patterns]
