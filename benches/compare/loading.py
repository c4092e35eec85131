"""The suite that loads far more than the memory budget."""

import os
import time

from . import peers
from .harness import THREADS, Bench

# One large load says little: its time varies widely with the state of the page cache.
LOADS = 3
# What a row is, as a function of its number `i`.
INTEGERS = "hash(i) % {rows} AS a, hash(i, 1) % {rows} AS b"
IRIS = (
    "'http://example.org/entity/Q' || hash(i) AS a, 'http://example.org/Q' || hash(i // 4, 1) AS b"
)


def load(bench: Bench, row: str, rows: int, mebibytes: int) -> str:
    """The seconds of several loads of generated CSV, and the greatest resident memory of any."""
    text, database = bench.work / "large.csv", bench.work / "large.qdr"
    with peers.duck() as duck:
        select = f"SELECT {row.format(rows=rows // 8)} FROM range({rows}) AS numbers(i)"
        duck.execute(f"COPY ({select}) TO {str(text)!r}")
    options = ["--quiet", "--header", "--threads", THREADS, "--memory", f"{mebibytes}MiB"]
    seconds, peak = [], 0
    for _ in range(LOADS):
        # Otherwise the system would write earlier files to disk during the load.
        os.sync()
        started = time.perf_counter()
        peak = max(peak, bench.peak_resident(bench.command("load", database, text, *options)))
        seconds.append(time.perf_counter() - started)
        database.unlink()
    text.unlink()
    times = ", ".join(f"{one:.1f}" for one in sorted(seconds))
    return f"{times} s; {peak / 2**20:.0f} MiB resident"


def loading(bench: Bench) -> None:
    for kind, row, sizes, mebibytes in [
        ("integers", INTEGERS, [16_000_000], 64),
        ("integers", INTEGERS, [20_000_000, 200_000_000], 256),
        ("mostly distinct IRIs", IRIS, [5_000_000, 50_000_000], 256),
    ]:
        for rows in map(bench.scaled, sizes):
            what = f"loading {rows / 1e6:g}M pairs of {kind} in {mebibytes} MiB"
            bench.note(what, load(bench, row, rows, mebibytes))
