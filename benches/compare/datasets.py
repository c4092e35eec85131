"""Generated tables, as Parquet, and their databases in Quadrille and in DuckDB."""

import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from .bench import Bench
from .peers import duck

# The computed edges go from each vertex to a few that look random.
EDGES_PER_VERTEX = 8
SCRAMBLED = "((i * 1103515245 + 12345) % 2147483647)"


class Databases(NamedTuple):
    """The same tables in each engine's file."""

    ours: Path
    duck: Path


def load_both(bench: Bench, folder: Path) -> Databases:
    """Loads a folder of Parquet with no options, unless it has been loaded."""
    files = Databases(bench.load(folder.name, folder), duck_file(folder))
    if not files.duck.exists():
        duck.load(files.duck, folder)
    return files


def duck_file(folder: Path) -> Path:
    return folder.with_name(f"{folder.name}.duckdb")


def generated(folder: Path, generator: Sequence[str], scale: float) -> Path:
    if not folder.exists():
        command = [*generator, "parquet", "-s", f"{scale:g}", "--output-dir", str(folder)]
        subprocess.run(command, check=True, capture_output=True)
    return folder


def tpch(bench: Bench, times: int = 1) -> Path:
    """The folder of TPC-H's tables, at so many `times` the run's scale."""
    return generated(bench.work / f"tpch-{times}", ["tpchgen-cli"], times * bench.scale)


def tpcds(bench: Bench) -> Path:
    return generated(bench.work / "tpcds", ["tpcgen-cli", "tpcds"], bench.scale)


def scripted(bench: Bench, script: Path) -> Path:
    """The folder of the tables that a script makes in DuckDB."""
    folder = bench.work / script.stem
    if not folder.exists():
        folder.mkdir()
        with duck.connect() as connection:
            connection.execute(script.read_text())
            for (name,) in connection.sql("SHOW TABLES").fetchall():
                connection.table(name).write_parquet(str(folder / f"{name}.parquet"))
    return folder


def edge_ends(rows: int) -> tuple[str, str]:
    """The ends of edge `i` of so many `rows`, for DuckDB and SQLite. `/` must divide integers."""
    vertices = rows // EDGES_PER_VERTEX
    return f"i / {EDGES_PER_VERTEX}", f"{SCRAMBLED} * {SCRAMBLED} % 2147483647 % {vertices}"


def computed_edges(bench: Bench, rows: int) -> Path:
    """The folder of a table `e(a, b)` that is sorted on `a`, and may be too large for memory."""
    folder = bench.work / f"edges-{rows}"
    if not folder.exists():
        folder.mkdir()
        a, b = edge_ends(rows)
        with duck.connect() as connection:
            connection.execute(duck.INTEGER_DIVISION)
            edges = f"SELECT ({a})::INT AS a, ({b})::INT AS b FROM range({rows}) t(i)"
            connection.sql(edges).write_parquet(str(folder / "e.parquet"))
    return folder


def spread(below: int, count: int) -> list[int]:
    """Some numbers at even steps, as keys to look up."""
    return [below * (2 * step + 1) // (2 * count) for step in range(count)]
