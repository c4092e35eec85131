"""What every suite shares: timing, the two Rust programs, and the results."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .spelling import duration, ratio

THREADS = 2
# As in the timer: repeat until the runs have taken this long together, up to MAX_RUNS.
ENOUGH_SECONDS = 1.0
MAX_RUNS = 5


@dataclass(frozen=True)
class Timing:
    """An answer and its least time. A peer that was cut off has no answer."""

    answer: int | None
    seconds: float


@dataclass(frozen=True)
class Comparison:
    """Quadrille against one peer, over some queries."""

    work: str
    peer: str
    names: Sequence[str]
    ours: Sequence[Timing]
    theirs: Sequence[Timing]

    @property
    def ratios(self) -> list[float]:
        """How many times faster Quadrille is on each query."""
        return [b.seconds / a.seconds for a, b in zip(self.ours, self.theirs, strict=True)]

    @property
    def cut_off(self) -> int:
        return sum(timing.answer is None for timing in self.theirs)

    def spell_mean(self) -> str:
        mean = ratio(statistics.geometric_mean(self.ratios), is_cut_off=self.cut_off > 0)
        return f"{mean} ({self.cut_off} cut off)" if self.cut_off else mean

    def spell_worst(self) -> str:
        worst = min(self.ratios)
        place = self.ratios.index(worst)
        is_cut_off = self.theirs[place].answer is None
        return f"{ratio(worst, is_cut_off=is_cut_off)} ({self.names[place]})"


def mean_seconds(timings: Sequence[Timing]) -> float:
    return statistics.geometric_mean(timing.seconds for timing in timings)


def best_of(run: Callable[[], int | None]) -> Timing:
    began, least = time.perf_counter(), float("inf")
    for _ in range(MAX_RUNS):
        started = time.perf_counter()
        answer = run()
        least = min(least, time.perf_counter() - started)
        if answer is None or time.perf_counter() - began > ENOUGH_SECONDS:
            break
    return Timing(answer, least)


@dataclass
class Bench:
    """One run of the comparison."""

    folder: Path | None
    work: Path
    programs: Path
    scale: float
    timeout: float
    comparisons: list[Comparison] = field(default_factory=list)
    figures: list[tuple[str, str]] = field(default_factory=list)

    def scaled(self, rows: int) -> int:
        return max(1000, int(rows * self.scale))

    def command(self, *arguments: object) -> list[str]:
        return [str(self.programs / "quadrille"), *map(str, arguments)]

    def load(self, name: str, *arguments: object) -> Path:
        """Builds a database with the command, unless it has been built."""
        path = self.work / f"{name}.qdr"
        if not path.exists():
            load = self.command("load", path, "--quiet", "--threads", THREADS, *arguments)
            subprocess.run(load, check=True)
        return path

    def timer(self, database: Path, task: str, **job: object) -> Any:
        text = json.dumps({"database": str(database), "task": task, "threads": THREADS, **job})
        done = subprocess.run(
            [self.programs / "timer"], input=text, text=True, stdout=subprocess.PIPE, check=True
        )
        return json.loads(done.stdout)

    def time(self, database: Path, task: str, queries: Sequence[str], **job: int) -> list[Timing]:
        return [Timing(*pair) for pair in self.timer(database, task, queries=queries, **job)]

    def peak_resident(self, command: Sequence[str]) -> int:
        """The most bytes that `command` has resident. A child starts with its parent's peak, so
        a small Python process stands between this one and it."""
        measure = (
            "import resource, subprocess, sys;"
            "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        peak = int(subprocess.check_output([sys.executable, "-S", "-c", measure, *command]))
        return peak if sys.platform == "darwin" else peak * 1024

    def compare(
        self,
        work: str,
        peer: str,
        names: Sequence[str],
        ours: Sequence[Timing],
        theirs: Sequence[Timing],
    ) -> None:
        """Records a comparison, once its answers are seen to agree."""
        for name, a, b in zip(names, ours, theirs, strict=True):
            if b.answer is not None and a.answer != b.answer:
                raise SystemExit(f"{work}, {name}: Quadrille has {a.answer}, {peer} {b.answer}")
        comparison = Comparison(work, peer, names, ours, theirs)
        self.comparisons.append(comparison)
        ratios = f"{comparison.spell_mean()}, at worst {comparison.spell_worst()}"
        times = f"{duration(mean_seconds(ours))} against {duration(mean_seconds(theirs))}"
        print(f"{work} / {peer}: {ratios}; {times}", flush=True)

    def note(self, what: str, figure: str) -> None:
        self.figures.append((what, figure))
        print(f"{what}: {figure}", flush=True)
