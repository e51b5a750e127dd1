"""What differs between pandas, polars and pyarrow. None is imported until a table is asked for.

narwhals speaks to polars and pyarrow. pandas is spoken to directly, since its frames have an index,
and labels that may repeat or be numbers.
"""

from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies

from ..._core.linalg import Array
from ..checks import check_option

LIBRARIES = ("pandas", "polars", "pyarrow")

_BLOCK_ROWS = (
    1024  # of labels, read at once: each takes 50 bytes or more until equal ones are shared
)


def has_index(data: Any) -> bool:
    """Tell whether data is a DataFrame or a Series of pandas, or of a library that imitates it."""
    return hasattr(data, "iloc")


def library_of(data: Any) -> str | None:
    """Return the library of a table, and None for anything else."""
    if has_index(data):
        return "pandas" if hasattr(data, "columns") else None
    if dependencies.is_polars_dataframe(data):
        return "polars"
    if _is_pyarrow(data, "Table", "RecordBatch"):
        return "pyarrow"
    return None


def _is_pyarrow(data: Any, *class_names: str) -> bool:
    pyarrow = dependencies.get_pyarrow()  # None unless the user has imported it
    if pyarrow is None:
        return False
    return any(isinstance(data, getattr(pyarrow, name)) for name in class_names)


def _in_narwhals(frame: Any) -> Any:
    if _is_pyarrow(frame, "RecordBatch"):
        frame = dependencies.get_pyarrow().Table.from_batches([frame])
    return nw.from_native(frame, eager_only=True)


def as_series(data: Any) -> Any:
    """Return any library's single column as a series that `values_of` takes, and else None."""
    if has_index(data):
        return None if is_frame(data) else data
    if _is_pyarrow(data, "Array"):
        data = dependencies.get_pyarrow().chunked_array([data])
    if dependencies.is_polars_series(data) or _is_pyarrow(data, "ChunkedArray"):
        return nw.from_native(data, series_only=True)
    return None


def refuse_lazy(data: Any, argument: str) -> None:
    """Refuse a query that has not been run."""
    if dependencies.is_polars_lazyframe(data):
        raise TypeError(f"{argument} is a LazyFrame. Pass {argument}.collect().")


def is_frame(data: Any) -> bool:
    """Tell whether data is a table of pandas, polars or pyarrow."""
    return library_of(data) is not None


def library_at_hand(preferred: str | None) -> str | None:
    """Return the preferred library, or else pandas, if it is installed here."""
    return next((name for name in (preferred, "pandas") if name and find_spec(name)), None)


def library_asked_for(as_frame: Any, given: Any = None) -> str | None:
    """Read an `as_frame` argument. True means the library of the `given` table, or else pandas."""
    if isinstance(as_frame, str):
        check_option(as_frame, "as_frame", LIBRARIES, also="True or False")
        return as_frame
    return (library_of(given) or "pandas") if as_frame else None


def header_of(frame: Any) -> list[Any]:
    """Return a table's column labels."""
    if has_index(frame):
        return frame.columns.tolist()
    # narwhals would first check the labels, which takes more memory than a few rows of cells.
    return frame.column_names if library_of(frame) == "pyarrow" else frame.columns


def series_of(frame: Any) -> Iterator[Any]:
    """Yield a table's columns, as the series that `values_of` and `is_for_labels` take."""
    if has_index(frame):
        return (series for _, series in frame.items())
    return _in_narwhals(frame).iter_columns()


def take_columns(frame: Any, positions: list[int]) -> Any:
    """Return some columns of a table."""
    if has_index(frame):
        return frame.iloc[:, positions]
    return _in_narwhals(frame)[:, positions].to_native()


def take_rows(data: Any, rows: Array | slice) -> Any:
    """Return some rows of a table, a series, an array or a list, as the same kind."""
    if has_index(data):
        return data.iloc[rows]
    if is_frame(data):
        return _in_narwhals(data)[rows].to_native()
    if (series := as_series(data)) is not None:
        return series[rows].to_native()
    if isinstance(data, list):
        return data[rows] if isinstance(rows, slice) else [data[row] for row in rows]
    return np.asanyarray(data)[rows]  # which keeps a mask


def is_for_labels(series: Any) -> bool:
    """Tell whether a column's dtype is one for categories, or bool."""
    dtype = series.dtype
    if isinstance(series, nw.Series):
        return dtype in (nw.Categorical, nw.Enum, nw.Boolean)
    if isinstance(dtype, np.dtype):  # these are slow to name
        return dtype.kind == "b"
    return str(dtype).startswith(("category", "bool", "dictionary"))


def ordered_labels(series: Any) -> list[Any] | None:
    """Return the categories of an ordered categorical, from the least; else None."""
    if isinstance(series, nw.Series):
        is_ordered = series.dtype in (nw.Categorical, nw.Enum) and nw.is_ordered_categorical(series)
        return series.cat.get_categories().to_list() if is_ordered else None
    return series.dtype.categories.tolist() if getattr(series.dtype, "ordered", False) else None


def values_of(series: Any) -> Array:
    """Return a column in NumPy's nearest dtype. Numbers have NaN in the gaps."""
    if isinstance(series, nw.Series):
        return _narwhals_values(series)
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if series.dtype.kind not in "fiu":
        return _shared_objects(lambda rows: series.iloc[rows].tolist(), len(series))
    if series.dtype.kind != "f" and not series.hasnans:
        return series.to_numpy(dtype=np.uint64 if series.dtype.kind == "u" else np.int64)
    return series.to_numpy(dtype=float, na_value=np.nan)


def _narwhals_values(series: Any) -> Array:
    dtype = series.dtype
    if dtype in (nw.Decimal, nw.Int128):
        return series.cast(nw.Float64).to_numpy()
    is_whole_bool = dtype == nw.Boolean and series.null_count() == 0
    if dtype.is_numeric() or dtype == nw.Duration or is_whole_bool:
        return series.to_numpy()
    return _shared_objects(lambda rows: series[rows].to_list(), len(series))


def _shared_objects(read: Callable[[slice], list[Any]], n_rows: int) -> Array:
    """Return an object array in which equal strings are one object, and so take little memory."""
    column = np.empty(n_rows, dtype=object)
    shared: dict[str, str] = {}
    for start in range(0, n_rows, _BLOCK_ROWS):
        for row, value in enumerate(read(slice(start, start + _BLOCK_ROWS)), start):
            column[row] = shared.setdefault(value, value) if isinstance(value, str) else value
    return column


def to_frame(columns: list[Array], names: list[Any], library: str = "pandas") -> Any:
    """Return a library's table, from columns in which None marks a missing label."""
    if find_spec(library) is None:
        raise ImportError(f"A table was asked for: install {library}, or use arrays.")
    if library == "pandas":
        return _pandas_frame(columns, names)
    by_name = {str(name): _of_one_type(column) for name, column in zip(names, columns, strict=True)}
    return nw.from_dict(by_name, backend=import_module(library)).to_native()


def with_ordered_labels(frame: Any, name: Any, labels: list[Any]) -> Any:
    """Return a table in which a column has its library's dtype for ordered labels."""
    library = library_of(frame)
    if library == "pandas":
        return frame.astype({name: import_module(library).CategoricalDtype(labels, ordered=True)})
    if library == "polars":
        return frame.cast({name: import_module(library).Enum(labels)})
    pyarrow = import_module("pyarrow")
    codes = pyarrow.array(map(labels.index, frame[name].to_pylist()), pyarrow.int32())
    column = pyarrow.DictionaryArray.from_arrays(codes, labels, ordered=True)
    return frame.set_column(frame.column_names.index(name), name, column)


def _pandas_frame(columns: list[Array], names: list[Any]) -> Any:
    import pandas as pd

    by_position = {}  # and not by name, since names may repeat
    for index, column in enumerate(columns):
        if column.dtype == object:
            column = np.where([value is None for value in column], np.nan, column)
        by_position[index] = column
    return pd.DataFrame(by_position).infer_objects().set_axis(names, axis=1)


def _of_one_type(column: Array) -> Any:
    """Return a column that polars and pyarrow can hold, refusing labels of several types."""
    if column.dtype != object:
        return column
    values = column.tolist()
    examples = {type(value): value for value in values if value is not None}
    if np.timedelta64 in examples:  # too fine for Python's own durations
        return np.array(values, dtype="m8[ns]")
    if len(examples) > 1:
        raise ValueError(
            f"A column of polars or pyarrow cannot mix labels such as {list(examples.values())}. "
            "Write them all as text, or use pandas."
        )
    return values
