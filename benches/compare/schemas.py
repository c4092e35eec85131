"""The suites whose joins are mostly not on keys: a shop with texts for keys, and TPC-DS."""

import subprocess
import time
from pathlib import Path

import quadrille

from . import peers
from .harness import Bench, Timing
from .tables import read_workload, time_both

# DuckDB divides in floats before it rounds, so it turns this query's 23 / 40 into 0.57.
ROUNDED_OTHERWISE = {"q78"}


def load_both(bench: Bench, what: str, folder: Path) -> tuple[Path, Path]:
    """Loads a folder of Parquet into each engine, and compares the times."""
    started = time.perf_counter()
    ours, theirs = bench.load(folder.name, folder), folder.with_suffix(".duckdb")
    between = time.perf_counter()
    with peers.duck(theirs) as duck:
        for table in sorted(folder.iterdir()):
            duck.execute(f"CREATE TABLE {table.stem} AS FROM read_parquet(?)", [str(table)])
        their_rows = sum(len(duck.table(table.stem)) for table in folder.iterdir())
    ended = time.perf_counter()
    rows = sum(relation["rows"] for relation in quadrille.open(ours).relations().values())
    timings = [Timing(rows, between - started)], [Timing(their_rows, ended - between)]
    bench.compare(f"loading {what} from Parquet", "DuckDB", ["load"], *timings)
    return ours, theirs


def compare(bench: Bench, what: str, folder: Path, queries: dict[str, str]) -> None:
    """Compares those of some queries that Quadrille supports."""
    ours, theirs = load_both(bench, what, folder)
    database, timings = quadrille.open(ours), {}
    with peers.duck(theirs) as duck:
        duck.execute("SET integer_division = true")
        for name, sql in queries.items():
            try:
                database.prepare(sql)
            except quadrille.QueryError:
                continue
            timings[name] = time_both(bench, database, duck, sql, name not in ROUNDED_OTHERWISE)
    bench.compare(
        f"{what}'s queries", "DuckDB", list(timings), *zip(*timings.values(), strict=True)
    )
    bench.note(f"{what}'s queries that are supported", f"{len(timings)} of {len(queries)}")


def shop(bench: Bench) -> None:
    if not bench.folder:
        return
    folder = bench.work / "shop"
    folder.mkdir()
    with peers.duck() as duck:
        duck.execute((bench.folder / "workloads/shop.sql").read_text())
        for (name,) in duck.sql("SHOW TABLES").fetchall():
            duck.table(name).write_parquet(str(folder / f"{name}.parquet"))
    compare(bench, "the shop", folder, read_workload(bench.folder / "workloads/shop.tsv"))


def tpcds(bench: Bench) -> None:
    if not bench.folder:
        return
    folder = bench.work / "tpcds"
    generate = ["tpcgen-cli", "tpcds", "parquet", "-s", f"{bench.scale:g}", "--output-dir"]
    subprocess.run([*generate, str(folder)], check=True, capture_output=True)
    compare(bench, "TPC-DS", folder, read_workload(bench.folder / "workloads/tpcds.tsv"))
