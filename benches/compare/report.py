"""The table and the chart of a run."""

import json
import os
import platform
import re
import statistics
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path

from matplotlib.figure import Figure

from .harness import Bench, Comparison, mean_seconds


def duration(seconds: float) -> str:
    unit, factor = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{seconds * factor:.3g} {unit}"


def ratio(value: float) -> str:
    return f"{value:.0f}" if value >= 20 else f"{value:.1f}" if value >= 2 else f"{value:.2f}"


def row(comparison: Comparison) -> str:
    worst, name = min(zip(comparison.ratios, comparison.names, strict=True))
    mean = ratio(statistics.geometric_mean(comparison.ratios))
    cells = [
        comparison.work,
        comparison.peer,
        duration(mean_seconds(comparison.ours)),
        duration(mean_seconds(comparison.theirs)),
        f"≥ {mean} ({comparison.cut_off} cut off)" if comparison.cut_off else mean,
        f"{ratio(worst)} ({name})" if len(comparison.names) > 1 else "",
    ]
    return f"| {' | '.join(cells)} |"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor()
    peers = f"DuckDB {version('duckdb')}, Ladybug {version('ladybug')}"
    return f"{os.cpu_count()} cores of {processor}, {platform.system()}; {peers}."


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
    axes.axvline(1, color="black", linewidth=0.8)
    axes.grid(axis="x", alpha=0.3)
    axes.set_xlabel("times faster: geometric mean, and worst to best query")
    figure.savefig(path, dpi=110, metadata={"Software": None})


def write(bench: Bench, folder: Path) -> None:
    lines = [machine(), "", "| work | against | Quadrille | the other | times faster | worst |"]
    lines += ["| --- | --- | ---: | ---: | ---: | --- |", *map(row, bench.comparisons)]
    lines += ["", "| figure | measured |", "| --- | --- |"]
    lines += [f"| {what} | {figure} |" for what, figure in bench.figures]
    (folder / "results.md").write_text("\n".join(lines) + "\n")
    (folder / "results.json").write_text(json.dumps(list(map(asdict, bench.comparisons))))
    chart(bench.comparisons, folder / "benchmarks.png")
