"""The suite that loads far more than the memory budget."""

import os
import time

from . import peers
from .harness import THREADS, Bench

# What a row is, as a function of its number `i`.
INTEGERS = "hash(i) % {rows} AS a, hash(i, 1) % {rows} AS b"
IRIS = (
    "'http://example.org/entity/Q' || hash(i) AS a, 'http://example.org/Q' || hash(i // 4, 1) AS b"
)


def load(bench: Bench, row: str, rows: int, mebibytes: int) -> tuple[float, float]:
    """The seconds and the peak resident MiB of loading generated CSV."""
    text, database = bench.work / "large.csv", bench.work / "large.qdr"
    with peers.duck() as duck:
        select = f"SELECT {row.format(rows=rows // 8)} FROM range({rows}) AS numbers(i)"
        duck.execute(f"COPY ({select}) TO {str(text)!r}")
    # Otherwise the system would write the input to disk during the load, and be timed with it.
    os.sync()
    options = ["--quiet", "--header", "--threads", THREADS, "--memory", f"{mebibytes}MiB"]
    started = time.perf_counter()
    peak = bench.peak_resident(bench.command("load", database, text, *options))
    seconds = time.perf_counter() - started
    text.unlink()
    database.unlink()
    return seconds, peak / 2**20


def loading(bench: Bench) -> None:
    for kind, row, sizes, mebibytes in [
        ("integers", INTEGERS, [16_000_000], 64),
        ("integers", INTEGERS, [20_000_000, 200_000_000], 256),
        ("mostly distinct IRIs", IRIS, [5_000_000, 50_000_000], 256),
    ]:
        for rows in map(bench.scaled, sizes):
            seconds, peak = load(bench, row, rows, mebibytes)
            what = f"loading {rows / 1e6:g}M pairs of {kind} in {mebibytes} MiB"
            bench.note(what, f"{seconds:.1f} s, {peak:.0f} MiB resident")
