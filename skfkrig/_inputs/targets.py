"""Outputs: reading them, their grid, their known noise, and repeated runs."""

import re
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from .._core.linalg import Array
from .checks import listed, rows_of, warn
from .tables import is_frame, numbers, read_table

_TO_NUMBERS = "Convert it to numbers, or if it names the runs, make it the index."


def as_floats(y: Any, name: str = "y") -> Array:
    """Return one or two dimensions of floats, with NaN for missing values."""
    if isinstance(y, np.ma.MaskedArray):
        y = np.ma.filled(y.astype(float), np.nan)
    if hasattr(y, "to_frame") and hasattr(y, "iloc"):
        return as_floats(y.to_frame(name if y.name is None else str(y.name)), name)[:, 0]
    if is_frame(y):
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in set(y.dtypes)):
            return y.to_numpy(dtype=float, copy=True)
        pairs = zip(read_table(y, name).columns, y.columns, strict=True)
        return np.column_stack([numbers(c, n, _TO_NUMBERS) for c, n in pairs]).astype(float)
    if isinstance(y, list | tuple) and len({np.size(row) for row in y}) > 1:
        raise ValueError(
            f"The rows of {name} differ in length. Pad the short curves with NaN, or build "
            f"{name} with skfkrig.datasets.curves_from_long."
        )
    array = check_array(y, dtype=None, ensure_2d=False, ensure_all_finite=False, input_name=name)
    if array.dtype.kind in "OUS":
        columns = read_table(array.reshape(len(array), -1), name).columns
        array = np.column_stack([numbers(c, name, _TO_NUMBERS) for c in columns]).reshape(
            array.shape
        )
    return np.array(array, dtype=float, order="C")


def read_outputs(y: Any, n_rows: int, owner: str, gaps: bool) -> Array:
    """Return checked outputs, in the shape they came in."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    values = as_floats(y)
    if len(values) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(values)} rows."
        )
    bad = np.isinf(values) if gaps else ~np.isfinite(values)
    if bad.any():
        curves = " For curves with gaps, use FunctionalKriging." if values.ndim > 1 else ""
        raise ValueError(
            f"y contains infinity in {rows_of(bad)}. Mark gaps with NaN."
            if gaps
            else f"y contains NaN or infinity in {rows_of(bad)}. Rerun or drop those runs.{curves}"
        )
    empty = np.isnan(values.reshape(n_rows, -1)).all(1)
    if empty.any():
        raise ValueError(f"y is all NaN in {rows_of(empty)}. Rerun or drop those runs.")
    return values


def check_labels(X: Any, y: Any) -> None:
    """Warn of pandas labels that suggest a slip in reading or joining the tables."""
    for name, data in (("X", X), ("y", y)):
        if is_frame(data) and "Unnamed: 0" in list(data.columns):
            message = f"{name} has a column 'Unnamed: 0', which is usually a saved index."
            warn(UserWarning(f"{message} Read the file with index_col=0, or rename the column."))
    if is_frame(X) and hasattr(y, "iloc"):
        ours, theirs = list(X.index), list(y.index)
        if ours != theirs and set(ours) == set(theirs):
            message = "X and y have the same index in different orders, but rows pair by position."
            warn(UserWarning(f"{message} To pair them by index, pass y.loc[X.index]."))


def padded(outputs: list[Array]) -> Array:
    """Stack numbers, or curves padded with NaN to the longest."""
    if not any(output.ndim for output in outputs):
        return np.array(outputs, dtype=float)
    Y = np.full((len(outputs), max(output.size for output in outputs)), np.nan)
    for row, output in zip(Y, outputs, strict=True):
        row[: output.size] = output
    return Y


def read_points(t: Any, name: str = "t") -> Array:
    """Return finite points along a curve."""
    try:
        points = np.atleast_1d(np.array(t, dtype=float))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a sequence of numbers: {error}") from error
    if points.ndim != 1 or not len(points) or not np.isfinite(points).all():
        raise ValueError(f"{name} must be a non-empty 1-D sequence of finite numbers.")
    return points


def label_grid(y: Any) -> Array | None:
    """Return a DataFrame's column labels as points, if they are all numbers."""
    try:
        return read_points(y.columns) if is_frame(y) else None
    except ValueError:
        return None


def column_labels(y: Any) -> list[Any] | None:
    """Return a DataFrame's labels, as numbers where they are, unless they only count from 0."""
    if not is_frame(y) or type(y.columns).__name__ == "RangeIndex":
        return None
    grid = label_grid(y)
    return [str(label) for label in y.columns] if grid is None else grid.tolist()


def aligned(y: Any, labels: list[Any] | None) -> Any:
    """Put a DataFrame's columns in the order of the training labels, refusing other labels."""
    given = column_labels(y)
    if given is None or labels is None or given == labels:
        return y
    if len(given) != len(labels) or set(given) != set(labels) or len(set(given)) < len(given):
        odd = sorted(set(given) ^ set(labels), key=str)
        raise ValueError(
            f"The {len(given)} columns of y differ from the {len(labels)} that the model was "
            f"fitted to{f' in {listed(odd)}' if odd else ''}. Reindex y to those."
        )
    position = {label: index for index, label in enumerate(given)}
    return y.iloc[:, [position[label] for label in labels]]


def _hides_grid(y: Any) -> bool:
    """Tell whether text labels such as "t=0.5" hold numbers that do more than count."""
    found = [re.findall(r"\d+(?:[.,]\d+)?", str(label)) for label in getattr(y, "columns", [])]
    values = [float(each[-1].replace(",", ".")) for each in found if each]
    return bool((np.diff(values) != 1).any())


def read_grid(t: Any, y: Any, n_points: int) -> Array:
    """Return the grid: `t`, else y's numeric column labels, else 0, 1, 2, ..."""
    grid = label_grid(y) if t is None else read_points(t)
    if grid is None:
        if _hides_grid(y):
            message = f"The columns of y, {listed(y.columns)}, are not all numbers, so t is 0, 1, 2"
            warn(UserWarning(f"{message} and so on. Pass t, or rename the columns to numbers."))
        return np.arange(n_points, dtype=float)
    if len(grid) != n_points:
        raise ValueError(f"t has {len(grid)} points, but y has {n_points} columns: one for each.")
    values, counts = np.unique(grid, return_counts=True)
    if (counts > 1).any():
        raise ValueError(
            f"t has repeated values: {listed(values[counts > 1])}. Average or drop those columns."
        )
    return grid


def read_noise(noise_variance: Any, n_rows: int) -> Array:
    """Return each run's known noise variance; None is zero."""
    noise = np.asarray(0.0 if noise_variance is None else noise_variance, dtype=float)
    if noise.shape not in ((), (n_rows,)):
        raise ValueError(
            f"noise_variance must be one number or one for each of the {n_rows} runs; "
            f"got shape {noise.shape}."
        )
    noise = np.broadcast_to(noise, n_rows).copy()
    if (bad := ~np.isfinite(noise) | (noise < 0)).any():
        raise ValueError(f"noise_variance must be finite and at least 0; see {rows_of(bad)}.")
    return noise


class Repeats(NamedTuple):
    """Runs that share a setting."""

    group: Array  # (rows,) the setting of each row, numbered by first appearance
    conflicting: Array  # (rows,) true where a setting's outputs differ


def find_repeats(Z: Array, Y: Array, exact: Array) -> Repeats:
    """Group the `exact` rows by setting; a row with known noise stands alone."""
    keys = np.column_stack([Z.round(12) + 0.0, np.where(exact, -1, np.arange(len(Z)))])
    seen: dict[bytes, int] = {}
    group = np.array([seen.setdefault(key.tobytes(), len(seen)) for key in keys])
    if len(seen) == len(Z):
        return Repeats(group, np.zeros(len(Z), dtype=bool))
    tolerance = 1e-9 * (np.fmax.reduce(Y) - np.fmin.reduce(Y))
    differs = (merge(Y, group)[group] - Y > tolerance).any(1)
    return Repeats(group, np.isin(group, group[differs]))


def merge(values: Array, group: Array, in_order: bool = True) -> Array:
    """Return one row for each group: the largest value seen in each cell.

    `in_order` says that groups are numbered by first appearance.
    """
    if in_order and group[-1] == len(group) - 1:
        return values
    order = np.argsort(group, kind="stable")
    return np.fmax.reduceat(values[order], np.flatnonzero(np.diff(group[order], prepend=-1)))
