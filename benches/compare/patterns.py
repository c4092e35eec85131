"""Graph patterns in the rule language, and the same in SQL and Cypher."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from . import workloads


@dataclass(frozen=True)
class Pattern:
    """Binary atoms, then `<` between variables."""

    name: str
    text: str
    graph: str = ""

    @property
    def atoms(self) -> list[tuple[str, str, str]]:
        return re.findall(r"(\w+)\((\w+), (\w+)\)", self.text)

    @property
    def less(self) -> list[tuple[str, str]]:
        return re.findall(r"(\w+) < (\w+)", self.text)

    def sql(self, select: str | None = None) -> str:
        """Selects all variables, unless something else is to be selected."""
        columns: dict[str, str] = {}
        tables, conditions = [], []
        for index, (relation, *variables) in enumerate(self.atoms):
            tables.append(f"{relation} t{index}")
            for variable, column in zip(variables, "ab", strict=True):
                here = f"t{index}.{column}"
                if columns.setdefault(variable, here) != here:
                    conditions.append(f"{columns[variable]} = {here}")
        conditions += [f"{columns[a]} < {columns[b]}" for a, b in self.less]
        listed = select or ", ".join(columns.values())
        return f"SELECT {listed} FROM {', '.join(tables)} WHERE {' AND '.join(conditions)}"

    def cypher(self) -> str:
        """An edge that must ascend is taken from the table `up`, which holds only those. Comparing
        the ids in the query instead would keep Ladybug from multiplying along paths."""
        ends = [(a, b) for _, a, b in self.atoms]
        edges = [f"({a}:v)-[:{'up' if (a, b) in self.less else 'e'}]->({b}:v)" for a, b in ends]
        less = " AND ".join(f"{a}.id < {b}.id" for a, b in self.less if (a, b) not in ends)
        return f"MATCH {', '.join(edges)} {'WHERE ' + less if less else ''} RETURN count(*)"


def read(path: Path) -> list[Pattern]:
    rows = workloads.read(path)
    return [Pattern(row["name"], row["query"], row.get("graph", "")) for row in rows]


def texts(patterns: Iterable[Pattern]) -> list[str]:
    return [pattern.text for pattern in patterns]


def names(patterns: Iterable[Pattern]) -> list[str]:
    return [pattern.name for pattern in patterns]


def of_edges(name: str, edges: str, less: str = "") -> Pattern:
    """A pattern on `e` from pairs of letters, such as `ab bc ac`."""
    parts = [f"e({a}, {b})" for a, b in map(tuple, edges.split())]
    parts += [f"{a} < {b}" for a, b in map(tuple, less.split())]
    return Pattern(name, ", ".join(parts))


TRIANGLE = of_edges("triangle", "ab bc ac", "ab bc")
# "The first rows" of a pattern are so many.
FIRST_ROWS = 1000

# For generated graphs. The suite `graphs` looks for `triangle` and `path` in their names.
GRAPH_SHAPES = [
    ("triangle", "ab bc ac", "ab bc"),
    ("cycle3", "ab bc ca", ""),
    ("clique4", "ab ac ad bc bd cd", "ab bc cd"),
    ("cycle4", "ab bc cd ad", "ab bc cd"),
    ("path3", "ab bc cd", "ab bc cd"),
]

# Shapes that no workload has, to look for cliffs.
FRESH_SHAPES = [
    ("directed-square", "ab bc cd da", ""),
    ("butterfly", "ab ac db dc", "ad bc"),
    ("bowtie", "ab bc ac cd de ce", "ab de"),
    ("tailed-triangle", "ab bc ca cd", ""),
    ("pentagon", "ab bc cd de ae", "ab bc cd de"),
    ("house", "ab bc cd ad ae be", "ab cd"),
    ("open-wedge", "ab bc", "ac"),
    ("fan-in", "ax bx cx", "ab bc"),
    ("mutual-path", "ab ba bc cb", ""),
    ("path4", "ab bc cd de", ""),
]
