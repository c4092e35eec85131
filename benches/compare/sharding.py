"""The suite that measures how evenly, and at what cost, a count divides into shards."""

from . import data, patterns
from .harness import Bench, Timing
from .patterns import TRIANGLE

SHARDS = [2, 4, 16, 64, 256]


def sharding(bench: Bench) -> None:
    made = {
        "uniform": data.undirected(data.uniform(bench.scaled(1_000_000), degree=16)),
        "R-MAT": data.undirected(data.rmat(bench.scaled(1_000_000))),
    }
    for graph, edges in made.items():
        database = bench.load(f"shards-{graph}", f"e={data.save(bench, graph, edges)}")
        for pattern in (TRIANGLE, patterns.of_edges("path", "ab bc cd")):
            (whole,) = bench.time(database, "count", [pattern.text], threads=1)
            total, slowest = [], []
            for count in SHARDS:
                pairs = bench.timer(database, "shards", query=pattern.text, shards=count)
                shards = [Timing(*pair) for pair in pairs]
                if sum(shard.answer or 0 for shard in shards) != whole.answer:
                    raise SystemExit(f"{graph} {pattern.name}: {count} shards do not add up")
                seconds = [shard.seconds for shard in shards]
                total.append(f"{sum(seconds) / whole.seconds:.1f}")
                slowest.append(f"{max(seconds) * count / sum(seconds):.1f}")
            what = f"{graph} {pattern.name} in {', '.join(map(str, SHARDS))} shards"
            bench.note(f"{what}: total time / unsharded", ", ".join(total))
            bench.note(f"{what}: slowest shard / mean", ", ".join(slowest))
