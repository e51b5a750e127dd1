"""Curves from a table with a row for each observed point."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import column_indices, listed, rows_of
from .._inputs.tables import (
    level_codes,
    missing,
    numbers,
    read_rows,
    read_table,
    sorted_levels,
    to_frame,
)
from .._inputs.targets import read_grid


def _three_columns(table: Any, columns: Any) -> tuple[Array, Array, Array]:
    data = (
        read_rows(table, list(table), "table")
        if isinstance(table, Mapping)
        else read_table(table, "table")
    )
    if columns is None and {"run", "t"} < set(data.names) and len(data.names) == 3:
        columns = ["run", "t", *(set(data.names) - {"run", "t"})]
    chosen = column_indices(
        range(len(data.names)) if columns is None else columns, data.names, "columns"
    )
    if len(chosen) != 3:
        raise ValueError(
            f"The table has the columns {listed(data.names)}. Say which three hold the run, t and "
            "the value with columns=(run, t, value). If there is one, check the file's separator."
        )
    remedy = "Convert it to numbers (for decimal commas, read it with decimal=',')."
    run = data.columns[chosen[0]]
    t, value = (numbers(data.columns[j], data.names[j], remedy).astype(float) for j in chosen[1:])
    if (bad := missing(run) | ~np.isfinite(t) | np.isinf(value)).any():
        raise ValueError(
            f"The table has no run, no t or infinity in {rows_of(bad)}. Fill or drop them."
        )
    if run.dtype == object:
        labels = sorted_levels(run)
        if len({str(label).strip() for label in labels}) < len(labels):
            raise ValueError(f"Some runs differ only by spaces: {listed(labels)}. Strip them.")
    return run, t, value


def curves_from_long(
    table: Any, t: Any = None, *, columns: Any = None, as_frame: bool = False
) -> Any:
    """Turn a table of run, t and value into a row for each curve, with NaN in the gaps.

    Parameters
    ----------
    table : DataFrame, dict of columns, or array-like of shape (n_rows, 3)
        The observed points. A NaN value is a gap.
    t : array-like of shape (n_points,), default=None
        A grid onto which each curve is interpolated by straight lines, within its own range.
        None takes the union of all points, and interpolates nothing.
    columns : sequence of 3 names or positions, default=None
        The columns of the run, t and the value. By default those named "run" and "t" and the
        third, or else the table's three in that order.
    as_frame : bool, default=False
        Whether to return one DataFrame, with the runs as its index and t as its columns.

    Returns
    -------
    Y : ndarray of shape (n_runs, n_points)
        The curves, sorted by run.
    t : ndarray of shape (n_points,)
        The grid. Not returned with `as_frame`.

    Examples
    --------
    >>> from skfkrig.datasets import curves_from_long
    >>> curves_from_long([[0, 0.0, 5], [0, 1.0, 7], [1, 0.5, 9]])
    (array([[ 5., nan,  7.],
           [nan,  9., nan]]), array([0. , 0.5, 1. ]))
    """
    run, points, values = _three_columns(table, columns)
    labels = sorted_levels(run)
    rows = level_codes(run, labels, "run", "").astype(int)
    union, where = np.unique(points, return_inverse=True)
    _, cells, counts = np.unique(rows * len(union) + where, return_inverse=True, return_counts=True)
    if (repeated := counts[cells] > 1).any():
        raise ValueError(
            f"A run has several values at one t in {rows_of(repeated)}. Average them, or give "
            "each replicate a run of its own."
        )
    grid = union if t is None else read_grid(t, None, np.size(t))
    Y = np.full((len(labels), len(grid)), np.nan)
    if t is None:
        Y[rows, where] = values
    else:
        order = np.lexsort((points, rows))
        for row, own in enumerate(np.split(order, np.flatnonzero(np.diff(rows[order])) + 1)):
            if len(own := own[~np.isnan(values[own])]):
                Y[row] = np.interp(grid, points[own], values[own], left=np.nan, right=np.nan)
    return to_frame(list(Y.T), grid.tolist()).set_axis(labels) if as_frame else (Y, grid)
