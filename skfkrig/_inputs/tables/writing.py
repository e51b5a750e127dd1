"""Columns handed back as the user's kind of array or table."""

from typing import Any

import numpy as np

from ..._core.linalg import Array
from .columns import NUMBER_KINDS, missing
from .frames import has_index, library_at_hand, library_of, to_frame
from .reading import Table


def to_array(columns: list[Array]) -> Array:
    """Return a 2-D array of floats, or of objects if any column holds labels; NaN is missing."""
    if all(column.dtype.kind in NUMBER_KINDS for column in columns):
        return np.column_stack(columns).astype(float)
    array = np.empty((len(columns[0]), len(columns)), dtype=object)
    for index, column in enumerate(columns):
        array[:, index] = column
        array[missing(column), index] = np.nan
    return array


def in_library(columns: list[Array], names: list[Any], library: str | None) -> Any:
    """Return a library's table, or with no library an array."""
    return to_array(columns) if library is None else to_frame(columns, names, library)


def frame_like(X: Any, columns: dict[str, Array]) -> Any:
    """Return named columns as a table of X's library, with X's index if it has one.

    If X is no table they become a pandas DataFrame, or without pandas stay a dict.
    """
    library = library_at_hand(library_of(X))
    if library is None:
        return columns
    frame = to_frame(list(columns.values()), list(columns), library)
    return frame.set_axis(X.index) if has_index(X) else frame


def for_users(table: Table) -> Any:
    """Return named columns in the library they came in, else in pandas; or else an array."""
    library = library_at_hand(table.library)
    return in_library(table.columns, table.names, library if table.has_names else None)


def rows_of_table(table: Table) -> list[Any]:
    """Return rows as a simulator takes them: dicts if the columns have names, else arrays."""
    if not table.has_names:
        return list(to_array(table.columns))
    columns = []
    for column in table.columns:
        columns.append([np.nan if value is None else value for value in column.tolist()])
    rows = zip(*columns, strict=True)
    return [dict(zip(table.names, row, strict=True)) for row in rows]
