"""The suite of recursive programs, beside DuckDB, Nemo and the same programs compiled by Ascent."""

import json
import re
from functools import partial
from pathlib import Path

import nmo_python

import quadrille

from . import peers
from .harness import THREADS, Bench, Timing, best_of

SMALL_MEMORY = 16 << 20


def count(database: quadrille.Database, text: str, memory: int | None = None) -> int:
    return database.query(text, threads=THREADS, memory=memory).count()


def compiled(bench: Bench, database: Path, rules: str) -> Timing:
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


def closures(bench: Bench, folder: Path) -> None:
    lines = (folder / "workloads/recursion.tsv").read_text().splitlines()[1:]
    names, _, programs, statements = zip(*(line.split("\t") for line in lines), strict=True)
    used = sorted(set(re.findall(r"P\d+", " ".join(programs))))
    path = bench.load("wikidata", folder / "data/wikidata")
    database = quadrille.open(path)
    with peers.duck() as duck:
        for name in used:
            rows = peers.read_tsv([folder / f"data/wikidata/{name}.tsv.zst"])
            duck.execute(f"CREATE TABLE {name} AS SELECT a AS c0, b AS c1 FROM {rows} ORDER BY ALL")
        timings = [
            (
                peers.time_duck(bench, duck, f"SELECT count(*) FROM ({sql})"),
                best_of(partial(count, database, rules)),
                best_of(partial(count, database, sql)),
                best_of(partial(count, database, sql, SMALL_MEMORY)),
                compiled(bench, path, rules),
            )
            for rules, sql in zip(programs, statements, strict=True)
        ]
    theirs, as_rules, as_sql, in_little, limit = zip(*timings, strict=True)
    bench.compare("recursion, as rules", "DuckDB", names, as_rules, theirs)
    bench.compare("recursion, as SQL", "DuckDB", names, as_sql, theirs)
    bench.compare("recursion, as SQL in 16 MiB", "DuckDB", names, in_little, theirs)
    bench.compare("recursion, as rules", "Ascent", names, as_rules, limit)


def for_nemo(rules: str, files: list[Path]) -> str:
    """The same program in Nemo's syntax, where variables are marked and IRIs are not quoted."""
    rules = re.sub(r"//\s.*", "", rules)
    rules = re.sub(r"(?<=[(,])\s*([a-z]\w*)(?=[,)])", r"?\1", rules).replace('"', "")
    imports = (
        f"@import {own.name.split('.')[0]} :- csv{{resource={json.dumps(str(own))}}} ."
        for own in files
    )
    return "\n".join([*imports, rules, "@output answer ."])


def galen(bench: Bench, folder: Path) -> None:
    rules, data = (folder / "workloads/galen.rules").read_text(), folder / "data/galen"

    def load_and_count() -> int:
        (bench.work / "galen.qdr").unlink(missing_ok=True)
        return count(quadrille.open(bench.load("galen", data, "--no-header")), rules)

    engines = []

    def reason() -> int:
        program = nmo_python.load_string(for_nemo(rules, sorted(data.iterdir())))
        engines.append(nmo_python.NemoEngine(program))
        engines[-1].reason()
        return 0

    ours, seconds = best_of(load_and_count), best_of(reason).seconds
    # Nemo's rows are counted in Python, which is not timed.
    theirs = Timing(sum(1 for _ in engines[-1].result("answer")), seconds)
    bench.compare("GALEN, with loading", "Nemo", ["galen"], [ours], [theirs])
    path = bench.work / "galen.qdr"
    limit = Timing(*bench.timer(path, "compiled", program="galen"))
    alone = best_of(partial(count, quadrille.open(path), rules))
    bench.compare("GALEN, without loading", "Ascent", ["galen"], [alone], [limit])


def recursion(bench: Bench) -> None:
    if bench.folder:
        closures(bench, bench.folder)
        galen(bench, bench.folder)
