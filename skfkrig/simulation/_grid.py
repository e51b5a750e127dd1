"""Putting curves that have their own times onto the user's grid `t`."""

from typing import Any

import numpy as np

from .._core.linalg import Array
from ._outputs import NoNumbers, Output, Part, Unusable, as_times, with_times

# Times that differ by less than this share of the smallest step are the same. Solvers add up
# their steps, and print few digits.
_SAME_TIME = 1e-3


def read_grid(t: Any) -> Array | None:
    """Return `t` as a rising or falling array of numbers, dates or durations."""
    if t is None:
        return None
    grid = as_times(t)
    if grid is None or len(grid) == 0 or (grid[1:] == grid[:-1]).any():
        raise ValueError(
            "t must be a 1-D sequence of distinct, finite numbers, dates or durations, in order."
        )
    return grid


def onto_grid(output: Output, grid: Array) -> Output:
    """Return an output with every curve on the grid, and NaN where it does not reach."""
    return {name: Part(_values_on(name, part, grid)) for name, part in with_times(output).items()}


def _values_on(name: str | None, part: Part, grid: Array) -> Array:
    if part.times is not None:
        return _interpolated(part.times, part.values, grid)
    if part.values.ndim == 0:
        return part.values
    # A bare curve may stop early. Among named ones, a short one more likely has times of its own.
    may_be_short = name is None and part.values.ndim == 1
    if len(part.values) > len(grid) or (len(part.values) < len(grid) and not may_be_short):
        raise Unusable(
            f"t has {len(grid)} points, but the simulator gave shape {part.values.shape} and no "
            "times. Return a tuple (t, curve) with its times in order, or name them 't'."
        )
    return padded([part.values], len(grid))[0]


def _interpolated(times: Array, values: Array, grid: Array) -> Array:
    """Return values along their first axis at the grid, joined by straight lines."""
    if times.dtype.kind != grid.dtype.kind:
        raise Unusable(
            f"The simulator's times are {times.dtype}, but t is {grid.dtype}. Make both numbers, "
            "both dates or both durations."
        )
    if times[0] > times[-1]:
        times, values = times[::-1], values[::-1]
    known, wanted = _since(times, times[0]), _since(grid, times[0])
    slack = _tolerance(wanted)
    is_reached = (wanted >= -slack) & (wanted <= known[-1] + slack)
    if not is_reached.any():
        raise NoNumbers(
            f"The curve runs from {times[0]} to {times[-1]}, which holds no point of t. "
            "Check the unit of t."
        )
    result = np.apply_along_axis(lambda curve: np.interp(wanted, known, curve), 0, values)
    result[~is_reached] = np.nan
    return result


def _since(times: Array, start: Any) -> Array:
    """Return the time since `start` as floats: in seconds, for dates and durations."""
    elapsed = times - start
    return elapsed / np.timedelta64(1, "s") if elapsed.dtype.kind == "m" else elapsed


def _tolerance(times: Array) -> Array:
    """Return how far from each time another may lie, and still be the same."""
    if len(times) < 2:
        return np.zeros(len(times))
    steps = np.abs(np.diff(times))
    return _SAME_TIME * np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])


def agree(first: Array, second: Array) -> bool:
    """Tell whether two curves have the same times or labels, as far as the shorter goes."""
    if first.dtype.kind != second.dtype.kind:
        return False
    length = min(len(first), len(second))
    if first.dtype.kind != "f":
        return np.array_equal(first[:length], second[:length])
    return bool((np.abs(first[:length] - second[:length]) <= _tolerance(first)[:length]).all())


def padded(arrays: list[Array], length: int | None = None) -> Array:
    """Return arrays stacked, with NaN after the end of each along its first axis."""
    if length is None:
        length = max(len(np.atleast_1d(array)) for array in arrays)
    other_axes = max(array.shape[1:] for array in arrays)
    dtype = complex if any(np.iscomplexobj(array) for array in arrays) else float
    stacked = np.full((len(arrays), length, *other_axes), np.nan, dtype)
    moments = [array for array in arrays if array.dtype.kind in "Mm"]
    if moments:  # a dict's times, in which NaN becomes NaT
        stacked = np.full(stacked.shape, "NaT", np.result_type(*moments))
    for row, array in zip(stacked, arrays, strict=True):
        if array.ndim > 0 or not moments:
            row[: len(np.atleast_1d(array))] = array
    return stacked
