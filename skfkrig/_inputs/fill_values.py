"""Fill values: numbers such as 1e20 or -9999 that a file holds in place of NaN."""

import numpy as np

from .._core.linalg import Array, blocks
from .checks import rows_of, warn

# A smaller number that stands apart is as often a real level.
_LEAST_FILL = 999.0  # [saved format]
_TIMES_THE_RANGE = 100  # of the other values, by which a fill value lies from them
# Beside so many, or a majority, the search for bad runs names those that are filled throughout.
_ENOUGH_GOOD_RUNS = 8
_SINGLE_PRECISION = 1e-6  # relative: 1e20 is another number once it has been a float32
# A value of so many times all that varies would swamp any sum that it is in.
_SWAMPING = 1e6  # [saved format]


def _sizes(Y: Array) -> Array:
    return np.fmax(np.fmax.reduce(Y), -np.fmin.reduce(Y))


def swamps(constants: Array, Y: Array) -> Array:
    """Mask the outputs whose constant can only be a fill value. It is NaN where they vary."""
    largest = np.nanmax(_sizes(Y)[np.isnan(constants)], initial=0)
    return (np.abs(constants) > max(_SWAMPING * largest, _LEAST_FILL)) & (largest > 0)


def warn_of_fill_values(Y: Array, earlier: Array | None, is_curve: bool) -> None:
    """Warn of a fill value in outputs for which other runs, or `earlier` ones, have a real one."""
    before = Y[:0] if earlier is None else earlier
    is_large = _sizes(Y) >= _LEAST_FILL
    for columns in [slice(None)] if is_curve else np.flatnonzero(is_large)[:, None]:
        is_fill = _stray_fills(Y[:, columns], before[:, columns])
        if is_fill is not None and is_fill.any():
            value = Y[:, columns].flat[is_fill.argmax()]
            message = (
                f"y holds {value:g} in {rows_of(is_fill)}, which looks like a fill value. Other "
                "runs have real values there, so it is fitted as one and spoils the model. Put NaN "
                "in its place."
            )
            warn(UserWarning(message))
            return


def _stray_fills(Y: Array, earlier: Array) -> Array | None:
    """Mask those fill values among outputs that share their units; None if they have none."""
    least = _least_fill(Y)
    if least is None:
        return None
    is_real = (-least < Y) & (least > Y)
    is_ever_real = is_real.any(axis=0) | np.any((-least < earlier) & (earlier < least), axis=0)
    is_fill = ~is_real & ~np.isnan(Y) & is_ever_real
    has_failed = ~is_real.any(axis=1)
    if np.sum(~has_failed) >= min(_ENOUGH_GOOD_RUNS, len(Y) / 2):
        is_fill[has_failed] = False
    return is_fill


def _least_fill(Y: Array, below: float = np.inf) -> float | None:
    """Return the size from which on the values are fills, if the largest ones stand apart."""
    low, high, _ = _range_below(Y, below)
    size = max(high, -low)
    if size < _LEAST_FILL:
        return None
    least = size * (1 - _SINGLE_PRECISION)
    low, high, n_beyond = _range_below(Y, least)
    times_the_range = _TIMES_THE_RANGE if n_beyond > 1 else _SWAMPING  # a lone one may be a peak
    if low >= high or size - max(high, -low) <= times_the_range * (high - low):
        return None
    return _least_fill(Y, least) or least  # there may be a second one


def _range_below(Y: Array, size: float) -> tuple[float, float, int]:
    """Return the least and the greatest of the values below a size, and how many are not."""
    low, high, n_beyond = np.inf, -np.inf, 0
    for rows in blocks(*Y.shape):
        sizes = np.abs(Y[rows])
        low = Y[rows].min(where=sizes < size, initial=low)
        high = Y[rows].max(where=sizes < size, initial=high)
        n_beyond += int(np.count_nonzero(sizes >= size))
    return low, high, n_beyond
