"""Ladybug."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import ladybug
import numpy as np
import pyarrow as pa
import pyarrow.parquet

from ..graphs import Graph, table
from ..patterns import Pattern
from ..timing import THREADS, Timing, best_of


@contextmanager
def with_graph(graph: Graph) -> Iterator[ladybug.Connection]:
    """Bulk-loads the nodes `v`, the edges `e`, and the ascending edges `up`."""
    edges = graph.edges()
    tables = [
        (
            "v",
            "NODE TABLE v(id INT32 PRIMARY KEY)",
            pa.table({"id": np.unique(edges).astype("i4")}),
        ),
        ("e", "REL TABLE e(FROM v TO v)", table(edges)),
        ("up", "REL TABLE up(FROM v TO v)", table(edges[edges[:, 0] < edges[:, 1]])),
    ]
    with (
        tempfile.TemporaryDirectory(dir=graph.parquet.parent) as folder,
        closing(ladybug.Database(f"{folder}/graph", max_num_threads=THREADS)) as database,
        closing(ladybug.Connection(database, num_threads=THREADS)) as connection,
    ):
        for name, definition, rows in tables:
            parquet = Path(folder, f"{name}.parquet")
            pyarrow.parquet.write_table(rows, parquet)
            connection.execute(f"CREATE {definition}")
            connection.execute(f"COPY {name} FROM {str(parquet)!r}")
        yield connection


def time_count(timeout: float, connection: ladybug.Connection, pattern: Pattern) -> Timing:
    cypher = pattern.cypher()

    def run() -> int | None:
        try:
            return int(connection.execute(cypher).get_next()[0])
        except RuntimeError as error:
            if "Interrupted" in str(error) or "Buffer manager" in str(error):
                return None
            raise

    connection.set_query_timeout(math.ceil(timeout * 1000))
    return best_of(run)
