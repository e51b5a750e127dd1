"""Curves from a table with a row for each observed point."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import column_indices, listed, rows_of
from .._inputs.tables import (
    Table,
    level_codes,
    missing,
    numbers,
    read_rows,
    read_table,
    sorted_levels,
    to_frame,
)
from .._inputs.targets import read_grid


class _LongTable(NamedTuple):
    """Three columns, with an entry for each observed point."""

    run: Array
    t: Array
    value: Array


def _choose_columns(names: list[str], columns: Any) -> list[int]:
    """Return the positions of the run, t and the value."""
    if columns is None:
        other_names = set(names) - {"run", "t"}
        if len(names) == 3 and {"run", "t"} < set(names):
            columns = ["run", "t", *other_names]
        else:
            columns = range(len(names))
    positions = column_indices(columns, names, "columns")
    if len(positions) != 3:
        raise ValueError(
            f"The table has the columns {listed(names)}. Say which three hold the run, t and "
            "the value with columns=(run, t, value). If there is one, check the file's separator."
        )
    return positions


def _float_column(table: Table, position: int) -> Array:
    remedy = "Convert it to numbers (for decimal commas, read it with decimal=',')."
    return numbers(table.columns[position], table.names[position], remedy).astype(float)


def _read_long(given: Any, columns: Any) -> _LongTable:
    """Return the user's table, checked."""
    if isinstance(given, Mapping):
        table = read_rows(given, list(given), "table")
    else:
        table = read_table(given, "table")
    run_position, t_position, value_position = _choose_columns(table.names, columns)
    run = table.columns[run_position]
    t = _float_column(table, t_position)
    value = _float_column(table, value_position)

    is_bad = missing(run) | ~np.isfinite(t) | np.isinf(value)
    if is_bad.any():
        raise ValueError(
            f"The table has no run, no t or infinity in {rows_of(is_bad)}. Fill or drop them."
        )
    if run.dtype == object:
        labels = sorted_levels(run)
        stripped = {str(label).strip() for label in labels}
        if len(stripped) < len(labels):
            raise ValueError(f"Some runs differ only by spaces: {listed(labels)}. Strip them.")
    return _LongTable(run, t, value)


def _refuse_repeats(cells: Array) -> None:
    """Refuse entries that share a cell, which is a number for each pair of run and t."""
    _, which_cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
    is_repeated = counts[which_cell] > 1
    if is_repeated.any():
        raise ValueError(
            f"A run has several values at one t in {rows_of(is_repeated)}. Average them, or give "
            "each replicate a run of its own."
        )


def _interpolated(long: _LongTable, run_codes: Array, grid: Array) -> Array:
    """Return (runs, grid) curves, which are NaN beyond each run's own range."""
    by_run_then_t = np.lexsort((long.t, run_codes))
    run_starts = np.flatnonzero(np.diff(run_codes[by_run_then_t])) + 1
    entries_of_runs = np.split(by_run_then_t, run_starts)
    Y = np.full((len(entries_of_runs), len(grid)), np.nan)
    for row, entries in enumerate(entries_of_runs):
        seen = entries[~np.isnan(long.value[entries])]
        if len(seen):
            Y[row] = np.interp(grid, long.t[seen], long.value[seen], left=np.nan, right=np.nan)
    return Y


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
    long = _read_long(table, columns)
    labels = sorted_levels(long.run)
    run_codes = level_codes(long.run, labels, "run", "").astype(int)
    all_points, point_codes = np.unique(long.t, return_inverse=True)
    _refuse_repeats(run_codes * len(all_points) + point_codes)
    if t is None:
        grid = all_points
        Y = np.full((len(labels), len(grid)), np.nan)
        Y[run_codes, point_codes] = long.value
    else:
        grid = read_grid(t, None, np.size(t))
        Y = _interpolated(long, run_codes, grid)
    if as_frame:
        return to_frame(list(Y.T), grid.tolist()).set_axis(labels)
    return Y, grid
