"""What a run's figures were measured on."""

import hashlib
import os
import platform
import re
import sqlite3
from importlib.metadata import version
from pathlib import Path

import quadrille._native

from .bench import Bench
from .peers import virtuoso

# The peers that are Python packages, and the names that pip knows them by.
PACKAGES = {
    "DuckDB": "duckdb",
    "Ladybug": "ladybug",
    "SuiteSparse:GraphBLAS": "suitesparse-graphblas",
    "Oxigraph": "pyoxigraph",
    "Polars": "polars",
    "Nemo": "nemo-python",
}
# Those that the timer links, and their crates.
CRATES = {"Ascent": "ascent", "LMDB through heed": "heed", "redb": "redb"}


def processor() -> str:
    named = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return named[1] if named else platform.machine()


def peer_versions(bench: Bench) -> list[str]:
    lock = (Path(__file__).resolve().parents[2] / "Cargo.lock").read_text()
    locked = dict(re.findall(r'name = "(.*)"\nversion = "(.*)"', lock))
    return [
        *(f"{name} {version(package)}" for name, package in PACKAGES.items()),
        f"Virtuoso {virtuoso.version()}",
        *(f"{name} {locked[crate]}" for name, crate in CRATES.items()),
        f"SQLite {bench.timer(Path(), 'sqlite-version')} from Rust",
        f"SQLite {sqlite3.sqlite_version} from Python",
    ]


def describe(bench: Bench) -> str:
    """The machine, the peers, and a digest that tells Quadrille's builds apart."""
    build = hashlib.sha256(Path(quadrille._native.__file__).read_bytes()).hexdigest()[:8]
    return (
        f"{os.cpu_count()} cores of {processor()}, Linux; {', '.join(peer_versions(bench))}."
        f" Build {build} of Quadrille {quadrille.__version__}."
    )
