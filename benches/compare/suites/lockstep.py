"""The suites that time the paper's algorithm: splitting alone, and the probes that it rests on."""

from .. import graphs, ours, page
from ..bench import Bench
from ..patterns import TRIANGLE, Pattern, names
from ..peers import duck

# The shapes of the Wikidata Graph Pattern Benchmark on which qdags was measured.
SHAPES = ["Tr1", "P2", "TI3", "P4", "TI4"]
QUERIES_PER_SHAPE = 6
POWERS_OF_TEN = {4: "10⁴", 5: "10⁵", 6: "10⁶", 7: "10⁷", 8: "10⁸"}
# The timer's name for each kind of step.
STEPS = {
    "again": "one bit, on a path just taken",
    "bit": "one bit",
    "digit": "six bits, with the child bitmap",
}


def first_of_each_shape(workload: list[Pattern]) -> list[Pattern]:
    shapes = ([p for p in workload if p.name.split("-")[0] == shape] for shape in SHAPES)
    return [pattern for patterns in shapes for pattern in patterns[:QUERIES_PER_SHAPE]]


def first_rows(bench: Bench) -> None:
    graph = graphs.knowledge_graph(bench)
    workload = first_of_each_shape(graph.light) if bench.folder else graph.light
    with duck.with_relations(graph.files, workload) as connection:
        theirs = duck.time_first_rows(bench.timeout, connection, workload)
    timings = ours.time_first_rows(graph.load(bench), workload, strategy="lockstep")
    work = "lockstep, wikidata, first 1,000 rows"
    bench.compare(page.LOCKSTEP, work, "DuckDB", names(workload), timings, theirs)


def triangles(bench: Bench) -> None:
    small, timings, theirs = graphs.small_graphs(bench), [], []
    for name, (edges, _) in small.items():
        graph = graphs.stored(bench, name, edges.copy)
        with duck.with_graph(graph) as connection:
            theirs += duck.time_counts(bench.timeout, connection, [TRIANGLE])
        timings += ours.time_counts(graph.database, [TRIANGLE], strategy="lockstep")
    bench.compare(page.LOCKSTEP, "lockstep, snap triangles", "DuckDB", small, timings, theirs)


def lockstep(bench: Bench) -> None:
    first_rows(bench)
    triangles(bench)


def probes(bench: Bench) -> None:
    """The steps of a cursor, on relations of growing size."""
    headings, columns = [], []
    for power, spelt in POWERS_OF_TEN.items():
        graph = graphs.stored_uniform(bench, 10**power)
        headings.append(spelt if bench.scale == 1 else f"{len(graph):,}")
        columns.append(bench.timer(graph.database, "probes"))
        graph.delete()
    for step, what in STEPS.items():
        times = [seconds[step] for seconds in columns]
        cells = (f"{t * 1e9:.0f} ns" if t < 1e-6 else f"{t * 1e6:.1f} µs" for t in times)
        bench.record(page.CURSOR_STEPS.with_columns(headings), what, *cells)
