"""What a suite has measured. It is kept as JSON, so that an interrupted run can go on."""

import json
import statistics
from dataclasses import asdict, dataclass, field
from pathlib import Path

from .page import Table
from .spelling import duration, ratio
from .timing import Timing, mean_seconds


@dataclass(frozen=True)
class Comparison:
    """Quadrille against one peer, over some named queries."""

    table: Table
    work: str
    peer: str
    names: list[str]
    ours: list[Timing]
    theirs: list[Timing]

    @property
    def ratios(self) -> list[float]:
        """How many times faster Quadrille is on each query."""
        return [b.seconds / a.seconds for a, b in zip(self.ours, self.theirs, strict=True)]

    def cells(self) -> list[str]:
        ratios, is_cut_off = self.ratios, [timing.answer is None for timing in self.theirs]
        mean = ratio(statistics.geometric_mean(ratios), is_cut_off=any(is_cut_off))
        worst, name, is_bound = min(zip(ratios, self.names, is_cut_off, strict=True))
        return [
            self.work,
            self.peer,
            duration(mean_seconds(self.ours)),
            duration(mean_seconds(self.theirs)),
            f"{mean} ({sum(is_cut_off)} cut off)" if any(is_cut_off) else mean,
            f"{ratio(worst, is_cut_off=is_bound)} ({name})" if len(ratios) > 1 else "",
        ]


@dataclass
class Results:
    """A suite's comparisons, its rows of other tables, and its notes on a table, as sentences."""

    # The processor, the peers' versions and Quadrille's build.
    machine: str = ""
    # The data, its scale and the timeout.
    settings: str = ""
    seconds: float = 0
    comparisons: list[Comparison] = field(default_factory=list)
    rows: list[tuple[Table, list[str]]] = field(default_factory=list)
    notes: list[tuple[Table, str]] = field(default_factory=list)

    def write(self, path: Path) -> None:
        unfinished = path.with_suffix(".unfinished")
        unfinished.write_text(json.dumps(asdict(self)))
        unfinished.replace(path)

    @staticmethod
    def read(path: Path) -> "Results":
        kept = json.loads(path.read_text())
        comparisons = [
            Comparison(
                Table(**fields["table"]),
                fields["work"],
                fields["peer"],
                fields["names"],
                [Timing(**timing) for timing in fields["ours"]],
                [Timing(**timing) for timing in fields["theirs"]],
            )
            for fields in kept["comparisons"]
        ]
        rows = [(Table(**table), cells) for table, cells in kept["rows"]]
        notes = [(Table(**table), sentence) for table, sentence in kept["notes"]]
        return Results(kept["machine"], kept["settings"], kept["seconds"], comparisons, rows, notes)
