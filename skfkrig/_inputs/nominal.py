"""Finding the nominal run among the user's rows, or adding it to them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.linalg import Array
from .runs import Runs, Tables
from .splitting import joined_groups
from .tables import Table, missing, read_rows, stack
from .targets import as_floats

# Relative gaps that count as rounding, in an input of each precision and in the outputs.
_DOUBLE_ROUNDING = 1e-14
_SINGLE_ROUNDING = 1e-6
_OUTPUT_ROUNDING = 1e-9
_DISTANCE_DECIMALS = 9  # runs this equally central tie, and the first is taken


def most_central_row(runs: Runs) -> int:
    """Return the row that is nearest to the mean of the scaled inputs."""
    Z = runs.encoder.scale(list(runs.X.T))
    squared_distances = np.sum((Z - Z.mean(0)) ** 2, axis=1)
    return int(squared_distances.round(_DISTANCE_DECIMALS).argmin())


def with_nominal(tables: Tables, nominal: Any, nominal_output: Any) -> Tables:
    """Return the tables with the nominal run as their anchor.

    If it is no row of theirs, it is added; without its output, there is then no anchor.
    """
    columns = _read_nominal(nominal, tables.inputs)
    row = _first_match(tables.inputs.columns, columns)
    if nominal_output is None:
        return replace(tables, anchor=row)
    output = _read_nominal_output(nominal_output, tables.Y.shape[1])
    if row is not None:
        if not np.allclose(tables.Y[row], output, rtol=_OUTPUT_ROUNDING, atol=0):
            raise ValueError(f"nominal_output differs from y in row {row}, the nominal run.")
        return replace(tables, anchor=row)
    new_row = len(tables.Y)
    return replace(
        tables,
        inputs=replace(tables.inputs, columns=stack(tables.inputs.columns, columns)),
        Y=np.vstack([tables.Y, output]),
        noise=np.append(tables.noise, 0.0),
        anchor=new_row,
        added_rows=(new_row,),
        groups=joined_groups(tables.groups, new_row, None, 1),
    )


def _read_nominal(nominal: Any, inputs: Table) -> list[Array]:
    """Return the nominal input as columns of one row, in the order of the inputs."""
    row = read_rows(nominal, inputs.names, "nominal")
    if len(row) != 1 or len(row.columns) != len(inputs.columns):
        raise ValueError(f"nominal must be one row of {len(inputs.columns)} inputs.")
    if row.has_names and set(row.names) == set(inputs.names):
        return [row.columns[row.names.index(name)] for name in inputs.names]
    return row.columns


def _read_nominal_output(nominal_output: Any, n_outputs: int) -> Array:
    output = as_floats(np.atleast_1d(nominal_output), "nominal_output").ravel()
    if len(output) != n_outputs or not np.isfinite(output).all():
        raise ValueError(f"nominal_output must be {n_outputs} finite numbers, like a row of y.")
    return output


def _first_match(columns: list[Array], row: list[Array]) -> int | None:
    """Return the first of the rows that equals a row, up to rounding."""
    is_same = np.ones(len(columns[0]), dtype=bool)
    for column, value in zip(columns, row, strict=True):
        if object in (column.dtype, value.dtype):
            both_missing = missing(column) & missing(value)
            is_same &= (column == value[0]) | both_missing
        else:
            rounding = _DOUBLE_ROUNDING if column.dtype.itemsize == 8 else _SINGLE_ROUNDING
            is_same &= np.isclose(column, value[0], rtol=rounding, atol=0, equal_nan=True)
    return int(is_same.argmax()) if is_same.any() else None
