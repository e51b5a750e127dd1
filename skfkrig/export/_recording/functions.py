"""NumPy's functions of whole arrays, as far as predictions use them.

Each takes `like`, one of its arguments that is a stand-in, and then NumPy's own.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np


def _moving(
    function: Callable[..., Any], like: Any, values: Any, *rest: Any, **options: Any
) -> Any:
    """Apply a function that only rearranges entries, to their numbers."""
    if isinstance(values, list | tuple):
        entries = function([like.lifted(each).entries for each in values], *rest, **options)
    else:
        entries = function(values.entries, *rest, **options)
    return list(map(like.at, entries)) if isinstance(entries, list) else like.at(entries)


def _filled(value: float, like: Any, shape: Any, **_layout: Any) -> Any:
    return like.lifted(np.full(shape, value))


def _broadcast_arrays(like: Any, *arrays: Any) -> Any:
    return list(map(like.at, np.broadcast_arrays(*(like.lifted(each).entries for each in arrays))))


def _pad(like: Any, values: Any, widths: Any, constant_values: Any) -> Any:
    fill = like.lifted(constant_values).entries
    return like.at(np.pad(values.entries, widths, constant_values=fill))


def _where(like: Any, condition: Any, chosen: Any, other: Any) -> Any:
    if isinstance(condition, type(like)):
        return like.elementwise("where", condition, chosen, other)
    return like.at(np.where(condition, like.lifted(chosen).entries, like.lifted(other).entries))


def _clip(like: Any, values: Any, min: Any = None, max: Any = None, out: Any = None) -> Any:
    if min is not None:
        values = np.maximum(values, min)
    if max is not None:
        values = np.minimum(values, max)
    if out is None:
        return values
    out[...] = values
    return out


def _diff(like: Any, values: Any, axis: int = -1) -> Any:
    values = np.moveaxis(values, axis, 0)
    return np.moveaxis(values[1:] - values[:-1], 0, axis)


def _mean(like: Any, values: Any, axis: int, keepdims: bool = False) -> Any:
    return np.sum(values, axis=axis, keepdims=keepdims) / values.shape[axis]


def _prod(like: Any, values: Any, axis: int) -> Any:
    return reduce(np.multiply, np.moveaxis(values, axis, 0))


def _argmin(like: Any, values: Any, axis: int) -> Any:
    values = np.moveaxis(values, axis, -1)
    is_least = values == np.min(values, axis=-1, keepdims=True)
    return np.min(np.where(is_least, np.arange(values.shape[-1]), np.inf), axis=-1)


def _einsum(like: Any, subscripts: str, first: Any, second: Any) -> Any:
    """Multiply two arrays, and sum over the one letter that the result lacks."""
    operands, kept = subscripts.split("->")
    (summed,) = set(operands) - {",", *kept}
    order = kept + summed

    def arranged(letters: str, values: Any) -> Any:
        in_order = values.transpose(np.argsort([order.index(letter) for letter in letters]))
        return in_order[tuple(slice(None) if letter in letters else None for letter in order)]

    return np.sum(np.multiply(*map(arranged, operands.split(","), (first, second))), axis=-1)


def _take_along_axis(like: Any, values: Any, positions: Any, axis: int) -> Any:
    values, positions = (np.moveaxis(like.lifted(each), axis, -1) for each in (values, positions))
    length = values.shape[-1]
    firsts = np.arange(0, values.size, length).reshape(*values.shape[:-1], 1)
    inside = np.where(positions > 0, np.minimum(positions, length - 1), 0)  # also for NaN
    return np.moveaxis(values.looked_up(firsts + inside), -1, axis)


def _entries_at(values: Any, positions: Any) -> Any:
    return np.take_along_axis(values, positions.ravel(), 0).reshape(positions.shape)


def _searchsorted(like: Any, rising: Any, values: Any) -> Any:
    """Count the entries below each value, by bisection."""
    counts = like.lifted(np.zeros(np.shape(values)))
    for power in reversed(range(len(rising).bit_length())):
        trial = counts + 2**power
        is_passed = (trial <= len(rising)) & (_entries_at(rising, trial - 1) < values)
        counts = np.where(is_passed, trial, counts)
    return counts


def _interp(like: Any, x: Any, grid: Any, values: Any) -> Any:
    if len(grid) == 1:
        return values[0] + 0 * x
    x = np.minimum(np.maximum(like.lifted(x), grid[0]), grid[-1])
    left = np.clip(np.searchsorted(grid, x) - 1, 0, len(grid) - 2)
    slopes = np.diff(values) / np.diff(grid)
    return _entries_at(values, left) + _entries_at(slopes, left) * (x - _entries_at(grid, left))


_MOVES: list[Callable[..., Any]] = [
    np.broadcast_to,
    np.column_stack,
    np.concatenate,
    np.expand_dims,
    np.hstack,
    np.moveaxis,
    np.split,
    np.stack,
    np.vstack,
]
FUNCTIONS: dict[Any, Callable[..., Any]] = {
    **{function: partial(_moving, function) for function in _MOVES},
    np.array: lambda like, values, **_layout: _moving(np.array, like, values),
    np.empty: partial(_filled, 0.0),
    np.zeros: partial(_filled, 0.0),
    np.ones: partial(_filled, 1.0),
    np.full: lambda like, shape, value, **_layout: _filled(value, like, shape),
    np.empty_like: lambda like, values, **_layout: _filled(0.0, like, values.shape),
    np.zeros_like: lambda like, values: _filled(0.0, like, values.shape),
    np.ones_like: lambda like, values: _filled(1.0, like, values.shape),
    np.full_like: lambda like, values, value: _filled(value, like, values.shape),
    np.shape: lambda like, values: values.shape,
    np.broadcast_arrays: _broadcast_arrays,
    np.pad: _pad,
    np.where: _where,
    np.clip: _clip,
    np.diff: _diff,
    np.sum: lambda like, values, **options: values.reduced("sum", **options),
    np.max: lambda like, values, **options: values.reduced("max", **options),
    np.min: lambda like, values, **options: -(-values).reduced("max", **options),
    np.mean: _mean,
    np.prod: _prod,
    np.argmin: _argmin,
    np.einsum: _einsum,
    np.take_along_axis: _take_along_axis,
    np.searchsorted: _searchsorted,
    np.interp: _interp,
}
