"""The suites that time joins of patterns."""

import statistics
from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import quadrille

from .. import datasets, graphs, ours, page, patterns, workloads
from ..answers import WrongAnswer
from ..bench import Bench
from ..graphs import Graph
from ..patterns import TRIANGLE, Pattern, names, texts
from ..peers import duck, graphblas, ladybug
from ..spelling import duration, millions
from ..timing import Timing

FASTER_PEER = "faster of DuckDB and Ladybug"
LEAPFROG = "Leapfrog on ready indexes"
# Once Ladybug has taken so many times as long as DuckDB, and this long, it is not the faster one.
HOPELESS_RATIO, HOPELESS_SECONDS = 3, 0.1
# A peer has so many times as long on a large graph.
LARGE_PATIENCE = 3
# Some generated patterns have billions of rows, which would take minutes to hand over.
MOST_ROWS = 200_000_000

# Quadrille's timing, and a peer's.
Pair = tuple[Timing, Timing]


def wikidata(bench: Bench) -> None:
    graph = graphs.knowledge_graph(bench)
    database, light, heavy = graph.load(bench), graph.light, graph.heavy
    with quadrille.open(database) as opened:
        listable = [pattern for pattern in heavy if ours.count(opened, pattern.text) <= MOST_ROWS]
        our_idle = ours.time_number(opened, "SELECT 1").seconds
    with duck.with_relations(graph.files, light + heavy) as connection:
        for work, workload, time_ours, time_duck in [
            ("wikidata, count", light, ours.time_counts, duck.time_counts),
            ("wikidata, first 1,000 rows", light, ours.time_first_rows, duck.time_first_rows),
            ("wikidata-heavy, count", heavy, ours.time_counts, duck.time_counts),
            ("wikidata-heavy, every row", listable, ours.time_every_row, duck.time_every_row),
        ]:
            timings = time_ours(database, workload), time_duck(bench.timeout, connection, workload)
            bench.compare(page.JOINS, work, "DuckDB", names(workload), *timings)
        idle = duck.time_number(bench.timeout, connection, "SELECT 1").seconds
    idling = f"DuckDB takes {duration(idle)} for `SELECT 1`, and Quadrille {duration(our_idle)}."
    bench.note(page.JOINS, idling)
    counts = bench.time_in_rust(database, "count", texts(light))
    leapfrog = bench.time_in_rust(database, "leapfrog", texts(light), threads=1)
    bench.compare(page.JOINS, "wikidata, count", LEAPFROG, names(light), counts, leapfrog)


def is_path(pattern: Pattern) -> bool:
    return "path" in pattern.name


def faster(first: Timing, second: Timing) -> Timing:
    """Of two peers. One that was cut off counts only if both were."""
    if None not in (first.answer, second.answer) and first.answer != second.answer:
        raise WrongAnswer(f"the peers disagree: {first.answer} and {second.answer}")
    return min(first, second, key=lambda timing: (timing.answer is None, timing.seconds))


def beside_databases(
    timeout: float, graph: Graph, workload: Sequence[Pattern]
) -> dict[str, dict[str, Pair]]:
    """For each peer, the timings of each pattern. Paths are for Ladybug alone, which is best at
    them, and the other patterns for DuckDB and for the faster of the two."""
    pairs: dict[str, dict[str, Pair]] = defaultdict(dict)
    counts = ours.time_counts(graph.database, workload)
    with duck.with_graph(graph) as in_duck, ladybug.with_graph(graph) as in_ladybug:
        for pattern, count in zip(workload, counts, strict=True):
            name = pattern.name
            if is_path(pattern):
                pairs["Ladybug"][name] = count, ladybug.time_count(timeout, in_ladybug, pattern)
                continue
            (first,) = duck.time_counts(timeout, in_duck, [pattern])
            hopeless = max(HOPELESS_RATIO * first.seconds, HOPELESS_SECONDS)
            limit = timeout if first.answer is None else min(timeout, hopeless)
            second = ladybug.time_count(limit, in_ladybug, pattern)
            pairs["DuckDB"][name] = count, first
            pairs[FASTER_PEER][name] = count, faster(first, second)
    return pairs


def beside_baseline(bench: Bench, task: str, graph: Graph, pattern: Pattern) -> Pair:
    """The baselines are in Rust, so Quadrille is timed there too."""
    (count,) = bench.time_in_rust(graph.database, "count", [pattern.text])
    (baseline,) = bench.time_in_rust(graph.database, task, [pattern.text])
    return count, baseline


def compare_pairs(bench: Bench, work: str, peer: str, pairs: dict[str, Pair]) -> None:
    bench.compare(page.JOINS, work, peer, pairs, *zip(*pairs.values(), strict=True))


def note_matrices(bench: Bench, work: str, seconds: float) -> None:
    bench.note(page.JOINS, f"GraphBLAS first builds its matrices in {duration(seconds)}: {work}.")


def small_graphs(bench: Bench) -> None:
    for ending, is_shuffled in (("", False), (", ids shuffled", True)):
        rows: dict[tuple[str, str], dict[str, Pair]] = defaultdict(dict)
        building = []
        for name, (edges, workload) in graphs.small_graphs(bench).items():
            if is_shuffled:
                graph = graphs.stored(bench, f"{name}-shuffled", partial(graphs.shuffled, edges))
            else:
                graph = graphs.stored(bench, name, edges.copy)
            pairs, triangle = beside_databases(bench.timeout, graph, workload), f"{name}-triangle"
            rows["cyclic patterns", FASTER_PEER] |= pairs[FASTER_PEER]
            for pattern in workload:
                if not is_shuffled and not is_path(pattern):
                    pair = beside_baseline(bench, "leapfrog", graph, pattern)
                    rows["cyclic patterns", LEAPFROG][pattern.name] = pair
            count, _ = rows["triangles", "DuckDB"][triangle] = pairs["DuckDB"][triangle]
            product, seconds = graphblas.time_triangles(graph.edges())
            building.append(seconds)
            rows["triangles", "GraphBLAS"][triangle] = count, product
            pair = beside_baseline(bench, "adjacency", graph, TRIANGLE)
            rows["triangles", "adjacency arrays"][triangle] = pair
            rows["path counts", "Ladybug"] |= pairs["Ladybug"]
        for (work, peer), row in rows.items():
            compare_pairs(bench, f"snap {work}{ending}", peer, row)
        note_matrices(bench, f"snap triangles{ending}", statistics.geometric_mean(building))


def large(bench: Bench) -> dict[str, Graph]:
    makers = {
        "uniform": lambda: graphs.undirected(graphs.uniform(bench.scaled(1 << 23))),
        "R-MAT": lambda: graphs.undirected(graphs.rmat(bench.scaled(1 << 22))),
    }
    return {name: graphs.stored(bench, f"large-{name}", make) for name, make in makers.items()}


def large_graphs(bench: Bench) -> None:
    for name, graph in large(bench).items():
        work = f"triangles, {name} graph of {millions(len(graph))} edges"
        pairs = beside_databases(LARGE_PATIENCE * bench.timeout, graph, [TRIANGLE])
        count, fastest = pairs[FASTER_PEER][TRIANGLE.name]
        bench.compare_one(page.JOINS, work, FASTER_PEER, count, fastest)
        product, seconds = graphblas.time_triangles(graph.edges())
        bench.compare_one(page.JOINS, work, "GraphBLAS", count, product)
        note_matrices(bench, work, seconds)
        pair = beside_baseline(bench, "adjacency", graph, TRIANGLE)
        bench.compare_one(page.JOINS, work, "adjacency arrays", *pair)


TPCH_KEYS = {
    "customer": ["c_custkey", "c_nationkey"],
    "orders": ["o_orderkey", "o_custkey"],
    "lineitem": ["l_orderkey", "l_partkey", "l_suppkey", "l_linenumber"],
    "part": ["p_partkey"],
    "partsupp": ["ps_partkey", "ps_suppkey"],
    "supplier": ["s_suppkey", "s_nationkey"],
    "nation": ["n_nationkey", "n_regionkey"],
    "region": ["r_regionkey"],
}
TPCH_JOINS = {
    "Q3": "customer, orders, lineitem WHERE c_custkey = o_custkey AND l_orderkey = o_orderkey",
    "Q5": "customer, orders, lineitem, supplier, nation, region WHERE c_custkey = o_custkey"
    " AND l_orderkey = o_orderkey AND l_suppkey = s_suppkey AND c_nationkey = s_nationkey"
    " AND s_nationkey = n_nationkey AND n_regionkey = r_regionkey",
    "Q9": "part, supplier, lineitem, partsupp, orders, nation WHERE s_suppkey = l_suppkey"
    " AND ps_suppkey = l_suppkey AND ps_partkey = l_partkey AND p_partkey = l_partkey"
    " AND o_orderkey = l_orderkey AND s_nationkey = n_nationkey",
}


def tpch_keys(bench: Bench) -> None:
    """The joins of three queries of TPC-H, counted on the key columns alone."""
    folder = datasets.tpch(bench)
    database = quadrille.open(bench.load("tpch-keys", folder, columns=TPCH_KEYS))
    queries = [f"SELECT count(*) FROM {join}" for join in TPCH_JOINS.values()]
    with duck.connect() as connection:
        for table, keys in TPCH_KEYS.items():
            connection.read_parquet(str(folder / f"{table}.parquet")).select(*keys).create(table)
        theirs = [duck.time_number(bench.timeout, connection, sql) for sql in queries]
    counts = [ours.time_number(database, sql) for sql in queries]
    bench.compare(page.JOINS, "TPC-H key joins", "DuckDB", TPCH_JOINS, counts, theirs)


def fresh_shapes(bench: Bench) -> None:
    """Shapes and graphs that no other suite has."""
    makers = {
        "sparse": lambda: graphs.uniform(bench.scaled(1_000_000), degree=3, seed=11),
        "dense": lambda: graphs.uniform(bench.scaled(100_000), degree=30, seed=12),
        "skewed": lambda: graphs.shuffled(graphs.rmat(bench.scaled(40_000), degree=2, seed=13)),
    }
    all_names, counts, theirs = [], [], []
    for name, make in makers.items():
        graph, shapes = graphs.stored(bench, name, make), patterns.FRESH_SHAPES
        workload = [patterns.of_edges(f"{name}-{shape}", *rest) for shape, *rest in shapes]
        with duck.with_graph(graph) as connection:
            theirs += duck.time_counts(bench.timeout, connection, workload)
        counts += ours.time_counts(graph.database, workload)
        all_names += names(workload)
    bench.compare(page.JOINS, "fresh shapes and graphs", "DuckDB", all_names, counts, theirs)


def yeast(bench: Bench) -> None:
    """Patterns of up to 32 vertices, whose counts are published."""
    database = quadrille.open(bench.load("yeast", bench.public("data/yeast")))
    rows, counted = workloads.read(bench.public("workloads/yeast.tsv")), 0
    for row in rows:
        try:
            count = ours.count(database, row["query"], timeout=1)
        except quadrille.QueryTimeoutError:
            continue
        if count != int(row["count"]):
            raise WrongAnswer(f"yeast, {row['name']}: {count} matches, and not {row['count']}")
        counted += 1
    share = f"{counted} of its {len(rows)} patterns"
    bench.note(page.JOINS, f"The suite `yeast` counts {share} within a second each.")


def on_one_thread(bench: Bench) -> None:
    def make_skewed() -> graphs.Edges:
        return graphs.undirected(graphs.rmat(bench.scaled(300_000)))

    clique = patterns.of_edges("clique4", "ab ac ad bc bd cd", "ab bc cd")
    long = {name: (graph, TRIANGLE) for name, graph in large(bench).items()}
    long["skewed cliques"] = graphs.stored(bench, "skewed-cliques", make_skewed), clique
    two, one = [], []
    for graph, pattern in long.values():
        two += ours.time_counts(graph.database, [pattern])
        one += ours.time_counts(graph.database, [pattern], threads=1)
    bench.compare(page.JOINS, "long queries, two threads", "one thread", long, two, one)
    wikidata = graphs.knowledge_graph(bench)
    database, tiny = wikidata.load(bench), wikidata.light
    two, one = ours.time_counts(database, tiny), ours.time_counts(database, tiny, threads=1)
    bench.compare(page.JOINS, "tiny queries, two threads", "one thread", names(tiny), two, one)


def in_little_memory(bench: Bench) -> None:
    graph, budgets = graphs.stored_uniform(bench, 16_000_000), [256, 32, 8]
    for pattern in (TRIANGLE, patterns.of_edges("path", "ab bc cd")):
        timings = [ours.time_counts(graph.database, [pattern], memory=m << 20)[0] for m in budgets]
        if len({timing.answer for timing in timings}) > 1:
            raise WrongAnswer(f"{pattern.name}: the answer depends on the budget")
        bench.record(
            page.SIZES,
            f"{pattern.name} count, {millions(len(graph))} rows, in 256, 32, 8 MiB",
            ", ".join(f"{timing.seconds:.2f} s" for timing in timings),
        )
        peak = bench.peak_resident(
            "query", graph.database, pattern.text, "--count", "--memory=8MiB"
        )
        bench.record(
            page.SIZES,
            "the last of those: peak resident, with the mapped pages; the file",
            f"{peak / 2**20:.0f} MiB; {graph.database.stat().st_size / 2**20:.0f} MiB",
        )


def scaling(bench: Bench) -> None:
    """Quadrille against itself."""
    on_one_thread(bench)
    in_little_memory(bench)
