"""Files of queries: tab-separated, with a header and no quoting."""

import csv
from pathlib import Path

# The project's queries. Those that are called fresh were written after the engine had been tuned.
QUERIES = Path(__file__).parent.parent / "queries"


def read(path: Path) -> list[dict[str, str]]:
    with path.open() as file:
        return list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))


def queries(path: Path, column: str = "query") -> dict[str, str]:
    """The query of each name."""
    return {row["name"]: row[column] for row in read(path)}
