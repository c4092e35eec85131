"""The suites that time the paper's algorithm: splitting alone, and the probes that it rests on."""

from collections import defaultdict

from . import data, peers
from .harness import Bench, mean_seconds
from .joins import names, texts
from .patterns import TRIANGLE, Pattern

# The shapes of the Wikidata Graph Pattern Benchmark on which qdags was measured.
SHAPES = ["Tr1", "P2", "TI3", "P4", "TI4"]
QUERIES_PER_SHAPE = 6


def by_shape(bench: Bench, workload: list[Pattern]) -> dict[str, list[Pattern]]:
    """The first patterns of each shape. Generated patterns are taken all together."""
    if not bench.folder:
        return {"generated": workload}
    shapes = defaultdict(list)
    for pattern in workload:
        shapes[pattern.name.split("-")[0]].append(pattern)
    return {shape: shapes[shape][:QUERIES_PER_SHAPE] for shape in SHAPES}


def first_rows(bench: Bench) -> None:
    files, light, _ = data.knowledge_graph(bench)
    shapes = by_shape(bench, light)
    workload = [pattern for patterns in shapes.values() for pattern in patterns]
    duck = peers.duck_relations(files, workload)
    theirs = peers.time_first_rows(bench, duck, workload)
    ours = bench.time(bench.load("wikidata", *files), "first", texts(workload), lockstep=True)
    work = "lockstep, wikidata, first 1,000 rows"
    bench.compare(work, "DuckDB", names(workload), ours, theirs)
    for shape, patterns in shapes.items():
        places = [workload.index(pattern) for pattern in patterns]
        means = (mean_seconds([side[place] for place in places]) * 1e3 for side in (ours, theirs))
        bench.note(f"{work}, {shape}", "{:.2f} ms; DuckDB {:.2f} ms".format(*means))


def triangles(bench: Bench) -> None:
    graphs, ours, theirs = data.graphs(bench), [], []
    for graph, (edges, _) in graphs.items():
        parquet = data.save(bench, graph, edges)
        theirs += peers.time_counts(bench, peers.duck_graph(parquet), [TRIANGLE])
        database = bench.load(f"lockstep-{graph}", f"e={parquet}")
        ours += bench.time(database, "count", [TRIANGLE.text], lockstep=True)
        times = f"{ours[-1].seconds * 1e3:.1f} ms; DuckDB {theirs[-1].seconds * 1e3:.1f} ms"
        bench.note(f"lockstep, triangles, {graph}", times)
    bench.compare("lockstep, snap triangles", "DuckDB", list(graphs), ours, theirs)


def lockstep(bench: Bench) -> None:
    first_rows(bench)
    triangles(bench)


def probes(bench: Bench) -> None:
    """The steps of a cursor, on relations of 10^4 to 10^8 rows."""
    for power in range(4, 9):
        edges = data.uniform(bench.scaled(10**power))
        database = bench.load(f"probes-{power}", f"e={data.save(bench, 'probes', edges)}")
        seconds = bench.timer(database, "probes")
        kinds = ["one bit", "one bit, on a path just taken", "six bits, with the child bitmap"]
        times = "; ".join(f"{seconds[kind] * 1e9:.1f} ns" for kind in ("bit", "again", "digit"))
        bench.note(f"a cursor's step, {len(edges):,} rows: {'; '.join(kinds)}", times)
        database.unlink()
