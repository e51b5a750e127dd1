"""Arrays and data frames as lists of columns, without importing pandas."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._core.linalg import Array
from .checks import listed, plain, rows_of

_NUMBER = re.compile(r"\s*[-+−]?[$€£]?\d*[\d.,][\d.,' \xa0]*([eE][-+]?\d+)?\s*%?\s*")


@dataclass(frozen=True)
class Table:
    """Columns that are numeric, or object arrays with None where a value is missing."""

    columns: list[Array]
    names: list[str]
    labelled: list[bool]  # the dtype says that these are labels: category or bool
    has_names: bool = False

    def __len__(self) -> int:
        return len(self.columns[0])


def default_names(count: int) -> list[str]:
    """Name unnamed columns as scikit-learn does."""
    return [f"x{index}" for index in range(count)]


def is_frame(data: Any) -> bool:
    """Tell whether data is a pandas DataFrame."""
    return hasattr(data, "iloc") and hasattr(data, "columns")


def as_objects(values: Any) -> Array:
    """Return a 1-D object array, even of tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def _is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def _clean(column: Array) -> Array:
    """Return floats where an object column holds only numbers, else labels."""
    if column.dtype.kind in "fiub":
        return column
    values = [None if _is_missing(value) else plain(value) for value in column]
    if all(isinstance(v, Real | None) and not isinstance(v, bool) for v in values):
        return np.array([np.nan if value is None else value for value in values])
    return as_objects(values)


def _frame_column(series: Any, name: str) -> Array:
    kind = series.dtype.kind
    if kind in "Mmc":
        raise ValueError(f"Column {name!r} has dtype {series.dtype}. Convert it to real numbers.")
    if isinstance(series.dtype, np.dtype) and kind in "fiub":
        return series.to_numpy()
    if kind in "fiu":
        return series.to_numpy(dtype=float, na_value=np.nan)
    return _clean(series.to_numpy(dtype=object))


def read_table(X: Any, argument: str = "X", min_rows: int = 1) -> Table:
    """Split a table into columns, copying none that are already numeric."""
    if isinstance(X, Table):
        return X
    if is_frame(X) and X.shape[0] >= min_rows and X.shape[1]:
        has_names = all(isinstance(name, str) for name in X.columns)
        names = list(X.columns) if has_names else default_names(X.shape[1])
        columns = [_frame_column(X.iloc[:, index], name) for index, name in enumerate(names)]
        labelled = [str(dtype) in ("category", "bool", "boolean") for dtype in X.dtypes]
        return Table(columns, names, labelled, has_names)
    if isinstance(X, Mapping) and not hasattr(X, "toarray"):  # one sparse format is a dict
        raise TypeError(
            f"{argument} must be a table, not a dict. For one setting, pass "
            "pandas.DataFrame([setting]), or the X of an analysis's result."
        )
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # keep the numbers in rows that also hold text
    array = check_array(
        X, dtype=None, ensure_all_finite=False, ensure_min_samples=min_rows, input_name=argument
    )
    columns = [_clean(column) for column in array.T]
    return Table(columns, default_names(len(columns)), [c.dtype.kind == "b" for c in columns])


def read_rows(rows: Any, names: list[str], argument: str, optional: Collection[str] = ()) -> Table:
    """Read a table, a single row, or a dict or Series of values or columns by name."""
    if hasattr(rows, "to_frame") and all(isinstance(label, str) for label in rows.index):
        rows = dict(rows)
    if not isinstance(rows, Mapping):
        return read_table([list(rows)] if np.ndim(rows) == 1 else rows, argument)
    if not set(names) - set(optional) <= set(rows) <= set(names):
        raise ValueError(f"{argument} has the keys {listed(rows)}, but needs {listed(names)}.")
    columns = np.broadcast_arrays(*(np.array(rows.get(n), dtype=object, ndmin=1) for n in names))
    return Table([_clean(column) for column in columns], names, [False] * len(names), True)


def take_rows(data: Any, rows: Array) -> Any:
    """Return some rows of an array, a list or a pandas object, as the same kind."""
    if hasattr(data, "iloc"):
        return data.iloc[rows]
    return [data[row] for row in rows] if isinstance(data, list) else np.asarray(data)[rows]


def read_features(estimator: Any, X: Any, reset: bool, min_rows: int = 1) -> Table:
    """Read X, and record its columns on an estimator or check them against that record."""
    table = read_table(X, min_rows=min_rows)
    named = X if is_frame(X) else np.empty((1, len(table.columns)))
    validate_data(estimator, named, reset=reset, skip_check_array=True)
    return table


def missing(column: Array) -> Array:
    """Return where a column has no value."""
    if column.dtype == object:
        return np.array([value is None for value in column], dtype=bool)
    return np.isnan(column) if column.dtype.kind == "f" else np.zeros(len(column), dtype=bool)


def numbers(column: Array, name: str, remedy: str) -> Array:
    """Return a column that must be numeric, or say what stands in it."""
    if column.dtype != object:
        return column
    text = np.array([isinstance(value, str) for value in column])
    if text.any():
        odd = text & ~np.array([_looks_numeric(value) for value in column])
        text = odd if odd.any() else text
        raise ValueError(
            f"Column {name!r} must hold numbers, but has text in {rows_of(text)}, such as "
            f"{column[text][0]!r}. {remedy}"
        )
    return np.array([np.nan if value is None else float(value) for value in column])


def _looks_numeric(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_NUMBER.fullmatch(value)) and any(map(str.isdigit, value))
    return isinstance(value, Real) and not isinstance(value, bool)


def holds_labels(column: Array, name: str, labelled: bool, remedy: str) -> bool:
    """Tell whether a column is categorical, refusing text that only looks so."""
    values = column[~missing(column)]
    if not labelled:
        if column.dtype != object or not any(isinstance(v, str | bool) for v in values):
            return False
        if sum(map(_looks_numeric, values)) > len(values) / 2:
            convert = "Convert it to numbers (for decimal commas, read it with decimal=',')."
            numbers(column, name, f"{convert} If these really are labels, {remedy}.")
    count = len(set(values.tolist()))
    if count > 3 and count > (0.8 * len(values) if count > 10 else len(values) - 1):
        raise ValueError(
            f"Column {name!r} has {count} different labels in {len(values)} rows, such as "
            f"{listed(values[:3])}, so it looks like an ID. Drop it, or {remedy}."
        )
    return True


def sorted_levels(column: Array) -> list[Any]:
    """List a column's distinct labels, in an order that the rows' order does not affect."""
    levels = set(column[~missing(column)].tolist())
    if all(isinstance(level, Real) for level in levels):
        return sorted(levels)
    return sorted(levels, key=_natural)


def _natural(label: Any) -> tuple[list[Any], str]:
    """Sort "r2" before "r10"."""
    parts = re.split("([0-9]+)", str(label))
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], repr(label)


def level_codes(column: Array, levels: list[Any], name: str, remedy: str) -> Array:
    """Return each label's position among the levels, and NaN where it is missing."""
    lookup: dict[Any, float] = {level: code for code, level in enumerate(levels)}
    codes = np.fromiter((lookup.get(value, -1) for value in column), float, len(column))
    codes[missing(column)] = np.nan
    if (unknown := codes == -1).any():
        raise ValueError(
            f"Column {name!r} has the unknown level {plain(column[unknown][0])!r} in "
            f"{rows_of(unknown)}. Its levels are {listed(levels)}. {remedy}"
        )
    return codes


def labels_of(codes: Array, levels: list[Any]) -> Array:
    """Undo `level_codes`; numeric labels stay numeric."""
    absent = np.isnan(codes)
    lookup = _clean(as_objects([*levels, None] if absent.any() else levels))
    return lookup[np.where(absent, len(levels), codes).astype(int)]


def to_array(columns: list[Array]) -> Array:
    """Join columns as floats, or as objects if any holds labels; NaN marks what is missing."""
    if all(column.dtype.kind in "fiu" for column in columns):
        return np.column_stack(columns).astype(float)
    array = np.empty((len(columns[0]), len(columns)), dtype=object)
    for index, column in enumerate(columns):
        array[:, index] = column
        array[missing(column), index] = np.nan
    return array


def to_frame(columns: list[Array], names: list[str]) -> Any:
    """Join columns as a pandas DataFrame."""
    try:
        import pandas as pd
    except ImportError as error:
        raise ImportError("A DataFrame was asked for: install pandas, or use arrays.") from error
    filled = [np.where(missing(c), np.nan, c) if c.dtype == object else c for c in columns]
    return pd.DataFrame(dict(enumerate(filled))).infer_objects().set_axis(names, axis=1)


def rows_of_table(table: Table) -> list[Any]:
    """Return rows as a simulator takes them: dicts if the columns have names, else arrays."""
    if not table.has_names:
        return list(to_array(table.columns))
    values = ([np.nan if v is None else v for v in column.tolist()] for column in table.columns)
    return [dict(zip(table.names, row, strict=True)) for row in zip(*values, strict=True)]


def for_users(table: Table) -> Any:
    """Return a DataFrame if the columns have names and pandas is there, else an array."""
    if table.has_names and find_spec("pandas"):
        return to_frame(table.columns, table.names)
    return to_array(table.columns)


def stack(first: list[Array], second: list[Array]) -> list[Array]:
    """Put one table's columns under another's."""
    return [
        np.concatenate([a, b]) if a.dtype == b.dtype else _clean(as_objects([*a, *b]))
        for a, b in zip(first, second, strict=True)
    ]
