"""Outputs: reading them, their grid and their known noise."""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._core.linalg import Array
from .checks import listed, rows_of, warn
from .tables import REAL_KINDS, header_of, is_frame, numbers, read_column, read_table
from .tables.columns import has_many_values, numbers_or_labels, refuse_complex, unmasked
from .tables.coordinates import (
    as_curve_table,
    coordinate_along,
    only_variable,
    runs_first,
    warn_of_unread_coordinates,
)
from .tables.frames import as_series, has_index, refuse_lazy, series_of, values_of
from .tables.headers import Grid, grid_from_header, header_grid, is_count, on_strays
from .tables.reading import refuse_no_columns
from .tables.times import Clock, as_times, clock_of, refuse_other_kind

_TO_NUMBERS = "Convert it to numbers, or if it names the runs, make it the index or drop it."
_LARGEST_OUTPUT = 1e140  # its square leaves room for a sum over runs, and for a large sigma²
# Numbers that reach less of a grid in its own unit are seconds just past its end: pandas counts any
# grid in microseconds or less, unasked.
_NEGLIGIBLE_SHARE = 1e-4  # [saved format]


# The values


def as_floats(y: Any, name: str = "y", *, fields: bool = False) -> Array:
    """Return a new array of floats, with NaN for missing values. Only `fields` may pass 2-D."""
    values = as_reals(y, name)
    if not fields:
        refuse_fields(values, name)
    return np.array(values, dtype=float, order="C")


def refuse_fields(values: Array, name: str) -> None:
    """Refuse an array of more than two dimensions."""
    if values.ndim > 2:
        raise ValueError(
            f"{name} has shape {values.shape}, but must have one row for each run. Fit fields "
            f"with FunctionalKriging, or flatten them with {name}.reshape(len({name}), -1) and "
            f"reshape the predictions to {(-1, *values.shape[1:])}."
        )


def as_reals(y: Any, name: str = "y") -> Array:
    """Return the same numbers in any real dtype, and where possible without copying them."""
    if (series := as_series(y)) is not None:
        cells = values_of(series)
        if cells.dtype == object and any(map(has_many_values, cells)):  # a curve in each
            return _array_as_reals(list(cells), name)
        return numbers(read_column(y), str(series.name or name), _TO_NUMBERS)
    if is_frame(y):
        return _frame_as_reals(y, name)
    refuse_lazy(y, name)
    return _array_as_reals(unmasked(only_variable(y, name)), name)


def _frame_as_reals(frame: Any, name: str) -> Array:
    refuse_no_columns(frame, name)
    if has_index(frame):
        dtypes = set(frame.dtypes)
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in dtypes):
            # Curves can have thousands of columns, so convert them all at once where possible.
            return frame.to_numpy()
    values = np.empty(0)
    for index, (label, series) in enumerate(zip(header_of(frame), series_of(frame), strict=True)):
        column = numbers(numbers_or_labels(values_of(series)), label, _TO_NUMBERS)
        if index == 0:
            values = np.empty(frame.shape, np.float32 if column.dtype == np.float32 else float)
        elif column.dtype != values.dtype:
            values = values.astype(float, copy=False)
        values[:, index] = column
    return values


def _array_as_reals(y: Any, name: str) -> Array:
    if isinstance(y, list | tuple):
        row_lengths = {np.size(row) for row in y}
        if len(row_lengths) > 1:
            raise ValueError(
                f"The rows of {name} differ in length. Pad the short curves with NaN, or build "
                f"{name} with skfkrig.datasets.curves_from_long."
            )
        y = np.asarray(y)
    if getattr(getattr(y, "dtype", None), "kind", None) == "c":
        refuse_complex(name)
    array = check_array(
        y, dtype=None, ensure_2d=False, allow_nd=True, ensure_all_finite=False, input_name=name
    )
    if array.dtype.kind in REAL_KINDS:
        return array
    if array.dtype.kind == "m":
        message = (
            f"{name} holds durations, which are counted in the unit of {array.dtype}. Convert it "
            f"to numbers in the unit that you mean, as with {name} / np.timedelta64(1, 's')."
        )
        warn(UserWarning(message))
        return np.where(np.isnat(array), np.nan, array.astype(float))
    table = read_table(array.reshape(len(array), -1), name)
    columns = [numbers(column, name, _TO_NUMBERS) for column in table.columns]
    return np.column_stack(columns).reshape(array.shape)


def read_outputs(y: Any, n_rows: int, owner: str, gaps: bool) -> Array:
    """Return checked outputs as floats, in the shape they came in.

    `owner` is the estimator's name, for messages. `gaps` allows NaN, though not in a whole row.
    """
    return checked_outputs(given_outputs(y, n_rows, owner), gaps)


def given_outputs(y: Any, n_rows: int, owner: str, fields: bool = False) -> Array:
    """Return y as real numbers with a row for each run. They may be the user's own array."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    if isinstance(y, dict):
        raise TypeError(
            f"y is a dict with the entries {listed(y)}. Fit one of them, or put those that are "
            "numbers in a table or an array with a column for each."
        )
    values = as_reals(y)
    if not fields:
        refuse_fields(values, "y")
    if len(values) != n_rows:
        raise ValueError(
            f"X and y have inconsistent numbers of samples: {n_rows} and {len(values)} rows."
        )
    return values


def checked_outputs(given: Array, gaps: bool) -> Array:
    """Return a copy of those numbers as floats, refusing any that cannot be modelled."""
    values = np.array(given, dtype=float, order="C")
    by_row = values.reshape(len(values), -1)
    extremes = np.column_stack([np.fmin.reduce(by_row, axis=1), np.fmax.reduce(by_row, axis=1)])
    if gaps:
        _refuse_infinity(extremes)
    else:
        _refuse_non_finite(values)
    _refuse_overflow(extremes)
    is_empty = np.isnan(extremes[:, 0])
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
    if np.isscalar(noise_variance) or getattr(noise_variance, "shape", None) == ():
        given = np.asarray(unmasked(noise_variance), dtype=float)
    else:
        given = as_floats(noise_variance, "noise_variance")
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


# The grid along a curve


def read_points(values: Any, name: str) -> Array:
    """Return one or more finite numbers as a 1-D array. Times are counted in seconds."""
    return _read_points(values, name).points


def _read_points(t: Any, name: str) -> Grid:
    column = read_column(t)
    clock = clock_of(column.ravel(), name)
    try:
        if column.dtype.kind == "c":
            raise TypeError("it is complex")
        points = np.array(column, dtype=float) if clock is None else clock.counts(column.ravel())
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a sequence of numbers or times: {error}") from error
    if column.ndim != 1 or len(points) == 0 or not np.isfinite(points).all():
        raise ValueError(f"{name} must be a non-empty 1-D sequence of finite numbers.")
    return Grid(points, clock)


def points_on(t: Any, grid: Grid) -> Array:
    """Return the user's points in the units of a grid."""
    given = _read_points(t, "t")
    if grid.clock is None and given.clock is not None:
        refuse_other_kind("t", given.clock, None)
    if grid.clock is None or given.clock is not None:
        return given.counted_by(grid.clock, "t")
    if np.isin(given.points, grid.points).all():
        return given.points
    clock = _clock_of_numbers(given.points, grid)
    message = (
        f"t holds numbers, but the curves lie along {clock.kind}, so they are taken as "
        f"{clock.unit}. Give t as {clock.kind}."
    )
    warn(UserWarning(message))
    if clock is grid.clock:
        return given.points
    return Grid(given.points, clock).counted_by(grid.clock, "t")


def _clock_of_numbers(numbers: Array, grid: Grid) -> Clock:
    """Return the grid's clock, unless plain numbers lie within it only in the unit of its dtype."""
    clock = grid.clock
    assert clock is not None
    if clock.own_tick is None or _lie_within(numbers, grid.points):
        return clock
    own = replace(clock, tick=clock.own_tick)
    own_points = grid.counted_by(own, "t")
    is_negligible = np.abs(numbers).max() < _NEGLIGIBLE_SHARE * np.abs(own_points).max()
    return own if _lie_within(numbers, own_points) and not is_negligible else clock


def _lie_within(numbers: Array, points: Array) -> bool:
    rounding = 2 * np.spacing(np.abs(points).max())  # from the change of unit
    return bool(
        points.min() - rounding <= numbers.min() and numbers.max() <= points.max() + rounding
    )


def axes_of(fields: Any) -> tuple[Array, ...] | None:
    """Return the positions along each axis of a DataArray of fields; None if it gives none."""
    found = [coordinate_along(fields, dim) for dim in fields.dims[1:]]
    if all(index is None for index in found):
        return None
    return tuple(
        np.arange(float(length)) if index is None else read_points(index.values, index.name)
        for index, length in zip(found, fields.shape[1:], strict=True)
    )


def labelled_curves(y: Any, n_rows: int, t: Any) -> Any:
    """Return an xarray object with its runs first; as a table, if its coordinate is to be t."""
    y = runs_first(y, lambda shape: shape[0] == n_rows)
    if t is not None:
        return y
    warn_of_unread_coordinates(y)
    return as_curve_table(y)


def read_grid(t: Any, y: Any, n_points: int) -> Array:
    """Return the points of `grid_of`."""
    return grid_of(t, y, n_points).points


def grid_of(t: Any, y: Any, n_points: int) -> Grid:
    """Return the grid: `t`, else y's header if that holds numbers or times, else 0, 1, 2, ..."""
    if t is None:
        grid = grid_from_header(y, n_points, remedy="Pass t, or rename")
    else:
        grid = _given_grid(t, y, n_points)
    refuse_repeated_points(grid)
    return grid


def refuse_repeated_points(grid: Grid) -> None:
    """Refuse a grid that has a point twice."""
    points, counts = np.unique(grid.points, return_counts=True)
    repeated = as_times(points[counts > 1], grid.clock)
    if len(repeated) > 0:
        raise ValueError(
            f"t has repeated values: {listed(repeated)}. Average or drop those columns."
        )


def _given_grid(t: Any, y: Any, n_points: int) -> Grid:
    """Return the user's `t`, refusing one that y's columns contradict."""
    grid = _read_points(t, "t")
    if len(grid.points) != n_points:
        raise ValueError(
            f"t has {len(grid.points)} points, but y has {n_points} columns: one for each."
            f"{on_strays(y)}"
        )
    header = header_grid(y)
    if header is not None and not is_count(header.points):
        has_same_points = np.array_equal(np.sort(header.points), np.sort(grid.points))
        if has_same_points and not np.array_equal(header.points, grid.points):
            raise ValueError(
                "The header of y holds the points of t in another order. Put y's columns in the "
                "order of t, or leave t out."
            )
    if grid.clock is None:
        return grid
    clock = grid.clock.in_unit_of(t).with_own_unit(t)
    return Grid(grid.counted_by(clock, "t"), clock)
