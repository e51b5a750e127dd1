"""Arrays and data frames as lists of columns, and back. Reading never imports pandas."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._core.linalg import Array
from .checks import listed, plain, rows_of
from .frames import (
    build_frame,
    default_library,
    has_index,
    header_of,
    is_for_labels,
    is_frame,
    library_of,
    series_of,
    values_of,
)

# Sets of numpy's dtype.kind.
REAL_KINDS = "fiub"  # float, signed and unsigned integer, bool
_NUMBER_KINDS = "fiu"
_TEXT_KINDS = "US"
_TIME_AND_COMPLEX_KINDS = "Mmc"

# A number as a spreadsheet may write it, such as "1,5", "$1 200" or "3e-2 %".
_WRITTEN_NUMBER = re.compile(
    r"\s*[-+−]?[$€£]?"  # sign and currency
    r"\d*[\d.,][\d.,' \xa0]*"  # digits, with any decimal and thousands marks
    r"([eE][-+]?\d+)?"  # exponent
    r"\s*%?\s*"
)

# Text of which more than this share looks like numbers is misread numbers, and no category.
_NUMERIC_SHARE = 0.5

# Labels that hardly repeat name the runs, and nothing can be learnt from them. These limits trade
# catching such an ID against refusing a real factor that has many levels for its runs.
_NEVER_ID_UP_TO = 3  # so few labels are a factor, even if none repeats
_MANY_LABELS = 10  # up to here, labels are an ID only if none repeats
_ID_LABELS_PER_ROW = 0.8  # beyond it, if there are more than this for each row

_UNKNOWN_LEVEL = -1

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


# Reading tables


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
    if isinstance(X, Mapping) and not hasattr(X, "toarray"):  # one sparse format is a dict
        raise TypeError(
            f"{argument} must be a table, not a dict. For one setting, pass "
            "pandas.DataFrame([setting]), or the X of an analysis's result."
        )
    return _read_array(X, argument, min_rows)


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
        columns = [_numbers_or_labels(column) for column in columns]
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
    series = series_of(frame)
    columns = [_read_series(each, name) for each, name in zip(series, names, strict=True)]
    return Table(columns, names, list(map(is_for_labels, series)), has_names, library)


def _are_one_real_dtype(dtypes: list[Any]) -> bool:
    """Tell whether columns of these dtypes make one numeric array with no conversion."""
    if not all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return False
    return len(set(dtypes)) == 1 and dtypes[0].kind in REAL_KINDS


def _read_series(series: Any, name: str) -> Array:
    """Return one column of a table, as numbers or as labels."""
    if getattr(series.dtype, "kind", "O") in _TIME_AND_COMPLEX_KINDS:
        raise ValueError(f"Column {name!r} has dtype {series.dtype}. Convert it to real numbers.")
    return _numbers_or_labels(values_of(series))


def columns_of_frame(frame: Any) -> dict[Any, Array]:
    """Return the columns of any library's table by their labels, as a `Table` holds them."""
    pairs = zip(header_of(frame), series_of(frame), strict=True)
    return {label: _numbers_or_labels(values_of(series)) for label, series in pairs}


def _read_array(X: Any, argument: str, min_rows: int) -> Table:
    """Return the columns of an array, or of a list of rows."""
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    if isinstance(X, list | tuple):
        converted = np.asarray(X)
        if _is_numeric_matrix(converted, min_rows):
            return _read_matrix(converted)
        if converted.dtype.kind in _TEXT_KINDS:
            X = np.array(X, dtype=object)  # keep the numbers in rows that also hold text
    array = check_array(
        X, dtype=None, ensure_all_finite=False, ensure_min_samples=min_rows, input_name=argument
    )
    return _read_matrix(array)


def read_rows(rows: Any, names: list[str], argument: str, optional: Collection[str] = ()) -> Table:
    """Return the columns of a table, of a single row, or of a dict or Series by name.

    A dict holds a value or a column for each of `names`, and may leave out the `optional` ones.
    """
    is_series = hasattr(rows, "to_frame")
    if is_series and all(isinstance(label, str) for label in rows.index):
        rows = dict(rows)
    if not isinstance(rows, Mapping):
        if np.ndim(rows) == 1:
            rows = [list(rows)]
        return read_table(rows, argument)

    required = set(names) - set(optional)
    if not required <= set(rows) <= set(names):
        raise ValueError(f"{argument} has the keys {listed(rows)}, but needs {listed(names)}.")
    entries = [np.array(rows.get(name), dtype=object, ndmin=1) for name in names]
    columns = [_numbers_or_labels(column) for column in np.broadcast_arrays(*entries)]
    return Table(columns, names, labelled=[False] * len(names), has_names=True)


def read_features(estimator: Any, X: Any, reset: bool, min_rows: int = 1) -> Table:
    """Return X's columns. Record them on the estimator if `reset`, else check them against it."""
    table = read_table(X, min_rows=min_rows)
    if not reset and _has_recorded_columns(estimator, X, table):
        return table
    # scikit-learn looks only at the names and the width, so an empty row stands in for an array.
    header = X if is_frame(X) else np.empty((1, len(table.columns)))
    validate_data(estimator, header, reset=reset, skip_check_array=True)
    return table


def _has_recorded_columns(estimator: Any, X: Any, table: Table) -> bool:
    """Tell quickly that `validate_data` would have nothing to say about X's width and names."""
    if getattr(estimator, "n_features_in_", None) != len(table.columns):
        return False
    recorded_names = getattr(estimator, "feature_names_in_", None)
    if not is_frame(X):
        return recorded_names is None
    return table.has_names and recorded_names is not None and table.names == list(recorded_names)


# The values in one column


def as_objects(values: Any) -> Array:
    """Return a 1-D object array, even of tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def _is_missing(value: Any) -> bool:
    """Tell whether a value is None, pandas' NA or NaT, or NaN (which differs from itself)."""
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def _is_number(value: Any) -> bool:
    """Tell whether a value is a real number. True and False are labels."""
    return isinstance(value, Real) and not isinstance(value, bool)


def _looks_numeric(value: Any) -> bool:
    """Tell whether a value is a number, or text that a person would read as one."""
    if not isinstance(value, str):
        return _is_number(value)
    return _WRITTEN_NUMBER.fullmatch(value) is not None and any(map(str.isdigit, value))


def _numbers_or_labels(column: Array) -> Array:
    """Return numbers with NaN in the gaps if all values are numbers, else labels with None."""
    if column.dtype.kind in REAL_KINDS + "c":
        return column
    values = [None if _is_missing(value) else plain(value) for value in column]
    if all(value is None or _is_number(value) for value in values):
        return np.array([np.nan if value is None else value for value in values])
    return as_objects(values)


def missing(column: Array) -> Array:
    """Return a mask of the rows in which a column has no value."""
    if column.dtype == object:
        return np.array([value is None for value in column], dtype=bool)
    if column.dtype.kind == "f":
        return np.isnan(column)
    return np.zeros(len(column), dtype=bool)


def numbers(column: Array, name: str, remedy: str) -> Array:
    """Return a column as numbers, refusing text with a message that ends in `remedy`."""
    if column.dtype != object:
        return column
    _refuse_text(column, name, remedy)
    return np.array([np.nan if value is None else float(value) for value in column])


def _refuse_text(column: Array, name: str, remedy: str) -> None:
    """Raise an error that points at the text in an object column, if there is any."""
    is_text = np.array([isinstance(value, str) for value in column])
    if not is_text.any():
        return
    # One word, such as "failed", turns a file's whole column into text: blame the word.
    is_word = is_text & ~np.array([_looks_numeric(value) for value in column])
    is_blamed = is_word if is_word.any() else is_text
    raise ValueError(
        f"Column {name!r} must hold numbers, but has text in {rows_of(is_blamed)}, such as "
        f"{column[is_blamed][0]!r}. {remedy}"
    )


# Categorical columns


def holds_labels(column: Array, name: str, labelled: bool, remedy: str) -> bool:
    """Tell whether a column is categorical, refusing misread numbers and IDs.

    `labelled` says that its dtype is one for labels. `remedy` says how to insist that it is.
    """
    if not labelled and column.dtype != object:
        return False
    values = column[~missing(column)]
    if not labelled:
        if not any(isinstance(value, str | bool) for value in values):
            return False
        n_numeric = sum(map(_looks_numeric, values))
        if n_numeric > _NUMERIC_SHARE * len(values):
            convert = "Convert it to numbers (for decimal commas, read it with decimal=',')."
            _refuse_text(column, name, f"{convert} If these really are labels, {remedy}.")

    n_labels = len(set(values.tolist()))
    if _looks_like_id(n_labels, n_rows=len(values)):
        raise ValueError(
            f"Column {name!r} has {n_labels} different labels in {len(values)} rows, such as "
            f"{listed(values[:3])}, so it looks like an ID. Drop it, or {remedy}."
        )
    return True


def _looks_like_id(n_labels: int, n_rows: int) -> bool:
    """Tell whether labels repeat too seldom to be the levels of a factor."""
    if n_labels <= _NEVER_ID_UP_TO:
        return False
    if n_labels <= _MANY_LABELS:
        return n_labels == n_rows
    return n_labels > _ID_LABELS_PER_ROW * n_rows


def sorted_levels(column: Array) -> list[Any]:
    """Return a column's distinct labels, in an order that the rows' order does not affect."""
    levels = set(column[~missing(column)].tolist())
    if all(isinstance(level, Real) for level in levels):
        return sorted(levels)
    return sorted(levels, key=_natural_order)


def _natural_order(label: Any) -> tuple[list[str | int], str]:
    """Return a key that sorts "r2" before "r10". The repr breaks ties, as of 1 with "1"."""
    parts = re.split("([0-9]+)", str(label))  # text and digits by turns, text first
    key = [int(part) if index % 2 == 1 else part for index, part in enumerate(parts)]
    return key, repr(label)


def level_codes(column: Array, levels: list[Any], name: str, remedy: str) -> Array:
    """Return each label's position among the levels as a float, and NaN where it is missing."""
    code_of = {level: code for code, level in enumerate(levels)}
    found = (code_of.get(label, _UNKNOWN_LEVEL) for label in column)
    codes = np.fromiter(found, dtype=float, count=len(column))
    codes[missing(column)] = np.nan
    is_unknown = codes == _UNKNOWN_LEVEL
    if is_unknown.any():
        raise ValueError(
            f"Column {name!r} has the unknown level {plain(column[is_unknown][0])!r} in "
            f"{rows_of(is_unknown)}. Its levels are {listed(levels)}. {remedy}"
        )
    return codes


def labels_of(codes: Array, levels: list[Any]) -> Array:
    """Return the label of each code, undoing `level_codes`. Numeric labels stay numeric."""
    is_absent = np.isnan(codes)
    # An extra last level stands for absence; only if needed, since it turns integers into floats.
    choices = [*levels, None] if is_absent.any() else levels
    labels = _numbers_or_labels(as_objects(choices))
    positions = np.where(is_absent, len(levels), codes).astype(int)
    return labels[positions]


# Selecting and joining rows


def take_rows(data: Any, rows: Array) -> Any:
    """Return some rows of an array, a list or a pandas object, as the same kind."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    if isinstance(data, list):
        return [data[row] for row in rows]
    return np.asarray(data)[rows]


def stack(first: list[Array], second: list[Array]) -> list[Array]:
    """Return the columns of one table with those of a second under them."""
    columns = []
    for top, bottom in zip(first, second, strict=True):
        if top.dtype == bottom.dtype:
            columns.append(np.concatenate([top, bottom]))
        else:
            columns.append(_numbers_or_labels(as_objects([*top, *bottom])))
    return columns


# Handing tables back


def to_array(columns: list[Array]) -> Array:
    """Return a 2-D array of floats, or of objects if any column holds labels; NaN is missing."""
    if all(column.dtype.kind in _NUMBER_KINDS for column in columns):
        return np.column_stack(columns).astype(float)
    array = np.empty((len(columns[0]), len(columns)), dtype=object)
    for index, column in enumerate(columns):
        array[:, index] = column
        array[missing(column), index] = np.nan
    return array


def to_frame(columns: list[Array], names: list[Any], library: str = "pandas") -> Any:
    """Return a table of pandas, polars or pyarrow."""
    return build_frame(columns, names, library)


def frame_like(X: Any, columns: dict[str, Array]) -> Any:
    """Return named columns as a table of X's library, with X's index if it has one.

    If X is no table they become a pandas DataFrame, or without pandas stay a dict.
    """
    library = library_of(X) or default_library()
    if library is None:
        return columns
    frame = to_frame(list(columns.values()), list(columns), library)
    return frame.set_axis(X.index) if has_index(X) else frame


def for_users(table: Table) -> Any:
    """Return named columns in the library they came in, else in pandas; or else an array."""
    library = table.library or default_library()
    if table.has_names and library:
        return to_frame(table.columns, table.names, library)
    return to_array(table.columns)


def rows_of_table(table: Table) -> list[Any]:
    """Return rows as a simulator takes them: dicts if the columns have names, else arrays."""
    if not table.has_names:
        return list(to_array(table.columns))
    columns = []
    for column in table.columns:
        columns.append([np.nan if value is None else value for value in column.tolist()])
    rows = zip(*columns, strict=True)
    return [dict(zip(table.names, row, strict=True)) for row in rows]
