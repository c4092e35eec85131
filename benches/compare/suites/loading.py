"""The suite that loads far more than the memory budget, with the command."""

import os
import statistics
from functools import partial

from .. import page
from ..bench import Bench
from ..peers import duck
from ..spelling import millions
from ..timing import timed

# The time of a load varies with the state of the page cache. So it is repeated, until the loads
# have taken this long together.
MAX_LOADS, ENOUGH_SECONDS = 3, 30
# What a row is, as a function of its number `i`.
INTEGERS = "hash(i) % {values} AS a, hash(i, 1) % {values} AS b"
IRIS = (
    "'http://example.org/entity/Q' || hash(i) AS a, 'http://example.org/Q' || hash(i // 4, 1) AS b"
)


def measure(bench: Bench, kind: str, row: str, size: int, budget: int) -> float:
    """Records the loads of generated CSV in a `budget` of MiB. Returns their median seconds."""
    rows, text, database = bench.scaled(size), bench.work / "large.csv", bench.database("large")
    with duck.connect() as connection:
        select = f"SELECT {row.format(values=rows // 8)} FROM range({rows}) AS numbers(i)"
        connection.execute(f"COPY ({select}) TO {duck.quoted(text)}")
    arguments = ["load", database, text, "--quiet", "--header", f"--memory={budget}MiB"]
    peaks: list[int] = []
    times: list[float] = []
    while len(times) < MAX_LOADS and sum(times) < ENOUGH_SECONDS:
        # Otherwise the system would write earlier files to disk during the load.
        os.sync()
        peak, seconds = timed(partial(bench.peak_resident, *arguments))
        peaks.append(peak)
        times.append(seconds)
        sizes = text.stat().st_size, database.stat().st_size
        database.unlink()
    text.unlink()
    what = f"{millions(rows)} pairs of {kind}"
    spelt = ", ".join(f"{seconds:.1f}" for seconds in sorted(times))
    bench.record(page.LARGE_LOADS, what, f"{budget} MiB", spelt, f"{max(peaks) / 2**20:.0f} MiB")
    given, stored = (f"{size / 1e9:.2f} GB" for size in sizes)
    bench.note(page.LARGE_LOADS, f"{what} are {given} of input, and a database of {stored}.")
    return statistics.median(times)


def loading(bench: Bench) -> None:
    measure(bench, "integers", INTEGERS, 16_000_000, 64)
    for kind, row, size in [
        ("integers", INTEGERS, 20_000_000),
        ("mostly distinct IRIs", IRIS, 5_000_000),
    ]:
        small, large = (measure(bench, kind, row, times * size, 256) for times in (1, 10))
        growth = f"{large / small:.0f} times as long for {kind}"
        bench.note(page.LARGE_LOADS, f"By the medians, ten times the rows take {growth}.")
