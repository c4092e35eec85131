"""The suites that time lookups."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

import numpy as np

import quadrille

from .. import datasets, graphs, ours, page, workloads
from ..bench import Bench
from ..graphs import Graph
from ..peers import duck, sqlite
from ..spelling import millions
from ..timing import Timing, in_batches, per_call

EDGES = 16_000_000
# A lookup on one column of a quadtree reads far more than the others, so fewer are timed.
MANY, FEW = 200_000, 300
BY_COLUMN = {"first": "SELECT b FROM e WHERE a = {0}", "second": "SELECT a FROM e WHERE b = {1}"}

Rows = Sequence[Sequence[int]]


def sought(graph: Graph) -> Rows:
    """Rows to look up. Every other one joins the ends of two edges, and so is seldom there."""
    rows = graph.edges()[np.random.default_rng(5).integers(0, len(graph), MANY)]
    rows[1::2, 1] = np.roll(rows[1::2, 1], 1)
    return list(rows.tolist())


def as_trie(bench: Bench, graph: Graph) -> Path:
    return bench.load("trie", {"e": graph.parquet}, layouts={"e": "a,b"})


def by_either_column(rows: Rows) -> list[list[str]]:
    """For each column, the queries that look up the first few `rows` by it."""
    return [[sql.format(*row) for row in rows[:FEW]] for sql in BY_COLUMN.values()]


def time_either_column(graph: Graph, rows: Rows) -> list[Timing]:
    with quadrille.open(graph.database) as database:
        fetch = partial(ours.fetch, database)
        return [per_call(fetch, queries) for queries in by_either_column(rows)]


def beside_sqlite(bench: Bench, graph: Graph, rows: Rows) -> None:
    trie, peer = as_trie(bench, graph), bench.work / "lookups.sqlite"
    sqlite.write_edges(peer, graph.edges())
    in_quadtree = bench.timer(graph.database, "lookups", rows=rows)
    in_trie = bench.timer(trie, "lookups", rows=rows, trie=True, sqlite=str(peer))
    for work, found, theirs in [
        (f"whole-row lookup, {millions(len(graph))} rows", in_quadtree["whole"], "sqlite whole"),
        ("first-column lookup, trie layout", in_trie["first"], "sqlite first"),
        ("the same as a prepared query", in_trie["prepared"], "sqlite first"),
    ]:
        bench.compare_one(page.LOOKUPS, work, "SQLite", Timing(*found), Timing(*in_trie[theirs]))

    sql, keys = "SELECT b FROM e WHERE a = ?", [row[:1] for row in rows]
    prepared = quadrille.open(trie).prepare(sql)
    with closing(sqlite.open_mapped(peer)) as connection:
        timings = (
            per_call(lambda key: prepared.run(key).fetchall(), keys),
            per_call(lambda key: connection.execute(sql, key).fetchall(), keys),
        )
    bench.compare_one(page.LOOKUPS, "the same from Python", "SQLite", *timings)
    pages = [in_quadtree[f"pages {kind}"] for kind in ("whole", *BY_COLUMN)]
    bench.record(
        page.SIZES,
        "pages that a lookup touches: whole row; first, second column; first column of a trie",
        "{:.0f}; {:.0f}, {:.0f}; {:.0f}".format(*pages, in_trie["pages first"]),
    )


def beside_duck(bench: Bench, graph: Graph, rows: Rows) -> list[Timing]:
    """Returns Quadrille's timings."""
    with duck.with_graph(graph) as connection:
        connection.execute("CREATE INDEX by_a ON e(a); CREATE INDEX by_b ON e(b)")
        theirs = [
            per_call(lambda sql: connection.execute(sql).fetchall(), queries)
            for queries in by_either_column(rows)
        ]
    work = f"lookup on either column of a quadtree, {millions(len(graph))} rows"
    timings = time_either_column(graph, rows)
    bench.compare(page.LOOKUPS, work, "DuckDB with two indexes", BY_COLUMN, timings, theirs)
    return timings


def edges(bench: Bench) -> None:
    def at_size(size: int) -> list[Timing]:
        other = graphs.stored_uniform(bench, size)
        timings = time_either_column(other, sought(other))
        other.delete()
        return timings

    graph = graphs.stored_uniform(bench, EDGES)
    rows = sought(graph)
    beside_sqlite(bench, graph, rows)
    growth = at_size(EDGES // 10), beside_duck(bench, graph, rows), at_size(EDGES * 10)
    for column, *timings in zip(BY_COLUMN, *growth, strict=True):
        bench.record(
            page.SIZES,
            f"quadtree lookup on the {column} column, at 0.1, 1, 10 times those rows",
            ", ".join(f"{timing.seconds * 1e6:.0f} µs" for timing in timings),
        )


def stores(bench: Bench) -> None:
    """`Relation` beside two stores of keys and values, all in Rust."""
    graph, folder = graphs.stored_uniform(bench, EDGES), bench.work / "stores"
    folder.mkdir()
    rows, table = sought(graph)[: MANY // 4], page.STATEMENTS_AND_STORES
    found = bench.timer(as_trie(bench, graph), "stores", rows=rows, folder=str(folder))
    works = ["a whole row", "the rows of a first column", "50 rows in order"]
    for peer in ("LMDB", "redb"):
        for work, *pair in zip(
            works, found["Quadrille"]["times"], found[peer]["times"], strict=True
        ):
            bench.compare_one(table, f"{work}, by `Relation`", peer, *(Timing(*t) for t in pair))
        size = found["Quadrille"]["bytes"] / found[peer]["bytes"]
        bench.note(table, f"The file of the edges is {size:.2f} of {peer}'s.")
    bench.note(table, f"Two threads make {found['two threads']:.1f} times the lookups of one.")


def accounts(bench: Bench) -> None:
    """Rows, pages and prefixes in a table with a key and two indexes."""
    folder = datasets.scripted(bench, bench.public("workloads/accounts.sql"))
    keys = {"layouts": {"account": "id"}, "indexes": {"account": ["name", "email"]}}
    path, peer = bench.load("accounts", folder, **keys), bench.work / "accounts.sqlite"
    sqlite.write_accounts(peer, folder / "account.parquet")
    queries = workloads.queries(bench.public("workloads/accounts.tsv"))
    table = page.STATEMENTS_AND_STORES
    found = bench.timer(path, "statements", queries=list(queries.values()), sqlite=str(peer))
    timings = [[Timing(*pair) for pair in column] for column in zip(*found, strict=True)]
    bench.compare(table, "lookups, pages and prefixes, prepared", "SQLite", queries, *timings[:2])
    bench.compare(table, "the same, unprepared", "SQLite", queries, *timings[2:])

    def from_python(sql: str) -> tuple[Timing, Timing]:
        prepared = database.prepare(sql)
        timing = in_batches(lambda: prepared.run().fetchall())
        return timing, in_batches(lambda: connection.execute(sql).fetchall())

    with quadrille.open(path) as database, closing(sqlite.open_mapped(peer)) as connection:
        sides = zip(*map(from_python, queries.values()), strict=True)
    bench.compare(table, "the same, prepared, from Python", "SQLite", queries, *sides)
    size = path.stat().st_size / peer.stat().st_size
    bench.note(table, f"The file of the accounts is {size:.2f} of SQLite's.")
