"""Runs Quadrille beside its peers, and writes the tables and the chart of docs/benchmarks.md."""

import argparse
import shutil
import signal
import sys
import traceback
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import quadrille

from . import machine, report
from .bench import Bench
from .results import Results
from .suites import (
    cold,
    joins,
    loading,
    lockstep,
    lookups,
    recursion,
    remote,
    sharding,
    sparql,
    storage,
    tables,
)
from .timing import timed

# In the order of their rows on the page.
SUITES = {
    "wikidata": joins.wikidata,
    "graphs": joins.small_graphs,
    "large-graphs": joins.large_graphs,
    "tpch": joins.tpch_keys,
    "fresh": joins.fresh_shapes,
    "scaling": joins.scaling,
    "lookups": lookups.edges,
    "storage": storage.storage,
    "accounts": lookups.accounts,
    "stores": lookups.stores,
    "tables": tables.tpch,
    "ten-times": tables.tpch_ten_times,
    "analytics": tables.graph_analytics,
    "repeats": tables.repeated_edges,
    "tpcds": tables.tpcds,
    "shop": tables.shop,
    "windows": tables.windows,
    "schemas": tables.made_up_schemas,
    "other-keys": tables.tpch_on_other_keys,
    "yeast": joins.yeast,
    "recursion": recursion.recursion,
    "sparql": sparql.sparql,
    "lockstep": lockstep.lockstep,
    "probes": lockstep.probes,
    "loading": loading.loading,
    "sharding": sharding.sharding,
    # These come last, since their billion edges fill the disk and the page cache.
    "cold": cold.cold,
    "remote": remote.remote,
    "remote-billion": remote.remote_billion,
}
NEED_PUBLIC_DATA = {
    *("accounts", "ten-times", "analytics", "repeats", "tpcds"),
    *("shop", "windows", "schemas", "other-keys", "yeast"),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument(
        "folder",
        nargs="?",
        type=Path,
        help="the folder with data/ and workloads/; without it, all data is generated",
    )
    parser.add_argument(
        "--only",
        nargs="+",
        choices=SUITES,
        metavar="SUITE",
        help=f"run these, and keep the results of the others: {', '.join(SUITES)}",
    )
    parser.add_argument("--resume", action="store_true", help="skip the suites that have results")
    parser.add_argument("--scale", type=float, help="of generated data: 1 with a folder, else 0.02")
    parser.add_argument("--timeout", type=float, default=3, help="seconds for a peer's query")
    parser.add_argument("--build", type=Path, required=True, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.folder and not (arguments.folder / "workloads").is_dir():
        parser.error(f"{arguments.folder} has no folder `workloads`")
    if not arguments.folder and (needy := NEED_PUBLIC_DATA.intersection(arguments.only or ())):
        parser.error(f"without the folder of public data there is no {', '.join(sorted(needy))}")
    return arguments


def results_file(out: Path, suite: str) -> Path:
    return out / f"suites/{suite}.json"


def read_results(out: Path) -> dict[str, Results]:
    files = {suite: results_file(out, suite) for suite in SUITES}
    return {suite: Results.read(file) for suite, file in files.items() if file.exists()}


def run(bench: Bench, suites: Sequence[str], out: Path) -> list[str]:
    """Runs some suites, and reports after each. Returns those that failed."""
    described, failed = machine.describe(bench), []
    print(described, bench.settings, flush=True)
    for suite in suites:
        results_file(out, suite).unlink(missing_ok=True)
    for suite in suites:
        print(f"\n== {suite}", flush=True)
        bench.results = Results(described, bench.settings)
        try:
            _, bench.results.seconds = timed(partial(SUITES[suite], bench))
        except Exception:
            traceback.print_exc()
            failed.append(suite)
        else:
            bench.results.write(results_file(out, suite))
            print(f"The suite {suite} took {bench.results.seconds:.0f} s.", flush=True)
        report.write(read_results(out), out)
    return failed


def main() -> None:
    arguments = parse_arguments()
    folder, build = arguments.folder and arguments.folder.resolve(), arguments.build.resolve()
    out, scale = build / "bench", arguments.scale or (1 if folder else 0.02)
    bench = Bench(folder, out / "work", build / "release", scale, arguments.timeout)
    suites = arguments.only or [name for name in SUITES if folder or name not in NEED_PUBLIC_DATA]
    if arguments.resume:
        done = {name for name, kept in read_results(out).items() if kept.settings == bench.settings}
        suites = [name for name in suites if name not in done]
    elif not arguments.only:
        shutil.rmtree(out / "suites", ignore_errors=True)

    # A run that was killed may have left files half written.
    shutil.rmtree(bench.work, ignore_errors=True)
    for needed in (bench.work, out / "suites"):
        needed.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", quadrille.LoadWarning)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        failed = run(bench, suites, out)
    except KeyboardInterrupt:
        sys.exit("\nInterrupted. With --resume, the same command runs the suites that are left.")
    finally:
        shutil.rmtree(bench.work)
    if failed:
        sys.exit(f"\nThese suites failed, and --resume runs them again: {', '.join(failed)}.")
    print(f"\nNo two answers differ. The tables, the chart and every time are in {out}.")


main()
