"""Curves from a table with a row for each observed point."""

import re
from collections.abc import Mapping, Sized
from typing import Any, NamedTuple

import numpy as np

from .._core.curves.pattern import MOST_CELLS, Pattern
from .._core.linalg import Array
from .._inputs.checks import column_indices, listed, rows_of, warn
from .._inputs.tables import (
    header_of,
    is_frame,
    level_codes,
    library_asked_for,
    missing,
    numbers,
    read_column,
    read_table,
    sorted_levels,
    take_rows,
    to_frame,
)
from .._inputs.tables.entry_checks import check_columns, is_summary
from .._inputs.tables.headers import Grid
from .._inputs.tables.labels import warn_of_misspellings
from .._inputs.tables.times import Clock, as_times, clock_of
from .._inputs.targets import points_on, refuse_repeated_points

_NAME_OF_RUN = re.compile(r"(run|case|sim|simulation|job|curve)[ _]?(id|no|name)?|id", re.I)
_NAME_OF_T = re.compile(r"(t|(?i:time))( .*|_s)?")  # "T" is as often a temperature

# A result that no solver can take is refused from this size on: 16 MB. A smaller one does no
# harm, and may be wanted for a plot.
_LARGEST_USELESS_RESULT = 2_000_000  # cells

_BLOCK_ROWS = 4096  # of times, read at once: as objects they take five times their own size


class _LongTable(NamedTuple):
    """The runs, and three columns with an entry for each observed point."""

    run_name: str
    labels: list[Any]  # of the runs
    run: Array  # positions among those
    t: Array
    value: Array
    clock: Clock | None  # if t was dates or durations


def _choose_columns(names: list[str], columns: Any) -> list[int]:
    """Return the positions of the run, t and the value."""
    if columns is None:
        stripped = [name.strip() for name in names]
        if len(names) == 3 and {"run", "t"} < set(stripped):
            named = [stripped.index("run"), stripped.index("t")]
            return [*named, *{0, 1, 2}.difference(named)]
        columns = [] if _are_out_of_order(stripped) else range(len(names))
    elif len(names) < 3:
        columns = []
    positions = column_indices(columns, names, "columns")
    if len(positions) != 3:
        remedy = "Say which three hold the run, t and the value with columns=(run, t, value)."
        if len(names) < 3:
            remedy = "It needs three. Check the file's separator, and skip any title above it."
        raise ValueError(f"The table has the columns {listed(names)}. {remedy}")
    return positions


def _are_out_of_order(names: list[str]) -> bool:
    """Tell whether the names show that the run is not the first column, or t not the second."""
    for position, pattern in enumerate([_NAME_OF_RUN, _NAME_OF_T]):
        found = [index for index, name in enumerate(names) if pattern.fullmatch(name)]
        if found and position not in found:
            return True
    return False


def _columns_of(given: Any) -> tuple[list[str], list[Any]]:
    """Return a table's names and its columns, which are not read if they need not be."""
    if isinstance(given, Mapping):
        return list(map(str, given)), list(given.values())
    if is_frame(given) and given.shape[1] > 0:
        labels = header_of(given)
        if all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels):
            return labels, [given[label] for label in labels]
    table = read_table(given, "table")
    return table.names, table.columns


def _floats(column: Array, name: str, clock: Clock | None = None) -> Array:
    return numbers(column, name, "Convert it to numbers.", clock).astype(float, copy=False)


def _read_t(given: Any, name: str) -> tuple[Array, Clock | None]:
    """Return a column of numbers or times as floats, and the clock of any times."""
    if not isinstance(given, Sized) or len(given) <= _BLOCK_ROWS:
        blocks = [given]
    else:
        starts = range(0, len(given), _BLOCK_ROWS)
        blocks = [take_rows(given, slice(start, start + _BLOCK_ROWS)) for start in starts]
    clocks = (clock_of(read_column(block), f"Column {name!r}") for block in blocks)
    clock = next(filter(None, clocks), None)
    if clock is None:  # read whole, so that a message has the right rows
        return _floats(read_column(given), name), None
    return np.concatenate([_floats(read_column(block), name, clock) for block in blocks]), clock


def _read_long(given: Any, columns: Any) -> _LongTable:
    """Return the user's table, checked."""
    names, sources = _columns_of(given)
    if columns is None:
        check_columns(given, "The table")
    at_run, at_t, at_value = _choose_columns(names, columns)
    t, clock = _read_t(sources[at_t], names[at_t])
    value = _floats(read_column(sources[at_value]), names[at_value])
    run, t, value = np.broadcast_arrays(read_column(sources[at_run]), t, value)
    if run.ndim != 1 or len(run) == 0:
        raise ValueError(f"The table needs one or more rows; its columns have shape {run.shape}.")

    is_bad = missing(run) | ~np.isfinite(t) | np.isinf(value)
    if is_bad.any():
        raise ValueError(
            f"The table has no run, no t or infinity in {rows_of(is_bad)}. Drop those rows if "
            "they are empty or hold totals or notes, and else fill them in."
        )
    if np.isnan(value).all():
        raise ValueError(f"Column {names[at_value]!r} is empty, or all NaN.")
    labels = sorted_levels(run)
    _check_labels(labels)
    run_codes = level_codes(run, labels, "run", "").astype(np.int32)
    return _LongTable(names[at_run], labels, run_codes, t, value, clock)


def _check_labels(labels: list[Any]) -> None:
    """Point out runs that are another run mistyped, or a spreadsheet's total."""
    stripped = {str(label).strip() for label in labels}
    if len(stripped) < len(labels):
        raise ValueError(f"Some runs differ only by spaces: {listed(labels)}. Strip them.")
    warn_of_misspellings(labels, "The column of runs")
    if summaries := list(filter(is_summary, labels)):
        warn(UserWarning(f"The table has a run {summaries[0]!r}. If that is no run, drop it."))


def _refuse_repeats(cells: Array) -> None:
    """Refuse entries that share a cell, which is a number for each pair of run and t."""
    _, which_cell, counts = np.unique(cells, return_inverse=True, return_counts=True)
    is_repeated = counts[which_cell] > 1
    if is_repeated.any():
        raise ValueError(
            f"A run has several values at one t in {rows_of(is_repeated)}. Average them, or give "
            "each replicate a run of its own."
        )


def _refuse_useless_result(long: _LongTable, point_codes: Array, n_points: int) -> None:
    """Refuse to build a large array of curves that is too sparse for any solver."""
    n_runs = len(long.labels)
    if n_runs * n_points <= _LARGEST_USELESS_RESULT:
        return
    first = np.full(n_runs, n_points, dtype=point_codes.dtype)
    last = np.zeros_like(first)
    np.minimum.at(first, long.run, point_codes)
    np.maximum.at(last, long.run, point_codes)
    lengths = min(last + 1, n_points - first, key=np.sum)  # with t forwards, or backwards
    pattern = Pattern.of(lengths, np.bincount(point_codes))
    # A fit drops the points at which all runs agree, such as a common start.
    n_shared_cells = n_runs * np.sum(pattern.runs_per_point == n_runs)
    if pattern.n_cells - n_shared_cells <= MOST_CELLS:
        return
    if pattern.solver(is_markov=True, must_be_exact=False) is None:
        raise ValueError(
            f"The {n_runs} runs have {n_points} different points of t between them, so the "
            f"curves would take {8e-6 * n_runs * n_points:.0f} MB, be mostly gaps, and suit no "
            "solver. Pass t=grid to interpolate them onto one grid."
        )


def _interpolated(long: _LongTable, grid: Array) -> Array:
    """Return (runs, grid) curves, which are NaN beyond each run's own range."""
    by_run_then_t = np.lexsort((long.t, long.run))
    run_starts = np.flatnonzero(np.diff(long.run[by_run_then_t])) + 1
    entries_of_runs = np.split(by_run_then_t, run_starts)
    Y = np.full((len(entries_of_runs), len(grid)), np.nan)
    for row, entries in enumerate(entries_of_runs):
        seen = entries[~np.isnan(long.value[entries])]
        if len(seen):
            Y[row] = np.interp(grid, long.t[seen], long.value[seen], left=np.nan, right=np.nan)
    return Y


def curves_from_long(
    table: Any, t: Any = None, *, columns: Any = None, as_frame: bool | str = False
) -> Any:
    """Turn a table of run, t and value into a row for each curve, with NaN in the gaps.

    Parameters
    ----------
    table : table, dict of columns, or array-like of shape (n_rows, 3)
        The observed points, with t as numbers, dates or durations. A NaN value is a gap.
    t : array-like of shape (n_points,), default=None
        A grid onto which each curve is interpolated by straight lines, within its own range.
        None takes the union of all points, and interpolates nothing.
    columns : sequence of 3 names or positions, default=None
        The columns of the run, t and the value. By default those named "run" and "t" and the
        third, or else the table's three in that order, unless their names say otherwise.
    as_frame : bool or {"pandas", "polars", "pyarrow"}, default=False
        Whether to return one table with t as its header; True is the library of `table`, or else
        pandas. The runs are pandas' index, and the first column of the others.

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
    library = library_asked_for(as_frame, table)
    long = _read_long(table, columns)
    all_points = np.unique(long.t)
    point_codes = np.searchsorted(all_points, long.t).astype(np.int32)
    if t is None:
        _refuse_useless_result(long, point_codes, len(all_points))
    _refuse_repeats(long.run.astype(np.int64) * len(all_points) + point_codes)
    if t is None:
        points = all_points
        Y = np.full((len(long.labels), len(points)), np.nan)
        Y[long.run, point_codes] = long.value
    else:
        points = points_on(t, Grid(all_points, long.clock))
        refuse_repeated_points(Grid(points, long.clock))
        Y = _interpolated(long, points)
    grid = as_times(points, long.clock)
    if library is None:
        return Y, grid
    if library == "pandas":
        return to_frame(list(Y.T), grid.tolist()).set_axis(long.labels)
    runs = read_column(long.labels)
    return to_frame([runs, *Y.T], [long.run_name, *grid.tolist()], library)
