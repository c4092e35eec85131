"""The suite that measures loading, size and opening, on the knowledge graph."""

from functools import partial
from pathlib import Path

import quadrille

from .. import graphs, ours, page
from ..bench import Bench
from ..graphs import relation_name
from ..peers import duck
from ..timing import Timing, best_of, best_with


def load_duck(path: Path, files: list[Path]) -> int:
    """One sorted table, which is both DuckDB's fastest load and its smallest file."""
    path.unlink(missing_ok=True)
    rows = f"SELECT file_index::SMALLINT AS p, a, b FROM {duck.read_pairs(files)} ORDER BY p, a, b"
    with duck.connect(path) as connection:
        return int(connection.execute(f"CREATE TABLE t AS {rows}").fetchall()[0][0])


def opening(bench: Bench, files: list[Path], peer: Path) -> None:
    middle = files[len(files) // 2]
    keys = graphs.read_edges(middle)[:, 0]
    key = keys[len(keys) // 2]
    lookup = f"{relation_name(middle)}({key}, b)"

    def look_up(path: Path) -> int:
        with quadrille.open(path) as database:
            return ours.count(database, lookup)

    def open_duck() -> bool:
        duck.connect(peer, read_only=True).close()
        return True

    prefixes = ["", *(f"copy{copy}_" for copy in range(9))]
    copies = {prefix + relation_name(file): file for prefix in prefixes for file in files}
    paths = {"wikidata": bench.database("wikidata"), "ten copies of it": bench.load("ten", copies)}
    timings = [best_of(partial(look_up, path)) for path in paths.values()]
    # Opening has no answer, so the input says what the lookups must find.
    alone = [Timing(int((keys == key).sum()), best_with(open_duck)[1]) for _ in paths]
    bench.compare(page.LOOKUPS, "open and one lookup", "DuckDB's open alone", paths, timings, alone)
    bench.database("ten").unlink()


def storage(bench: Bench) -> None:
    files = graphs.knowledge_graph(bench).files
    peer, parquet = bench.work / "wikidata.duckdb", bench.work / "wikidata.parquet"
    rows, seconds = best_with(partial(bench.build, "wikidata", files))
    timings = Timing(rows, seconds), best_of(partial(load_duck, peer, files))
    bench.compare_one(page.LOADING, "loading the wikidata files", "DuckDB", *timings)
    with duck.connect(peer) as connection:
        options = "COMPRESSION zstd, PARQUET_VERSION V2, DICTIONARY_SIZE_LIMIT 0"
        connection.execute(f"COPY t TO {duck.quoted(parquet)} ({options})")
    sizes = [path.stat().st_size / rows for path in (bench.database("wikidata"), peer, parquet)]
    bench.record(
        page.SIZES,
        "bytes a row of wikidata: Quadrille, DuckDB, Parquet (sorted, delta, zstd)",
        ", ".join(f"{size:.2f}" for size in sizes),
    )
    opening(bench, files, peer)
