"""Outputs: reading them, their grid and their known noise."""

import re
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._core.linalg import Array
from .checks import listed, rows_of, warn
from .tables import REAL_KINDS, is_frame, numbers, read_table

_TO_NUMBERS = "Convert it to numbers, or if it names the runs, make it the index."
_LARGEST_OUTPUT = 1e140  # its square leaves room for a sum over runs, and for a large sigma²

# A number within a column's label, with a decimal point or comma: the 0.5 of "t=0.5".
_NUMBER_IN_LABEL = re.compile(r"\d+(?:[.,]\d+)?")


# The values


def as_floats(y: Any, name: str = "y") -> Array:
    """Return a new array of floats in one or two dimensions, with NaN for missing values."""
    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(float), np.nan)
    is_series = hasattr(y, "to_frame") and hasattr(y, "iloc")
    if is_series:
        label = name if y.name is None else str(y.name)
        return as_floats(y.to_frame(label), name)[:, 0]
    if is_frame(y):
        return _frame_as_floats(y, name)
    return _array_as_floats(y, name)


def _frame_as_floats(frame: Any, name: str) -> Array:
    dtypes = set(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS for dtype in dtypes):
        # Curves can have thousands of columns, so convert them all at once where possible.
        return frame.to_numpy(dtype=float, copy=True)
    table = read_table(frame, name)
    columns = [
        numbers(column, label, _TO_NUMBERS)
        for column, label in zip(table.columns, frame.columns, strict=True)
    ]
    return np.column_stack(columns).astype(float)


def _array_as_floats(y: Any, name: str) -> Array:
    if isinstance(y, list | tuple):
        row_lengths = {np.size(row) for row in y}
        if len(row_lengths) > 1:
            raise ValueError(
                f"The rows of {name} differ in length. Pad the short curves with NaN, or build "
                f"{name} with skfkrig.datasets.curves_from_long."
            )
    array = check_array(y, dtype=None, ensure_2d=False, ensure_all_finite=False, input_name=name)
    may_hold_text = array.dtype.kind in "OUS"  # objects, str or bytes
    if may_hold_text:
        table = read_table(array.reshape(len(array), -1), name)
        columns = [numbers(column, name, _TO_NUMBERS) for column in table.columns]
        array = np.column_stack(columns).reshape(array.shape)
    return np.array(array, dtype=float, order="C")


def read_outputs(y: Any, n_rows: int, owner: str, gaps: bool) -> Array:
    """Return checked outputs as floats, in the shape they came in.

    `owner` is the estimator's name, for messages. `gaps` allows NaN, though not in a whole row.
    """
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    values = as_floats(y)
    if len(values) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(values)} rows."
        )
    if gaps:
        _refuse_infinity(values)
    else:
        _refuse_non_finite(values)
    _refuse_overflow(values)
    is_empty = np.isnan(values.reshape(n_rows, -1)).all(axis=1)
    if is_empty.any():
        raise ValueError(f"y is all NaN in {rows_of(is_empty)}. Rerun or drop those runs.")
    return values


def _refuse_overflow(values: Array) -> None:
    is_bad = np.abs(values) > _LARGEST_OUTPUT
    if is_bad.any():
        raise ValueError(
            f"y is beyond {_LARGEST_OUTPUT:g} in {rows_of(is_bad)}, so its variance overflows. If "
            "that is a code for a failure, rerun or drop those runs; else use larger units."
        )


def _refuse_infinity(values: Array) -> None:
    is_bad = np.isinf(values)
    if is_bad.any():
        raise ValueError(f"y contains infinity in {rows_of(is_bad)}. Mark gaps with NaN.")


def _refuse_non_finite(values: Array) -> None:
    is_bad = ~np.isfinite(values)
    if is_bad.any():
        message = f"y contains NaN or infinity in {rows_of(is_bad)}. Rerun or drop those runs."
        if values.ndim > 1:
            message += " For curves with gaps, use FunctionalKriging."
        raise ValueError(message)


def read_noise(noise_variance: Any, n_rows: int) -> Array:
    """Return each run's known noise variance; None is zero."""
    if noise_variance is None:
        return np.zeros(n_rows)
    given = np.asarray(noise_variance, dtype=float)
    if given.shape not in ((), (n_rows,)):
        raise ValueError(
            f"noise_variance must be one number or one for each of the {n_rows} runs; "
            f"got shape {given.shape}."
        )
    variances = np.broadcast_to(given, n_rows).copy()
    is_bad = ~np.isfinite(variances) | (variances < 0)
    if is_bad.any():
        raise ValueError(f"noise_variance must be finite and at least 0; see {rows_of(is_bad)}.")
    return variances


# pandas' labels


def check_labels(X: Any, y: Any) -> None:
    """Warn of pandas labels that suggest a slip in reading or joining the tables."""
    for name, data in (("X", X), ("y", y)):
        if is_frame(data) and "Unnamed: 0" in list(data.columns):
            message = (
                f"{name} has a column 'Unnamed: 0', which is usually a saved index. "
                "Read the file with index_col=0, or rename the column."
            )
            warn(UserWarning(message))

    if is_frame(X) and hasattr(y, "iloc"):
        X_index = list(X.index)
        y_index = list(y.index)
        if X_index != y_index and set(X_index) == set(y_index):
            message = (
                "X and y have the same index in different orders, but rows pair by position. "
                "To pair them by index, pass y.loc[X.index]."
            )
            warn(UserWarning(message))


def column_labels(y: Any) -> list[Any] | None:
    """Return a DataFrame's column labels: floats if all are numbers, and otherwise strings.

    None means that y has no labels, or only the range that pandas gives by default.
    """
    if not is_frame(y) or type(y.columns).__name__ == "RangeIndex":
        return None
    grid = label_grid(y)
    if grid is None:
        return [str(label) for label in y.columns]
    return grid.tolist()


def aligned(y: Any, labels: list[Any] | None) -> Any:
    """Return y with its columns in the order of the training `labels`, refusing other labels.

    If either has no labels, the columns pair by position and y comes back as it is.
    """
    given = column_labels(y)
    if given is None or labels is None or given == labels:
        return y

    unmatched = sorted(set(given) ^ set(labels), key=str)
    has_repeats = len(set(given)) < len(given)
    if unmatched or has_repeats or len(given) != len(labels):
        where = f" in {listed(unmatched)}" if unmatched else ""
        raise ValueError(
            f"The {len(given)} columns of y differ from the {len(labels)} that the model was "
            f"fitted to{where}. Reindex y to those."
        )
    position = {label: index for index, label in enumerate(given)}
    return y.iloc[:, [position[label] for label in labels]]


# The grid along a curve


def read_points(t: Any, name: str = "t") -> Array:
    """Return one or more finite numbers, such as points along a curve, as a 1-D array."""
    try:
        points = np.array(t, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a sequence of numbers: {error}") from error
    if points.ndim != 1 or len(points) == 0 or not np.isfinite(points).all():
        raise ValueError(f"{name} must be a non-empty 1-D sequence of finite numbers.")
    return points


def label_grid(y: Any) -> Array | None:
    """Return a DataFrame's column labels as points if they are all numbers, else None."""
    if not is_frame(y):
        return None
    try:
        return read_points(y.columns)
    except ValueError:
        return None


def read_grid(t: Any, y: Any, n_points: int) -> Array:
    """Return the grid: `t`, else y's numeric column labels, else 0, 1, 2, ..."""
    grid = label_grid(y) if t is None else read_points(t)
    if grid is None:
        if _labels_hide_a_grid(y):
            message = (
                f"The columns of y, {listed(y.columns)}, are not all numbers, so t is 0, 1, 2 "
                "and so on. Pass t, or rename the columns to numbers."
            )
            warn(UserWarning(message))
        return np.arange(n_points, dtype=float)

    if len(grid) != n_points:
        raise ValueError(f"t has {len(grid)} points, but y has {n_points} columns: one for each.")
    points, counts = np.unique(grid, return_counts=True)
    repeated = points[counts > 1]
    if len(repeated) > 0:
        raise ValueError(
            f"t has repeated values: {listed(repeated)}. Average or drop those columns."
        )
    return grid


def _labels_hide_a_grid(y: Any) -> bool:
    """Tell whether text labels hold numbers that do more than count: "t=0.5", but not "y1"."""
    last_numbers = []
    for label in getattr(y, "columns", []):
        found = _NUMBER_IN_LABEL.findall(str(label))
        if found:
            last_numbers.append(float(found[-1].replace(",", ".")))
    steps = np.diff(last_numbers)
    return bool((steps != 1).any())
