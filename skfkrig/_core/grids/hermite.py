"""SciPy's two cubic splines in plain arithmetic, so that they can be recorded.

Curves are (rows, points), on a rising grid.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from ..linalg import Array
from ..recorded import linear_map


def cubic_slopes(grid: Array, curves: Array) -> Array:
    """Return the slopes of `CubicSpline` at the points."""
    return linear_map(lambda values: CubicSpline(grid, values, axis=-1)(grid, 1), curves)


def monotone_slopes(grid: Array, curves: Array) -> Array:
    """Return those of `PchipInterpolator`: harmonic means of the chords, or 0 at a turn."""
    steps = np.diff(grid)
    chords = np.diff(curves) / steps
    if len(steps) == 1:
        return chords[:, [0, 0]]
    before, after = chords[:, :-1], chords[:, 1:]
    on_before, on_after = 2 * steps[1:] + steps[:-1], steps[1:] + 2 * steps[:-1]
    harmonic = (on_before + on_after) / (on_before / before + on_after / after)
    inner = np.where(np.sign(before) * np.sign(after) > 0, harmonic, 0.0)
    return np.column_stack(
        [_first_slope(steps, chords), inner, _first_slope(steps[::-1], chords[:, ::-1])]
    )


def _first_slope(steps: Array, chords: Array) -> Array:
    """Return that of a parabola through three points, cut so that the curve does not turn."""
    first, second = chords[:, 0], chords[:, 1]
    slope = first + steps[0] * (first - second) / (steps[0] + steps[1])
    is_too_steep = (np.sign(first) != np.sign(second)) & (np.abs(slope) > 3 * np.abs(first))
    return np.where(np.sign(slope) == np.sign(first), np.where(is_too_steep, 3 * first, slope), 0.0)


def hermite_coefficients(grid: Array, curves: Array, slopes: Array) -> Array:
    """Return the (4, rows, steps) coefficients of the cubics with these values and slopes."""
    steps = np.diff(grid)
    chords = np.diff(curves) / steps
    bends = (slopes[:, :-1] + slopes[:, 1:] - 2 * chords) / steps
    quadratic = (chords - slopes[:, :-1]) / steps - bends
    return np.stack([bends / steps, quadratic, slopes[:, :-1], curves[:, :-1]])
