"""The suite of SPARQL, beside Oxigraph, Virtuoso and the same patterns as rules."""

import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyoxigraph

import quadrille

from .. import graphs, ours, page, terms, workloads
from ..bench import Bench
from ..patterns import Pattern, names
from ..peers import duck, virtuoso
from ..spelling import amount, duration
from ..timing import THREADS, Timing, best_of, best_with, timed

ENTITY, PROPERTY = "http://www.wikidata.org/entity/Q", "http://www.wikidata.org/prop/direct/"
PREDICATES = 1000
SAMPLED_NODES = 20
# The start of a query's name in BSBM, and its set.
BSBM_SETS = {"explore": "explore", "bi": "business intelligence"}


def compare_loads(bench: Bench, what: str, name: str, triples: Path) -> Timing:
    """Loads N-Triples as the database `name`, and into Oxigraph's store on disk."""
    rows, seconds = timed(partial(bench.build, name, triples))
    store = pyoxigraph.Store(folder := bench.work / "oxigraph")
    _, their_seconds = timed(partial(store.bulk_load, path=triples))
    store.optimize()
    timings = Timing(rows, seconds), Timing(len(store), their_seconds)
    del store
    sizes = bench.database(name).stat().st_size, sum(f.stat().st_size for f in folder.iterdir())
    shutil.rmtree(folder)
    bench.compare_one(page.SPARQL, f"{what}, loading", "Oxigraph on disk", *timings)
    bench.record(page.TRIPLE_BYTES, what, *(f"{size / rows:.1f}" for size in sizes))
    return timings[0]


def compare_queries(
    bench: Bench,
    queries: Mapping[str, str],
    peer: str,
    fetch: Callable[[str], Sequence[Any]],
    check: Callable[[str, Any, Any], None],
) -> None:
    """Times each query of BSBM up to its last row, in each engine in turn."""

    def time_query(name: str) -> tuple[Timing, Timing]:
        found, seconds = best_with(partial(ours.fetch, database, queries[name]))
        expected, their_seconds = best_with(partial(fetch, queries[name]))
        check(f"{name} in {peer}", found, expected)
        return Timing(len(found), seconds), Timing(len(expected), their_seconds)

    database = quadrille.open(bench.database("bsbm"))
    for start, title in BSBM_SETS.items():
        chosen = [name for name in queries if name.startswith(start)]
        sides = zip(*map(time_query, chosen), strict=True)
        bench.compare(page.SPARQL, f"BSBM, {title}", peer, chosen, *sides)


def beside_oxigraph(bench: Bench, triples: Path, queries: Mapping[str, str]) -> None:
    def fetch(text: str) -> list[Any]:
        results: Any = store.query(text)
        return list(results)

    store = pyoxigraph.Store()
    store.bulk_load(path=triples)
    compare_queries(bench, queries, "Oxigraph in memory", fetch, terms.check)


def without_unbound_country(bi5: str) -> str:
    """A subquery of `bi5` groups by `?country`, which it never binds. Virtuoso then joins none of
    its rows. Without that variable, the query means the same."""
    return re.sub(r"\?country (\?product \(avg.*?Group By )\?country ", r"\1", bi5)


def beside_virtuoso(bench: Bench, triples: Path, queries: Mapping[str, str], load: Timing) -> None:
    queries = {**queries, "bi5": without_unbound_country(queries["bi5"])}
    with virtuoso.serve(bench.work) as server:
        _, seconds = timed(partial(server.load, triples))
        their_load = Timing(server.triples(), seconds)
        bench.compare_one(page.SPARQL, "BSBM, loading", "Virtuoso", load, their_load)
        compare_queries(bench, queries, "Virtuoso", server.fetch, terms.check_bare)
        _, idle = best_with(partial(server.fetch, "SELECT (1 AS ?one) {}"))
    bench.note(page.SPARQL, f"Virtuoso takes {duration(idle)} for a query that reads nothing.")


def bsbm(bench: Bench) -> None:
    compressed, triples = bench.public("data/bsbm/bsbm.nt.zst"), bench.work / "bsbm.nt"
    with pa.input_stream(str(compressed)) as source, triples.open("wb") as out:
        shutil.copyfileobj(source, out)
    load = compare_loads(bench, "BSBM", "bsbm", triples)
    sizes = (f"{path.stat().st_size / 2**20:.1f}" for path in (bench.database("bsbm"), compressed))
    bench.record(page.SIZES, "MiB of BSBM: Quadrille, N-Triples under zstd", ", ".join(sizes))
    queries = workloads.queries(bench.public("workloads/bsbm.tsv"))
    beside_virtuoso(bench, triples, queries, load)
    beside_oxigraph(bench, triples, queries)


def write_lines(path: Path, select: str) -> Path:
    with duck.connect() as connection:
        options = "FORMAT csv, HEADER false, QUOTE ''"
        connection.execute(f"COPY ({select}) TO {duck.quoted(path)} ({options})")
    return path


def as_sparql(pattern: Pattern) -> str:
    return f"SELECT * {{ {' . '.join(f'?{s} <{PROPERTY}{p}> ?{o}' for p, s, o in pattern.atoms)} }}"


def time_prepared(database: quadrille.Database, text: str) -> Timing:
    prepared = database.prepare(text)
    return best_of(lambda: prepared.run(threads=THREADS).count())


def wikidata(bench: Bench) -> None:
    graph = graphs.knowledge_graph(bench)
    name = "regexp_extract(filename, '([^/.]+)[^/]*$', 1)"
    line = f"'<{ENTITY}' || a || '> <{PROPERTY}' || {name} || '> <{ENTITY}' || b || '> .'"
    select = f"SELECT {line} FROM {duck.read_pairs(graph.files)}"
    triples = write_lines(bench.work / "wikidata.nt", select)
    compare_loads(bench, "Wikidata as RDF", "wikidata-rdf", triples)
    triples.unlink()
    rdf, relations = map(quadrille.open, (bench.database("wikidata-rdf"), graph.load(bench)))
    pairs = [
        (time_prepared(rdf, as_sparql(pattern)), time_prepared(relations, pattern.text))
        for pattern in graph.light
    ]
    work, sides = "wikidata counts in SPARQL, prepared", zip(*pairs, strict=True)
    bench.compare(page.SPARQL, work, "rules on relations", names(graph.light), *sides)


def all_about_a_node(bench: Bench, size: int) -> list[str]:
    """What it takes to find a subject's triples, and an object's, among uniform ones."""
    nodes = size // 10
    drawn = f"hash(i, 1) % {nodes}, hash(i, 2) % {PREDICATES}, hash(i, 3) % {nodes}"
    line = f"printf('<a:n%d> <a:p%d> <a:n%d> .', {drawn})"
    triples = write_lines(bench.work / "uniform.nt", f"SELECT {line} FROM range({size}) t(i)")
    database, costs = quadrille.open(bench.load(f"predicates-{size}", triples)), []
    for pattern in ("$n ?p ?o", "?s ?p $n"):
        prepared, visited, seconds = database.prepare(f"SELECT * {{ {pattern} }}"), 0, 0.0
        for step in range(SAMPLED_NODES):
            result = prepared.run({"n": f"<a:n{nodes * step // SAMPLED_NODES}>"}, threads=1)
            counts = re.findall(r"([\d,]+) node", result.explain(analyze=True))
            visited += int(counts[-1].replace(",", ""))
            seconds += best_with(result.fetchall)[1]
        costs.append(f"{visited // SAMPLED_NODES:,} nodes, {seconds / SAMPLED_NODES * 1e3:.2f} ms")
    return costs


def unknown_predicates(bench: Bench) -> None:
    sizes = [bench.scaled(size) for size in (1_000_000, 4_000_000, 16_000_000)]
    columns = [all_about_a_node(bench, size) for size in sizes]
    for row in zip(["as a subject", "as an object"], *columns, strict=True):
        bench.record(page.UNKNOWN_PREDICATE.with_columns(map(amount, sizes)), *row)


def sparql(bench: Bench) -> None:
    if bench.folder:
        bsbm(bench)
    wikidata(bench)
    unknown_predicates(bench)
