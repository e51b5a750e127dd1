"""A first mean and spread of the curves at each point, by which they are standardised."""

import numpy as np

from ..linalg import Array

# The least spread, as a share of the largest. A lower floor follows quiet stretches of the curves
# more closely. But gaps are filled in proportion to the spread, so where there are gaps a tiny one
# would blow up rounding.
_FLOOR_WITHOUT_GAPS = 1e-6  # [saved format]
_FLOOR_WITH_GAPS = 0.04  # [saved format]

# Limits on the variance of the runs that go on, relative to that of all runs. Wider limits correct
# more for an unfair sample, and follow the chance of a small one more.
_RELATIVE_VARIANCE_LIMITS = (0.2, 5)  # [saved format]

# This many runs, or fewer, say nothing about the spread. More would make it steadier, and slower
# to follow a true change.
_TOO_FEW_RUNS = 3  # [saved format]


def mean_and_spread(Y: Array, t: Array) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of the (runs, points) curves at each point.

    Gaps are NaN. The grid t is increasing, and each point is seen by some run.
    """
    Y = _interpolate_holes(Y, t)
    least_spread = _least_spread(Y)

    # Work outwards, in both directions, from the point that most runs reach.
    runs_per_point = np.sum(~np.isnan(Y), axis=0)
    fullest = int(runs_per_point.argmax())
    left_mean, left_spread = _follow_from_first_point(Y[:, fullest::-1], least_spread)
    right_mean, right_spread = _follow_from_first_point(Y[:, fullest:], least_spread)

    # The left halves run backwards, and repeat the fullest point.
    mean = np.r_[left_mean[:0:-1], right_mean]
    spread = np.r_[left_spread[:0:-1], right_spread]
    return mean, spread


def _interpolate_holes(Y: Array, t: Array) -> Array:
    """Return a copy of Y with the gaps inside each run's own range filled by straight lines."""
    filled = Y.copy()
    if not np.isnan(Y).any():
        return filled
    for curve in filled:
        seen = ~np.isnan(curve)
        if seen.any():
            curve[:] = np.interp(t, t[seen], curve[seen], left=np.nan, right=np.nan)
    return filled


def _least_spread(Y: Array) -> float:
    """Return the floor on the spread, in the units of Y."""
    size = np.nanstd(Y, axis=0).max()
    if size == 0:  # all runs give the same curve
        size = np.nanstd(Y)
    if size == 0:  # and that curve is flat
        size = 1.0
    floor = _FLOOR_WITH_GAPS if np.isnan(Y).any() else _FLOOR_WITHOUT_GAPS
    return floor * size


def _stretches(seen: Array) -> list[tuple[int, int]]:
    """Return the start and the end of each stretch of points that the same runs reach."""
    runs_change = (seen[:, 1:] != seen[:, :-1]).any(0)
    breaks = (1 + np.flatnonzero(runs_change)).tolist()
    return list(zip([0, *breaks], [*breaks, seen.shape[1]], strict=True))


def _follow_from_first_point(Y: Array, least_spread: float) -> tuple[Array, Array]:
    """Return the mean and spread at each point, carried on as the set of runs changes.

    The runs that go on are no fair sample. They are taken to keep the place that they had
    among all runs, so neither the mean nor the spread jumps when a run ends.
    """
    seen = ~np.isnan(Y)
    mean = np.zeros(Y.shape[1])
    spread = np.ones(Y.shape[1])
    for start, end in _stretches(seen):
        previous = max(start - 1, 0)
        continuing = seen[:, start] & seen[:, previous]
        runs = continuing if continuing.any() else seen[:, start]
        block = Y[runs, start:end]
        variance = block.var(0)
        mean_score = 0.0  # how many spreads these runs lie above the mean of all runs

        if start > 0:
            if continuing.any():
                scores = (Y[continuing, previous] - mean[previous]) / spread[previous]
                mean_score = scores.mean()
                variance = variance / np.clip(scores.var(), *_RELATIVE_VARIANCE_LIMITS)
            # Few runs say little about the spread, which then stays near its last value.
            weight = 1 - min(_TOO_FEW_RUNS / len(block), 1) ** 2
            variance = weight * variance + (1 - weight) * spread[previous] ** 2

        spread[start:end] = np.maximum(np.sqrt(variance), least_spread)
        mean[start:end] = block.mean(0) - mean_score * spread[start:end]
    return mean, spread
