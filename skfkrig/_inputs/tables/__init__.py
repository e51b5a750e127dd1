"""Arrays, and tables of pandas, polars and pyarrow, as lists of columns and back.

- `reading`, `writing`: from the user's kind of table to a `Table`, and back.
- `settings`: new rows that come as a dict, or as a list of dicts.
- `frames`: what differs between the three libraries.
- `columns`, `labels`, `times`: the values in one column: numbers, categories, dates and durations.
- `features`, `headers`: the column names of X and of y, and the check of new ones against them.
- `coordinates`: xarray's objects, with their runs first and their coordinates as a header.
- `entry_checks`: signs that tables were saved, read or joined wrongly.
"""

from .columns import REAL_KINDS, as_objects, missing, numbers, read_column, stack
from .features import read_features
from .frames import header_of, is_frame, library_asked_for, library_of, take_rows, to_frame
from .labels import holds_labels, labels_of, level_codes, sorted_levels
from .reading import Table, columns_of_frame, default_names, read_rows, read_table
from .writing import for_users, frame_like, in_library, rows_of_table, to_array

__all__ = [
    "REAL_KINDS",
    "Table",
    "as_objects",
    "columns_of_frame",
    "default_names",
    "for_users",
    "frame_like",
    "header_of",
    "holds_labels",
    "in_library",
    "is_frame",
    "labels_of",
    "level_codes",
    "library_asked_for",
    "library_of",
    "missing",
    "numbers",
    "read_column",
    "read_features",
    "read_rows",
    "read_table",
    "rows_of_table",
    "sorted_levels",
    "stack",
    "take_rows",
    "to_array",
    "to_frame",
]
