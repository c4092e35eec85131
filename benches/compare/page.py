"""The sections and tables of docs/benchmarks.md."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

SECTIONS = [
    "Joins",
    "Lookups",
    "Whole tables and graphs",
    "Joins that are not on keys",
    "Recursion",
    "SPARQL",
    "A cold disk",
    "A remote file",
    "Lockstep and cursors",
    "Size, memory and pages",
    "Loading at scale",
    "Sharding",
]


@dataclass(frozen=True)
class Table:
    """The table at some `place` in a section. The default is one of comparisons."""

    section: str
    place: int = 0
    header: str = "work | against | Quadrille | the other | Quadrille is | at worst"
    alignment: str = "--- | --- | ---: | ---: | ---: | ---"

    def with_columns(self, names: Iterable[object]) -> "Table":
        """With more columns of figures."""
        added = [f" | {name}" for name in names]
        alignment = self.alignment + " | ---:" * len(added)
        return replace(self, header=self.header + "".join(added), alignment=alignment)


JOINS = Table("Joins")
LOOKUPS = Table("Lookups")
STATEMENTS_AND_STORES = Table("Lookups", 1)
WHOLE_TABLES = Table("Whole tables and graphs")
NOT_ON_KEYS = Table("Joins that are not on keys")
RECURSION = Table("Recursion")
SPARQL = Table("SPARQL")
TRIPLE_BYTES = Table("SPARQL", 1, "bytes a triple", "---").with_columns(
    ["Quadrille", "Oxigraph on disk"]
)
UNKNOWN_PREDICATE = Table("SPARQL", 2, "triples", "---")
COLD = Table("A cold disk", 0, "query | Quadrille | DuckDB | SQLite", "--- | --- | --- | ---")
REMOTE = Table("A remote file", 0, "query", "---").with_columns(
    ["Quadrille: round trips", "MiB", "requests", "Polars: round trips", "MiB", "requests"]
)
LOCKSTEP = Table("Lockstep and cursors")
CURSOR_STEPS = Table("Lockstep and cursors", 1, "rows", "---")
SIZES = Table("Size, memory and pages", 0, "figure | measured", "--- | ---")
LOADING = Table("Loading at scale")
LARGE_LOADS = Table("Loading at scale", 1, "rows", "---").with_columns(
    ["budget", "seconds", "peak resident"]
)
SHARDING = Table("Sharding", 0, "graph and query | measure", "--- | ---")
