"""The tables and the chart of a run, as docs/benchmarks.md has them."""

import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from .page import SECTIONS, Table
from .results import Comparison, Results


def order(table: Table) -> tuple[int, int]:
    return SECTIONS.index(table.section), table.place


def line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def losses(comparison: Comparison) -> str:
    lost, queries = sum(ratio < 1 for ratio in comparison.ratios), len(comparison.names)
    return f"Quadrille loses {lost} of {queries} to {comparison.peer}: {comparison.work}."


def sections(suites: Iterable[Results]) -> Iterator[str]:
    """The paragraphs of each section: its tables, each followed by the figures for its text."""
    rows, notes = defaultdict(list), defaultdict(list)
    for results in suites:
        for comparison in results.comparisons:
            rows[comparison.table].append(comparison.cells())
            if len(comparison.names) > 1 and min(comparison.ratios) < 1:
                notes[comparison.table].append(losses(comparison))
        for table, cells in results.rows:
            rows[table].append(cells)
        for table, sentence in results.notes:
            notes[table].append(sentence)
    section = None
    for table in sorted(rows | notes, key=order):
        if table.section != section:
            section = table.section
            yield f"## {section}"
        if rows[table]:
            yield "\n".join(map(line, [[table.header], [table.alignment], *rows[table]]))
        if notes[table]:
            yield "\n".join(f"- {sentence}" for sentence in notes[table])


def setups(suites: Mapping[str, Results]) -> Iterator[str]:
    """A paragraph for each machine and settings, with their suites. A whole run has one."""
    taken = defaultdict(list)
    for name, results in suites.items():
        taken[f"{results.machine} {results.settings}"].append(f"`{name}` {results.seconds:.0f}")
    for setup, seconds in taken.items():
        yield f"{setup} The seconds of its suites: {', '.join(seconds)}."


def tick(times_faster: float, _place: int | None) -> str:
    times = round(max(times_faster, 1 / times_faster))
    return f"{times:,}×\n{'faster' if times_faster > 1 else 'slower'}" if times > 1 else "as fast"


def chart(comparisons: list[Comparison], path: Path) -> None:
    figure = Figure(figsize=(10, 0.9 + 0.27 * len(comparisons)), layout="constrained")
    axes = figure.subplots()
    for place, comparison in enumerate(comparisons):
        ratios = comparison.ratios
        mean = statistics.geometric_mean(ratios)
        colour = "#1f6fb2" if mean >= 1 else "#c8501e"
        axes.plot([min(ratios), max(ratios)], [place, place], color=colour, alpha=0.35, linewidth=4)
        axes.plot(mean, place, "o", color=colour)
    axes.set_yticks(range(len(comparisons)), [f"{c.work} / {c.peer}" for c in comparisons])
    axes.tick_params(labelsize=8)
    axes.invert_yaxis()
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(FuncFormatter(tick))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.axvline(1, color="black", linewidth=0.8)
    axes.grid(axis="x", alpha=0.3)
    axes.set_xlabel("Quadrille beside each peer: geometric mean, and worst to best query")
    figure.savefig(path, dpi=110, metadata={"Software": None})


def write(suites: Mapping[str, Results], folder: Path) -> None:
    paragraphs = ["# Benchmarks", *setups(suites), *sections(suites.values())]
    (folder / "results.md").write_text("\n\n".join(paragraphs) + "\n")
    comparisons = [found for results in suites.values() for found in results.comparisons]
    if comparisons:
        chart(sorted(comparisons, key=lambda found: order(found.table)), folder / "benchmarks.png")
