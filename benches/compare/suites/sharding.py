"""The suite that measures how evenly, and at what cost, a count divides into shards."""

from pathlib import Path

from .. import graphs, page, patterns
from ..answers import WrongAnswer
from ..bench import Bench
from ..patterns import TRIANGLE, Pattern

SHARDS = [2, 4, 16, 64, 256]
PATHS = [patterns.of_edges("path of 2", "ab bc"), patterns.of_edges("path of 3", "ab bc cd")]
MEASURES = ["counted work / unsharded", "total time / unsharded", "slowest shard / mean"]


def measure(bench: Bench, what: str, database: Path, pattern: Pattern) -> None:
    (whole,) = bench.time_in_rust(database, "count", [pattern.text], threads=1)
    ((_, _, whole_work),) = bench.timer(database, "shards", query=pattern.text, shards=1)
    columns = []
    for count in SHARDS:
        shards = bench.timer(database, "shards", query=pattern.text, shards=count)
        answers, seconds, work = zip(*shards, strict=True)
        if sum(answers) != whole.answer:
            raise WrongAnswer(f"{what}: {count} shards do not add up")
        total = sum(seconds)
        figures = sum(work) / whole_work, total / whole.seconds, max(seconds) * count / total
        columns.append([f"{figure:.1f}" for figure in figures])
    for row in zip(MEASURES, *columns, strict=True):
        bench.record(page.SHARDING.with_columns(SHARDS), what, *row)


def sharding(bench: Bench) -> None:
    makers = {
        "uniform": lambda: graphs.undirected(graphs.uniform(bench.scaled(1_000_000), degree=16)),
        "R-MAT": lambda: graphs.undirected(graphs.rmat(bench.scaled(1_000_000))),
    }
    for name, make in makers.items():
        database = graphs.stored(bench, f"shards-{name}", make).database
        for pattern in (TRIANGLE, *PATHS):
            measure(bench, f"{name} {pattern.name}", database, pattern)
