"""Curves between their points: by straight lines, and what those miss."""

import numpy as np

from ..linalg import Array


def straight_lines(curves: Array, grid: Array, t: Array, extend: bool = False) -> Array:
    """Return (rows, points) values at t of curves on a rising grid.

    Beyond it they are held, or with `extend` keep their last slopes.
    """
    left = steps_of(grid, t)
    share = (t - grid[left]) / np.diff(grid)[left]
    if not extend:
        share = np.clip(share, 0, 1)
    return (1 - share) * curves[:, left] + share * curves[:, left + 1]


def straight_line_variance(curves: Array, grid: Array, t: Array) -> Array:
    """Return the mean square that those lines may miss at t, for curves like these.

    Half way along a step it is what a line across two steps misses at the point between them. That
    is ample for rough curves too. Beyond the grid it is what the last slopes give, with that bend.
    """
    slopes = np.diff(curves, axis=1) / np.diff(grid)
    bends = np.diff(slopes, axis=1) / (grid[2:] - grid[:-2])
    squared_bends = np.pad(_mean_squares(bends), 1, mode="edge")

    left = steps_of(grid, t)
    squared_bend = np.maximum(squared_bends[left], squared_bends[left + 1])
    # The factor makes the product, half way along a step, the square of that step.
    reach = 4 * (t - grid[left]) * (grid[left + 1] - t)
    beyond = t - np.clip(t, grid[0], grid[-1])
    return squared_bend * reach**2 + _mean_squares(slopes)[left] * beyond**2


def steps_of(grid: Array, t: Array) -> Array:
    """Return the step of a rising grid that each point is in or nearest to, by its left end."""
    return np.clip(np.searchsorted(grid, t) - 1, 0, len(grid) - 2)


def _mean_squares(values: Array) -> Array:
    """Return those of the columns. One that is all NaN takes the largest of the others."""
    counts = np.sum(~np.isnan(values), axis=0)
    means = np.nansum(values**2, axis=0) / np.maximum(counts, 1)
    return np.where(counts > 0, means, means.max())
