"""What a suite works with: the run's settings, Quadrille's programs, and the results."""

import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import quadrille

from .answers import WrongAnswer
from .page import Table
from .results import Comparison, Results
from .timing import THREADS, Timing


@dataclass(eq=False)
class Bench:
    """One run. Its suites share the files in `work`, so that nothing is made twice."""

    # The public data, if there is any.
    folder: Path | None
    work: Path
    programs: Path
    scale: float
    # The seconds after which a peer's query is cut off.
    timeout: float
    # Those of the suite that is running.
    results: Results = field(default_factory=Results)

    @property
    def settings(self) -> str:
        data = f"{'Public' if self.folder else 'Generated'} data at scale {self.scale:g}"
        return f"{data}, with peers cut off after {self.timeout:g} s."

    def public(self, name: str) -> Path:
        assert self.folder, "this suite needs the public data"
        return self.folder / name

    def scaled(self, rows: int) -> int:
        return max(1000, int(rows * self.scale))

    def database(self, name: str) -> Path:
        return self.work / f"{name}.qdr"

    def build(self, name: str, sources: Any, **options: Any) -> int:
        """Builds a database anew, as `quadrille.build` does. Returns its rows."""
        options |= {"force": True, "threads": THREADS, "progress": False}
        with quadrille.build(self.database(name), sources, **options) as built:
            return sum(relation["rows"] for relation in built.relations().values())

    def load(self, name: str, sources: Any, **options: Any) -> Path:
        """Builds a database, unless there is one of that name."""
        if not self.database(name).exists():
            self.build(name, sources, **options)
        return self.database(name)

    def timer(self, database: Path, task: str, **job: object) -> Any:
        """Runs a task of the timer in benches/src, which times Rust libraries."""
        text = json.dumps({"database": str(database), "task": task, "threads": THREADS, **job})
        return json.loads(subprocess.check_output(self.programs / "timer", input=text, text=True))

    def time_in_rust(
        self, database: Path, task: str, queries: Sequence[str], threads: int = THREADS
    ) -> list[Timing]:
        found = self.timer(database, task, queries=queries, threads=threads)
        return [Timing(*pair) for pair in found]

    def peak_resident(self, *arguments: object) -> int:
        """The most bytes that the command `quadrille` has resident. A child starts with its
        parent's peak, so a small Python process stands between this one and it."""
        measure = (
            "import resource, subprocess, sys;"
            "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
            "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
        )
        command = map(str, [self.programs / "quadrille", *arguments, "--threads", THREADS])
        return 1024 * int(subprocess.check_output([sys.executable, "-S", "-c", measure, *command]))

    def compare(
        self,
        table: Table,
        work: str,
        peer: str,
        names: Iterable[str],
        ours: Iterable[Timing],
        theirs: Iterable[Timing],
    ) -> Comparison:
        """Records a comparison over some queries, once their answers are seen to agree."""
        found = Comparison(table, work, peer, list(names), list(ours), list(theirs))
        for name, a, b in zip(found.names, found.ours, found.theirs, strict=True):
            if b.answer is not None and a.answer != b.answer:
                raise WrongAnswer(f"{work}, {name}: Quadrille has {a.answer}, {peer} {b.answer}")
        self.results.comparisons.append(found)
        print(*found.cells(), sep=" | ", flush=True)
        return found

    def compare_one(self, table: Table, work: str, peer: str, ours: Timing, theirs: Timing) -> None:
        self.compare(table, work, peer, [work], [ours], [theirs])

    def record(self, table: Table, *cells: str) -> None:
        """Records a row of a table that is not one of comparisons."""
        self.results.rows.append((table, list(cells)))
        print(*cells, sep=" | ", flush=True)

    def note(self, table: Table, sentence: str) -> None:
        """Records a figure that the page gives in the text beside a table."""
        self.results.notes.append((table, sentence))
        print(sentence, flush=True)
