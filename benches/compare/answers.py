"""Whether two engines give the same rows."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute

# Sums of floats depend on the order in which they are added.
TOLERANCE = 1e-9


class WrongAnswer(Exception):
    """Two answers differ that should not."""


def sum_of_cells(batches: Iterable[pa.RecordBatch]) -> int:
    """Reads all of an answer of integers that may be too large to keep."""
    columns = (column for batch in batches for column in batch.columns)
    return sum(pyarrow.compute.sum(column, min_count=0).as_py() for column in columns)


def plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """As text or as floats, since the engines give one value in different types."""
    if pa.types.is_string(column.type):
        return column
    if pa.types.is_temporal(column.type):
        column = column.cast(pa.timestamp("us")).cast(pa.int64())
    return column.cast(pa.float64(), safe=False)


def in_order(table: pa.Table, order: list[int]) -> pa.Table:
    """Its plain columns in that `order`, with the rows sorted."""
    ordered = pa.table({str(place): plain(table.column(place)) for place in order})
    return ordered.sort_by([(name, "ascending") for name in ordered.column_names])


def same_cells(first: pa.ChunkedArray, second: pa.ChunkedArray) -> bool:
    if pa.types.is_string(first.type):
        return bool(first.equals(second))
    return np.allclose(first.to_numpy(), second.to_numpy(), TOLERANCE, 0, equal_nan=True)


def same_rows(ours: pa.Table, theirs: pa.Table) -> bool:
    """Whether they have the same rows, in any order."""
    if ours.shape != theirs.shape:
        return False
    # Floats that differ within the tolerance must not decide which rows are paired.
    is_float = [
        pa.types.is_floating(a) or pa.types.is_floating(b)
        for a, b in zip(ours.schema.types, theirs.schema.types, strict=True)
    ]
    order = sorted(range(ours.num_columns), key=is_float.__getitem__)
    return all(map(same_cells, in_order(ours, order).columns, in_order(theirs, order).columns))
