"""Reading the `target_bounds` argument, and refusing the runs that lie outside."""

from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from .._core.linalg import Array
from .checks import listed, rows_of

Bounds: TypeAlias = tuple[float, float]  # low and high; infinite where there is none

UNBOUNDED: Bounds = (-np.inf, np.inf)

# A run may pass a bound by this share of the bound, or of y's range. It admits outputs that were
# computed in single precision. More would hide runs that are wrong.
_ROUNDING = 2.5e-7  # [saved format]


def read_bounds(target_bounds: Any, Y: Array) -> Bounds:
    """Return the `target_bounds` argument as two numbers, between which the outputs Y lie."""
    if target_bounds is None:
        return UNBOUNDED
    if not _is_pair_of_bounds(target_bounds):
        raise ValueError(
            "target_bounds must be a pair (low, high), each a number or None; got "
            f"{target_bounds!r}. For a y that cannot be negative, pass (0, None). Separate outputs "
            "may each have a pair, in a dict by their names."
        )
    given_low, given_high = target_bounds
    low = -np.inf if given_low is None else float(given_low)
    high = np.inf if given_high is None else float(given_high)
    if not low < high:  # NaN too
        raise ValueError(
            f"target_bounds must have low below high; got {target_bounds!r}. "
            "Give the lower bound first, and None for a side that has no bound."
        )
    refuse_outside(Y, (low, high))
    return low, high


def _is_pair_of_bounds(value: Any) -> bool:
    try:
        ends = np.asarray(value, dtype=object)
    except ValueError:  # arrays of unequal shapes
        return False
    return ends.shape == (2,) and all(isinstance(end, Real | None) for end in ends)


def lies_outside(Y: Array, bounds: Bounds) -> Array:
    """Mask the outputs that pass a bound by more than rounding. NaN passes none."""
    low, high = bounds
    seen = np.clip(Y[~np.isnan(Y)], low, high)
    y_range = np.ptp(seen) if len(seen) > 0 else 0.0
    is_below = low - _ROUNDING * max(abs(low), y_range) > Y
    is_above = high + _ROUNDING * max(abs(high), y_range) < Y
    return is_below | is_above


def refuse_outside(Y: Array, bounds: Bounds) -> None:
    """Refuse outputs that pass a bound by more than rounding."""
    if bounds == UNBOUNDED:
        return
    is_outside = lies_outside(Y, bounds)
    if not is_outside.any():
        return
    spelt = tuple(None if np.isinf(end) else end for end in bounds)
    raise ValueError(
        f"y lies outside target_bounds={spelt} in {cells_of(is_outside)}; the first such value is "
        f"{Y[is_outside][0]:.8g}. Correct or drop those runs, or widen the bounds. If noise took "
        "them outside, clip y."
    )


def cells_of(mask: Array) -> str:
    """Return the rows of a (rows, outputs) mask as text and, with several outputs, its columns."""
    if mask.shape[1] == 1:
        return rows_of(mask)
    return f"{rows_of(mask)}, columns {listed(np.flatnonzero(mask.any(axis=0)))}"
