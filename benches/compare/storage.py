"""The suite that measures loading, size and opening."""

import json
import subprocess
from pathlib import Path

import duckdb

from . import data, peers
from .harness import THREADS, Bench, Timing, best_of


def storage(bench: Bench) -> None:
    files, _, _ = data.knowledge_graph(bench)
    ours, theirs = bench.work / "stored.qdr", bench.work / "stored.duckdb"

    def load_ours() -> int:
        ours.unlink(missing_ok=True)
        info = subprocess.check_output(
            bench.command("info", bench.load("stored", *files), "--json")
        )
        return sum(relation["rows"] for relation in json.loads(info)["relations"])

    def load_theirs() -> int:
        """One sorted table, which is both DuckDB's fastest load and its smallest file."""
        theirs.unlink(missing_ok=True)
        source = peers.read_tsv(files)
        with peers.duck(theirs) as duck:
            select = f"SELECT file_index::SMALLINT AS p, a, b FROM {source} ORDER BY p, a, b"
            return int(duck.execute(f"CREATE TABLE t AS {select}").fetchall()[0][0])

    loaded = best_of(load_ours)
    bench.compare(
        "loading the wikidata files", "DuckDB", ["load"], [loaded], [best_of(load_theirs)]
    )
    parquet = bench.work / "stored.parquet"
    with peers.duck(theirs) as duck:
        deltas = "PARQUET_VERSION V2, DICTIONARY_SIZE_LIMIT 0"
        duck.execute(f"COPY t TO {str(parquet)!r} (COMPRESSION zstd, {deltas})")
    sizes = [path.stat().st_size / (loaded.answer or 1) for path in (ours, theirs, parquet)]
    what = "bytes a row of wikidata: Quadrille, DuckDB, Parquet (sorted, delta, zstd)"
    bench.note(what, ", ".join(f"{size:.2f}" for size in sizes))

    def open_theirs() -> None:
        duckdb.connect(theirs, read_only=True, config={"threads": THREADS}).close()

    middle = files[len(files) // 2]
    keys = data.read_edges(middle)[:, 0]
    key = keys[len(keys) // 2]

    def look_up(database: Path) -> Timing:
        query = f"{middle.name.split('.')[0]}({key}, b)"
        command = bench.command("query", database, query, "--count")
        return best_of(lambda: int(subprocess.check_output(command)))

    copies = [f"copy{copy}_{path.name.split('.')[0]}={path}" for copy in range(9) for path in files]
    tenfold = bench.load("tenfold", *files, *copies)
    opened = min((best_of(open_theirs) for _ in range(5)), key=lambda timing: timing.seconds)
    timings = [look_up(ours), look_up(tenfold)]
    # Opening has no answer of its own, so the input says what the lookups must find.
    alone = [Timing(int((keys == key).sum()), opened.seconds)] * 2
    work = "process start, open and one lookup"
    bench.compare(work, "DuckDB's open alone", ["wikidata", "ten copies of it"], timings, alone)
