"""Frames of pandas, on their way in and out."""

from typing import Any


def with_index(frame: Any) -> object:
    """A frame with its index as columns, unless that only numbers its rows or is there already."""
    index = frame.index
    if index.names == [None] and (index.dtype.kind in "iu" or not len(index)):
        return frame.reset_index(drop=True)
    copies = [
        level
        for place, level in enumerate(index.names)
        if level in frame.columns and frame[level].array.equals(index.get_level_values(place).array)
    ]
    return frame.drop(columns=copies).reset_index()


def to_pandas(table: Any) -> Any:
    """The frame of a pyarrow table. Numbers and booleans that NumPy cannot hold, because of their
    nulls or their digits, get a nullable type of pandas."""
    import pandas
    import pyarrow

    nullable = {
        pyarrow.int64(): pandas.Int64Dtype(),
        pyarrow.uint64(): pandas.UInt64Dtype(),
        pyarrow.bool_(): pandas.BooleanDtype(),
    }
    frame = table.to_pandas(
        types_mapper=lambda kind: (
            pandas.ArrowDtype(kind) if pyarrow.types.is_decimal(kind) else None
        )
    )
    for place, column in enumerate(table.columns):
        if column.null_count and column.type in nullable:
            frame.isetitem(place, nullable[column.type].__from_arrow__(column))
    return frame
