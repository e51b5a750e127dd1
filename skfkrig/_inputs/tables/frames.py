"""What differs between pandas, polars and pyarrow. None is imported until a table is asked for.

narwhals speaks to polars and pyarrow. pandas is spoken to directly, since its frames have an index,
and labels that may repeat or be numbers.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals import dependencies

from ..._core.linalg import Array

LIBRARIES = ("pandas", "polars", "pyarrow")


def has_index(data: Any) -> bool:
    """Tell whether data is a DataFrame or a Series of pandas, or of a library that imitates it."""
    return hasattr(data, "iloc")


def library_of(data: Any) -> str | None:
    """Return the library of a table, and None for anything else."""
    if has_index(data):
        return "pandas" if hasattr(data, "columns") else None
    if dependencies.is_polars_dataframe(data):
        return "polars"
    if dependencies.is_pyarrow_table(data):
        return "pyarrow"
    return None


def is_frame(data: Any) -> bool:
    """Tell whether data is a table of pandas, polars or pyarrow."""
    return library_of(data) is not None


def default_library() -> str | None:
    """Return the library for named columns that came in no table: pandas, if it is installed."""
    return "pandas" if find_spec("pandas") else None


def header_of(frame: Any) -> list[Any]:
    """Return a table's column labels."""
    if has_index(frame):
        return frame.columns.tolist()
    return nw.from_native(frame, eager_only=True).columns


def series_of(frame: Any) -> list[Any]:
    """Return a table's columns, as the series that `values_of` and `is_for_labels` take."""
    if has_index(frame):
        return [series for _, series in frame.items()]
    return list(nw.from_native(frame, eager_only=True).iter_columns())


def is_for_labels(series: Any) -> bool:
    """Tell whether a column's dtype is one for categories, or bool."""
    dtype = series.dtype
    if isinstance(series, nw.Series):
        return dtype in (nw.Categorical, nw.Enum, nw.Boolean)
    if isinstance(dtype, np.dtype):  # these are slow to name
        return dtype.kind == "b"
    return str(dtype).startswith(("category", "bool", "dictionary"))


def values_of(series: Any) -> Array:
    """Return a column as numbers with NaN in the gaps if its dtype is numeric, else as objects."""
    if isinstance(series, nw.Series):
        return _narwhals_values(series)
    if isinstance(series.dtype, np.dtype):
        return series.to_numpy()
    if series.dtype.kind not in "fiu":
        return series.to_numpy(dtype=object)
    if series.dtype.kind != "f" and not series.hasnans:
        return series.to_numpy(dtype=np.int64)
    return series.to_numpy(dtype=float, na_value=np.nan)


def _narwhals_values(series: Any) -> Array:
    if series.dtype == nw.Decimal:
        return series.cast(nw.Float64).to_numpy()
    if series.dtype.is_numeric():
        return series.to_numpy()
    return np.fromiter(series.to_list(), dtype=object, count=len(series))


def build_frame(columns: list[Array], names: list[Any], library: str) -> Any:
    """Return a library's table, from columns in which None marks a missing label."""
    if find_spec(library) is None:
        raise ImportError(f"A table was asked for: install {library}, or use arrays.")
    if library == "pandas":
        return _pandas_frame(columns, names)
    by_name = {str(name): _of_one_type(column) for name, column in zip(names, columns, strict=True)}
    return nw.from_dict(by_name, backend=import_module(library)).to_native()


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
    if len(examples) > 1:
        raise ValueError(
            f"A column of polars or pyarrow cannot mix labels such as {list(examples.values())}. "
            "Write them all as text, or use pandas."
        )
    return values
