"""The suite that loads whole tables and RDF, with no options, and asks everyday queries."""

import subprocess
import time
from pathlib import Path

from . import peers
from .harness import Bench, Timing


def tpch_folder(bench: Bench) -> Path:
    """The TPC-H tables, as Parquet."""
    folder = bench.work / "tpch"
    if not folder.exists():
        generate = ["tpchgen-cli", "parquet", "-s", str(bench.scale), "--output-dir", str(folder)]
        subprocess.run(generate, check=True, capture_output=True)
    return folder


def load_duck(bench: Bench) -> Path:
    path = bench.work / "tables.duckdb"
    if not path.exists():
        with peers.duck(path) as duck:
            for table in sorted(tpch_folder(bench).iterdir()):
                duck.execute(f"CREATE TABLE {table.stem} AS FROM read_parquet(?)", [str(table)])
    return path


def tpch_files(bench: Bench) -> tuple[Path, Path]:
    """All of TPC-H, as Quadrille's file and as DuckDB's."""
    return bench.load("tables", tpch_folder(bench)), load_duck(bench)


def everyday(bench: Bench, what: str, workload: Path, ours: Path, theirs: Path) -> None:
    lines = [line.split("\t") for line in workload.read_text().splitlines()[1:]]
    names, queries = [name for name, _ in lines], [sql for _, sql in lines]
    with peers.duck(theirs) as duck:
        timings = [peers.time_duck(bench, duck, sql, rows=True) for sql in queries]
    own = bench.time(ours, "listed", queries)
    bench.compare(what, "DuckDB", names, own, timings)


def tables(bench: Bench) -> None:
    ours, theirs = tpch_files(bench)
    loads: list[list[Timing]] = [[], []]
    # The two take turns, since the machine's speed drifts.
    for _ in range(3):
        for path, timings in zip((ours, theirs), loads, strict=True):
            path.unlink()
            started = time.perf_counter()
            tpch_files(bench)
            timings.append(Timing(0, time.perf_counter() - started))
    fastest = [[min(timings, key=lambda timing: timing.seconds)] for timings in loads]
    bench.compare("loading TPC-H from Parquet", "DuckDB", ["load"], *fastest)
    sizes = ", ".join(f"{path.stat().st_size / 2**20:.1f}" for path in (ours, theirs))
    bench.note("MiB of TPC-H: Quadrille, DuckDB", sizes)
    if bench.folder:
        for what, name in (("everyday queries on TPC-H", "tables"), ("TPC-H's queries", "tpch")):
            everyday(bench, what, bench.folder / f"workloads/{name}.tsv", ours, theirs)
        text = bench.folder / "data/bsbm/bsbm.nt.zst"
        files = (bench.load("bsbm", text), text)
        sizes = ", ".join(f"{path.stat().st_size / 2**20:.1f}" for path in files)
        bench.note("MiB of BSBM: Quadrille, N-Triples under zstd", sizes)
