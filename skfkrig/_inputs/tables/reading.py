"""Users' arrays and tables as lists of columns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from operator import length_hint
from typing import Any

import numpy as np
from sklearn.utils import check_array

from ..._core.linalg import Array
from ..checks import listed
from .columns import (
    REAL_KINDS,
    numbers_or_labels,
    read_column,
    unmasked,
)
from .frames import (
    has_index,
    header_of,
    is_for_labels,
    is_frame,
    library_of,
    refuse_lazy,
    series_of,
    values_of,
)
from .times import TIME_KINDS

_TEXT_KINDS = "US"

# pandas is slow to hand out columns one by one, but may copy them to hand out all at once.
_LARGEST_COPIED_FRAME = 2**16  # cells


@dataclass(frozen=True)
class Table:
    """Columns that are numeric, or object arrays with None where a value is missing."""

    columns: list[Array]
    names: list[str]
    labelled: list[bool]  # the dtype says that these are labels: category or bool
    has_names: bool = False  # the names are the user's own, and not x0, x1, ...
    library: str | None = None  # "pandas", "polars" or "pyarrow", if it came as a table of theirs

    def __len__(self) -> int:
        return len(self.columns[0])


def default_names(count: int) -> list[str]:
    """Return x0, x1, ..., as scikit-learn names unnamed columns."""
    return list(_default_names(count))


@lru_cache
def _default_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{index}" for index in range(count))


def read_table(X: Any, argument: str = "X", min_rows: int = 1) -> Table:
    """Return a table's columns, copying no long ones that are already numeric.

    `argument` is the table's name in messages.
    """
    if isinstance(X, Table):
        return X
    if _is_numeric_matrix(X, min_rows):
        return _read_matrix(X)
    # A frame that is too small goes on, to be refused in scikit-learn's words.
    if is_frame(X) and X.shape[0] >= min_rows and X.shape[1] > 0:
        return _read_frame(X)
    refuse_lazy(X, argument)
    refuse_no_columns(X, argument)
    if is_dict(X):
        raise TypeError(
            f"{argument} must be a table, not a dict. Pass pandas.DataFrame(columns); or for one "
            "setting pandas.DataFrame([setting]), or the X of an analysis's result."
        )
    return _read_array(X, argument, min_rows)


def is_dict(data: Any) -> bool:
    """Tell whether data is a mapping, other than the sparse matrix that is one."""
    return isinstance(data, Mapping) and not hasattr(data, "toarray")


def refuse_no_columns(data: Any, argument: str) -> None:
    """Refuse a table without columns, as when each whole line of a file became its index."""
    if is_frame(data) and data.shape[1] == 0:
        raise ValueError(
            f"{argument} has no columns. If it was read from a file, check the separator "
            "(such as sep=';'), and skip any title above the header."
        )


def count_rows(X: Any) -> int:
    """Return the length of a table or a list without reading it, or 0 for anything else."""
    if isinstance(X, list | tuple):
        return len(X)
    shape: Any = getattr(X, "shape", ())
    return shape[0] if len(shape) == 2 and isinstance(shape[0], int) else 0


def count_columns(X: Any) -> int:
    """Return the width of the same."""
    if count_rows(X) == 0:
        return 0
    return length_hint(X[0]) if isinstance(X, list | tuple) else X.shape[1]


def _is_numeric_matrix(X: Any, min_rows: int) -> bool:
    """Tell whether X is already what `check_array` would return, which is slow to say so."""
    if type(X) is not np.ndarray or X.ndim != 2:
        return False
    return X.dtype.kind in REAL_KINDS and len(X) >= min_rows and X.shape[1] > 0


def _read_matrix(matrix: Array) -> Table:
    """Return the columns of a checked 2-D array."""
    n_columns = matrix.shape[1]
    kind = matrix.dtype.kind
    # Indexing is quicker than iterating over an array.
    columns = [matrix[:, index] for index in range(n_columns)]
    if kind not in REAL_KINDS:
        columns = [numbers_or_labels(column) for column in columns]
    return Table(columns, default_names(n_columns), labelled=[kind == "b"] * n_columns)


def _read_frame(frame: Any) -> Table:
    """Return a table's columns. Its labels are their names only if all are strings."""
    labels = header_of(frame)
    has_names = all(isinstance(label, str) for label in labels)
    names = labels if has_names else default_names(len(labels))
    library = library_of(frame)
    is_small = library == "pandas" and frame.size <= _LARGEST_COPIED_FRAME
    if is_small and _are_one_real_dtype(frame.dtypes.tolist()):
        whole = _read_matrix(frame.to_numpy())
        return Table(whole.columns, names, whole.labelled, has_names, library)
    series = list(series_of(frame))
    columns = [numbers_or_labels(values_of(each)) for each in series]
    return Table(columns, names, list(map(is_for_labels, series)), has_names, library)


def _are_one_real_dtype(dtypes: list[Any]) -> bool:
    """Tell whether columns of these dtypes make one numeric array with no conversion."""
    if not all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return False
    return len(set(dtypes)) == 1 and dtypes[0].kind in REAL_KINDS


def columns_of_frame(frame: Any) -> dict[Any, Array]:
    """Return the columns of any library's table by their labels, as a `Table` holds them."""
    pairs = zip(header_of(frame), series_of(frame), strict=True)
    return {label: numbers_or_labels(values_of(series)) for label, series in pairs}


def _read_array(X: Any, argument: str, min_rows: int) -> Table:
    """Return the columns of an array, or of a list of rows."""
    X = unmasked(X)
    if isinstance(X, list | tuple):
        converted = np.asarray(X)
        if _is_numeric_matrix(converted, min_rows):
            return _read_matrix(converted)
        if converted.dtype.kind in _TEXT_KINDS + TIME_KINDS:
            X = np.array(X, dtype=object)  # keep the numbers in rows that also hold others
    array = check_array(
        X, dtype=None, ensure_all_finite=False, ensure_min_samples=min_rows, input_name=argument
    )
    return _read_matrix(array)


def read_rows(rows: Any, names: list[str], argument: str, optional: Collection[str] = ()) -> Table:
    """Return the columns of a table, of a single row, or of a dict or Series by name.

    A dict holds a value or a column for each of `names`, and may leave out the `optional` ones.
    """
    is_series = has_index(rows) and not is_frame(rows)
    if is_series and all(isinstance(label, str) for label in rows.index):
        rows = dict(rows)
    if not isinstance(rows, Mapping):
        if not is_frame(rows) and np.ndim(rows) == 1:
            rows = [list(read_column(rows))]
        return read_table(rows, argument)

    required = set(names) - set(optional)
    if not required <= set(rows) <= set(names):
        raise ValueError(f"{argument} has the keys {listed(rows)}, but needs {listed(names)}.")
    given = [read_column(rows.get(name)) for name in names]
    lengths = [len(column) for column in given]
    if len(set(lengths) - {1}) > 1:
        raise ValueError(
            f"{argument} has columns of unequal lengths: {listed(lengths)} for {listed(names)}. "
            "Give each one value, or one for each row."
        )
    columns = list(np.broadcast_arrays(*given))
    return Table(columns, names, labelled=[False] * len(names), has_names=True)
