"""Finding the nominal run among the user's rows, or adding it to them."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.linalg import Array
from .checks import listed, warn
from .periods import wrapped
from .prepared.runs import PerRun, Runs, Tables
from .tables import Table, missing, read_rows
from .targets import as_floats

# Relative gaps that count as rounding, in an input of each precision and in the outputs.
_DOUBLE_ROUNDING = 1e-14
_SINGLE_ROUNDING = 1e-6
_OUTPUT_ROUNDING = 1e-9
_DISTANCE_DECIMALS = 9  # runs this equally central tie, and the first is taken

# A value this many of the runs' ranges beyond them is likely in other units. Less would also catch
# a nominal run at the edge of a small design, once cross-validation holds it out.
_FAR_IN_RANGES = 2.0
_SCALED_TOLERANCE = 1e-6  # on a scaler's 0 and 1; it allows for float32

_BEHIND_STEPS = (
    "In a Pipeline, the estimator sees only what the earlier steps give. It scales its inputs "
    "itself, so drop those steps, or pass {0} through them too."
)


def most_central_row(runs: Runs) -> int:
    """Return the row that is nearest to the mean of the scaled inputs."""
    Z = runs.encoder.scale(list(runs.X.T))
    squared_distances = np.sum((Z - Z.mean(0)) ** 2, axis=1)
    return int(squared_distances.round(_DISTANCE_DECIMALS).argmin())


def with_nominal(
    tables: Tables, nominal: Any, nominal_output: Any, periods: dict[int, float]
) -> Tables:
    """Return the tables with the nominal run as their anchor.

    If it is no row of theirs, it is added; without its output, there is then no anchor.
    `periods` are those of any periodic columns, by position.
    """
    columns = _read_nominal(nominal, tables.inputs)
    row = _first_match(tables.inputs.columns, columns, periods)
    output = None
    if nominal_output is not None:
        output = _read_nominal_output(nominal_output, tables.Y.shape[1])
    if row is None:
        _warn_if_nominal_is_astray(tables, columns, output, periods)
    if output is None:
        return replace(tables, anchor=row)
    if row is not None:
        if not np.allclose(tables.Y[row], output, rtol=_OUTPUT_ROUNDING, atol=0):
            raise ValueError(f"nominal_output differs from y in row {row}, the nominal run.")
        return replace(tables, anchor=row)
    new_row = len(tables.Y)
    tables = tables.extended(columns, PerRun(Y=output[None], noise=np.zeros(1)))
    return replace(tables, anchor=new_row, added_rows=(new_row,))


def warn_if_far(
    runs: Table, columns: list[Array], argument: str, periodic: Collection[int]
) -> bool:
    """Warn if the user's `argument` lies so far from the runs that its units must differ."""
    names = [
        name
        for index, name in enumerate(runs.names)
        if index not in periodic and _is_far(columns[index], runs.columns[index])
    ]
    if names:
        warn(
            UserWarning(
                f"The values of {argument} lie far outside the runs in {listed(names)}. Check "
                f"their units. {_BEHIND_STEPS.format(argument)}"
            )
        )
    return bool(names)


def _is_far(values: Array, in_runs: Array) -> bool:
    """Tell whether the median of some numbers lies far beyond the range of the runs."""
    if values.dtype.kind not in "fiu" or in_runs.dtype.kind not in "fiu":
        return False
    if missing(values).all() or missing(in_runs).all():
        return False
    low, high = float(np.nanmin(in_runs)), float(np.nanmax(in_runs))
    reach = _FAR_IN_RANGES * (high - low)
    return high > low and not low - reach <= np.nanmedian(values) <= high + reach


def _warn_if_nominal_is_astray(
    tables: Tables, nominal: list[Array], output: Array | None, periodic: Collection[int]
) -> None:
    """Warn of signs that a nominal input is no row of X only because its units differ.

    Without such signs it has been given apart, or held out by cross-validation.
    """
    if warn_if_far(tables.inputs, nominal, "nominal", periodic):
        return
    if output is None:
        columns = tables.inputs.columns
        is_off_scale = any(map(_is_off_unit_scale, nominal, columns))
        is_astray = is_off_scale or any(map(_is_standardised, columns))
        sign = "X is scaled to [0, 1]" if is_off_scale else "X is standardised"
    else:
        is_same = np.isclose(tables.Y, output, rtol=_OUTPUT_ROUNDING, atol=0).all(axis=1)
        is_astray = is_same.sum() == 1  # many runs may share an output, such as 0
        sign = f"nominal_output is row {is_same.argmax()} of y"
    if is_astray:
        advice = _BEHIND_STEPS.format("nominal")
        warn(UserWarning(f"nominal is no row of X, and {sign}. Check its units. {advice}"))


def _is_standardised(column: Array) -> bool:
    """Tell whether a column has mean 0 and std 1, other than by being coded as -1 and 1."""
    if column.dtype.kind != "f" or (np.abs(column) == 1).all():
        return False
    moments = [column.mean(), column.std()]
    return np.allclose(moments, [0, 1], rtol=0, atol=_SCALED_TOLERANCE)


def _is_off_unit_scale(value: Array, column: Array) -> bool:
    """Tell whether a value lies outside a column that spans just [0, 1], and is no indicator."""
    if column.dtype.kind != "f" or value.dtype.kind not in "fiu" or np.isin(column, [0, 1]).all():
        return False
    is_scaled = np.allclose([column.min(), column.max()], [0, 1], rtol=0, atol=_SCALED_TOLERANCE)
    return is_scaled and bool(abs(value[0] - 0.5) > 0.5 + _SCALED_TOLERANCE)


def _read_nominal(nominal: Any, inputs: Table) -> list[Array]:
    """Return the nominal input as columns of one row, in the order of the inputs."""
    advice = _BEHIND_STEPS.format("nominal")
    try:
        row = read_rows(nominal, inputs.names, "nominal")
    except ValueError as error:
        if inputs.has_names:
            raise
        raise ValueError(f"{error} {advice}") from error  # a step may have dropped the names
    if len(row) != 1 or len(row.columns) != len(inputs.columns):
        raise ValueError(f"nominal must be one row of {len(inputs.columns)} inputs. {advice}")
    if row.has_names and set(row.names) == set(inputs.names):
        return [row.columns[row.names.index(name)] for name in inputs.names]
    return row.columns


def _read_nominal_output(nominal_output: Any, n_outputs: int) -> Array:
    output = as_floats(np.atleast_1d(nominal_output), "nominal_output").ravel()
    if len(output) != n_outputs or not np.isfinite(output).all():
        raise ValueError(f"nominal_output must be {n_outputs} finite numbers, like a row of y.")
    return output


def _first_match(columns: list[Array], row: list[Array], periods: dict[int, float]) -> int | None:
    """Return the first of the rows that equals a row, up to rounding and whole turns."""
    is_same = np.ones(len(columns[0]), dtype=bool)
    for index, (column, value) in enumerate(zip(columns, row, strict=True)):
        if object in (column.dtype, value.dtype):
            both_missing = missing(column) & missing(value)
            is_same &= (column == value[0]) | both_missing
        else:
            rounding = _DOUBLE_ROUNDING if column.dtype.itemsize == 8 else _SINGLE_ROUNDING
            period = periods.get(index, 0.0)
            nearest = (
                wrapped(column, value[0], 0, period) if period and not missing(value)[0] else column
            )
            is_same &= np.isclose(
                nearest, value[0], rtol=rounding, atol=rounding * period, equal_nan=True
            )
    return int(is_same.argmax()) if is_same.any() else None
