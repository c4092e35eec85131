"""A read-only query store: compact quadtree files, and worst-case optimal joins on them."""

import os
import pathlib
import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from . import _native
from ._frames import with_index
from ._messages import with_keywords
from ._native import Database, Query, Result
from ._progress import Watcher, watching
from ._values import Interval
from .errors import (
    DatabaseError,
    Error,
    InputError,
    LoadWarning,
    QueryError,
    QueryOverflowError,
    QueryTimeoutError,
    QueryWarning,
)

__version__ = _native.VERSION
__all__ = [
    "Database",
    "DatabaseError",
    "Error",
    "InputError",
    "Interval",
    "LoadWarning",
    "Query",
    "QueryError",
    "QueryOverflowError",
    "QueryTimeoutError",
    "QueryWarning",
    "Result",
    "build",
    "open",
    "run",
]

_Path = str | os.PathLike[str]


def open(
    path: _Path | bytes | bytearray | memoryview,
    *,
    mmap: bool = True,
    cache_dir: _Path | None = None,
    cache_limit: int | None = None,
) -> Database:
    """Opens a database, given its path, its `http://`, `https://` or `s3://` URL, or its bytes.

    Without `mmap` the file is read into memory, and no longer matters. The pages of a remote
    database are kept between runs in `cache_dir`, which holds at most `cache_limit` bytes.
    """
    return Database(path, mmap=mmap, cache_dir=cache_dir, cache_limit=cache_limit)


def build(
    path: _Path,
    sources: _Path | Iterable[_Path] | Mapping[str, Any],
    *,
    progress: bool | Watcher | None = None,
    **options: Any,
) -> Database:
    """Writes a database, and opens it.

    `sources` is a path, several paths, or a mapping from each relation's name to a path, a list of
    them, or anything with the Arrow stream interface: a pandas or Polars frame, a pyarrow table, a
    DuckDB relation. The options are `force`, `memory`, `threads`, `temp_dir`, `temp_limit`,
    `bit_order`, `keep_duplicates`, `layouts`, `indexes`, `columns`, `types`, `input_format`,
    `header`, `skip_lines`, `delimiter`, `escape`, `keep_spaces`, `encoding`, `date_order`,
    `first_year`, `decimal`, `nulls`, `partitions`, `pad_short_rows`, `keep_empty_rows`,
    `keep_total` and `skip_bad_rows`, as for `quadrille load`.

    A long build shows its progress in a terminal or a notebook. `progress` turns that on or off, or
    is a function that is called with the phase, the work done in it, and its total or 0.
    """
    inputs: list[tuple[str | None, object]]
    if isinstance(sources, Mapping):
        inputs = [
            (name, _prepared(name, source))
            for name, given in sources.items()
            for source in (given if isinstance(given, list | tuple) else [given])
        ]
    elif hasattr(sources, "__arrow_c_stream__"):
        raise TypeError("a frame needs a name: build(path, {'name': frame})")
    else:
        paths = [sources] if isinstance(sources, str | os.PathLike) else sources
        inputs = [(None, source) for source in paths]
    with watching(progress) as watcher:
        messages = _native.build(path, inputs, options, watcher)
    for message in messages:
        warnings.warn(with_keywords(message), LoadWarning, stacklevel=2)
    return Database(path)


def run(program: _Path, facts: _Path = ".", output: _Path = ".", **options: Any) -> dict[str, int]:
    """Runs the Datalog program in a file, as `quadrille run` does, and writes its outputs.

    Returns the size of each relation that has an `.output` or a `.printsize`. The options are
    `force`, `memory`, `threads`, `temp_dir`, `temp_limit`, `recursion_limit` and `timeout`.
    """
    text = pathlib.Path(program).read_text(encoding="utf-8")
    sizes, printed = _native.run_program(text, facts, output, options)
    sys.stdout.write(printed)
    return dict(sizes)


def _prepared(name: str, source: object) -> object:
    if not isinstance(source, str | os.PathLike) and not hasattr(source, "__arrow_c_stream__"):
        kind = type(source).__name__
        raise TypeError(f"{name!r} must be a path or offer the Arrow stream interface, not {kind}")
    pandas = sys.modules.get("pandas")
    return with_index(source) if pandas and isinstance(source, pandas.DataFrame) else source
