"""The suite of recursive programs, beside DuckDB, Nemo and the same programs compiled by Ascent."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import quadrille

from .. import graphs, ours, page, workloads
from ..bench import Bench
from ..peers import duck, nemo
from ..timing import Timing, best_of

SMALL_MEMORY = 16 << 20
ROUNDS = 1_000_000
# So many rounds take any engine longer than a peer's query is usually given.
ROUNDS_TIMEOUT = 30
POINTS_TO_FACTS = ["new", "assign", "load", "store"]
SAME_GENERATION = """
    WITH RECURSIVE sg(x, y) AS (
        SELECT l.b, r.b FROM parent l, parent r WHERE l.a = r.a
        UNION SELECT l.b, r.b FROM parent l, sg, parent r WHERE l.a = x AND r.a = y)
    SELECT count(*) FROM sg"""
# Recursions that find one row in each of {n} rounds. `e` is a path from 0.
THIN = {
    "counter": "SELECT 1 UNION ALL SELECT x + 1 FROM t WHERE x < {n}",
    "path": "SELECT 0::BIGINT UNION SELECT b FROM t, e WHERE x = a",
    "path with copies": "SELECT 0::BIGINT UNION ALL SELECT b FROM t, e WHERE x = a",
}


def time_ascent(bench: Bench, database: Path, rules: str) -> Timing:
    """Times the one of Ascent's programs that some `rules` on one relation are."""
    relation = re.findall(r"P\d+", rules)[0]
    if found := re.search(r"t\((\d+), \w\)\.$", rules):
        program, start = "forwards", found[1]
    elif found := re.search(r"t\(\w, (\d+)\)\.$", rules):
        program, start = "backwards", found[1]
    else:
        program, start = "generation" if "!=" in rules else "closure", ""
    job = {"program": program, "relation": relation, "start": start}
    return Timing(*bench.timer(database, "compiled", **job))


def closures(bench: Bench) -> None:
    workload = bench.public("workloads/recursion.tsv")
    programs, statements = workloads.queries(workload), workloads.queries(workload, "sql")
    path = graphs.knowledge_graph(bench).load(bench)
    with duck.connect() as connection:
        for name in sorted(set(re.findall(r"P\d+", " ".join(programs.values())))):
            rows = duck.read_pairs([bench.public(f"data/wikidata/{name}.tsv.zst")])
            connection.execute(f"CREATE TABLE {name}(c0, c1) AS FROM {rows} ORDER BY ALL")
        counts = [f"SELECT count(*) FROM ({sql})" for sql in statements.values()]
        theirs = [duck.time_number(bench.timeout, connection, sql) for sql in counts]
    database = quadrille.open(path)
    for work, texts, memory in [
        ("recursion, as rules", programs, None),
        ("recursion, as SQL", statements, None),
        ("recursion, as SQL in 16 MiB", statements, SMALL_MEMORY),
    ]:
        runs = (partial(ours.count, database, text, memory=memory) for text in texts.values())
        bench.compare(page.RECURSION, work, "DuckDB", texts, map(best_of, runs), theirs)
    in_rust = bench.time_in_rust(path, "count", list(programs.values()))
    ascent = [time_ascent(bench, path, rules) for rules in programs.values()]
    bench.compare(page.RECURSION, "recursion, as rules", "Ascent", programs, in_rust, ascent)


def thin_rounds(bench: Bench) -> None:
    rounds = bench.scaled(ROUNDS)
    queries = [
        f"WITH RECURSIVE t(x) AS ({step.format(n=rounds)}) SELECT * FROM t"
        for step in THIN.values()
    ]
    with duck.connect() as connection:
        edges = f"SELECT i AS a, i + 1 AS b FROM range({rounds - 1}) t(i)"
        connection.execute(f"CREATE TABLE e AS {edges}")
        database = quadrille.open(bench.load("thin-path", {"e": connection.table("e")}))
        timings = [best_of(partial(ours.count, database, sql)) for sql in queries]
        counts = [f"SELECT count(*) FROM ({sql})" for sql in queries]
        theirs = [duck.time_number(ROUNDS_TIMEOUT, connection, sql) for sql in counts]
    bench.compare(page.RECURSION, f"{rounds:,} rounds of one row", "DuckDB", THIN, timings, theirs)


def load_and_count(bench: Bench, name: str, files: Sequence[Path], rules: str) -> Timing:
    def run() -> int:
        bench.build(name, files, header=False)
        return ours.count(quadrille.open(bench.database(name)), rules)

    return best_of(run)


def galen(bench: Bench) -> None:
    rules = bench.public("workloads/galen.rules").read_text()
    files = sorted(bench.public("data/galen").iterdir())
    timing = load_and_count(bench, "galen", files, rules)
    theirs = nemo.time_program(rules, files, "answer")
    bench.compare_one(page.RECURSION, "GALEN, with loading", "Nemo", timing, theirs)
    (in_rust,) = bench.time_in_rust(bench.database("galen"), "count", [rules])
    ascent = Timing(*bench.timer(bench.database("galen"), "compiled", program="galen"))
    bench.compare_one(page.RECURSION, "GALEN, without loading", "Ascent", in_rust, ascent)


def write_facts(bench: Bench, times: int) -> Path:
    """Writes the facts of the analyses as CSV. Those of points-to get so many `times` the rows."""
    folder = bench.work / f"analyses-{times}"
    folder.mkdir()
    script = bench.public("workloads/analyses.sql").read_text()
    with duck.connect() as connection:
        connection.execute(re.sub(r"\b\d{5,}\b", lambda size: str(times * int(size[0])), script))
        for name in [*POINTS_TO_FACTS, "parent"]:
            connection.sql(f'FROM "{name}"').write_csv(str(folder / f"{name}.csv"), header=False)
    return folder


def same_generation(bench: Bench, rules: str, parents: Path) -> None:
    def in_duck() -> int:
        with duck.connect() as connection:
            create = "CREATE TABLE parent(a, b) AS FROM read_csv(?, header = false)"
            connection.execute(create, [str(parents)])
            return int(connection.execute(SAME_GENERATION).fetchall()[0][0])

    timings = load_and_count(bench, "same-generation", [parents], rules), best_of(in_duck)
    bench.compare_one(page.RECURSION, "same generation, with loading", "DuckDB", *timings)


def points_to(bench: Bench, rules: str, facts: Path, more_facts: Path) -> None:
    files = [facts / f"{name}.csv" for name in POINTS_TO_FACTS]
    timing = load_and_count(bench, "points-to", files, rules)
    theirs = nemo.time_program(rules, files, "pt")
    bench.compare_one(page.RECURSION, "points-to, with loading", "Nemo", timing, theirs)
    larger = load_and_count(bench, "points-to", [more_facts / file.name for file in files], rules)
    growth = f"{larger.seconds / timing.seconds:.1f} times as long"
    bench.note(page.RECURSION, f"On ten times the facts, the points-to analysis takes {growth}.")


def recursion(bench: Bench) -> None:
    if not bench.folder:
        return thin_rounds(bench)
    closures(bench)
    thin_rounds(bench)
    programs = workloads.queries(bench.public("workloads/analyses.tsv"))
    facts = write_facts(bench, times=1)
    same_generation(bench, programs["same-generation"], facts / "parent.csv")
    points_to(bench, programs["points-to"], facts, write_facts(bench, times=10))
    galen(bench)
