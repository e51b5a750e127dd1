"""A first mean and spread of the curves at each point, by which they are standardised."""

import numpy as np

from .linalg import Array


def bridged(Y: Array, t: Array) -> Array:
    """Fill the gaps inside each run's own range by straight lines; t is increasing."""
    filled = Y.copy()
    for row in filled[: len(Y) * np.isnan(Y).any()]:
        seen = ~np.isnan(row)
        if seen.any():
            row[:] = np.interp(t, t[seen], row[seen], left=np.nan, right=np.nan)
    return filled


def _chain(Y: Array, least: float) -> tuple[Array, Array]:
    """Follow the mean and spread from the first column, however the set of runs changes.

    The runs that go on are no fair sample. They are taken to keep the place that they had
    among all runs, so neither the mean nor the spread jumps when a run ends.
    """
    seen, centre, scale = ~np.isnan(Y), np.zeros(Y.shape[1]), np.ones(Y.shape[1])
    starts = np.r_[0, 1 + np.flatnonzero((seen[:, 1:] != seen[:, :-1]).any(0))]
    for start, end in zip(starts, np.r_[starts[1:], Y.shape[1]], strict=True):
        common = seen[:, start] & seen[:, max(start - 1, 0)]
        block = Y[common if common.any() else seen[:, start], start:end]
        variance, place = block.var(0), 0.0
        if start:
            held = scale[start - 1]
            if common.any():
                before = (Y[common, start - 1] - centre[start - 1]) / held
                variance, place = variance / np.clip(before.var(), 0.2, 5), before.mean()
            # Few runs say little about the spread, which then stays near its last value.
            trust = 1 - min(3 / len(block), 1) ** 2
            variance = trust * variance + (1 - trust) * held**2
        scale[start:end] = np.maximum(np.sqrt(variance), least)
        centre[start:end] = block.mean(0) - place * scale[start:end]
    return centre, scale


def mean_and_spread(Y: Array, t: Array) -> tuple[Array, Array]:
    """Return them for curves with NaN gaps on an increasing grid, each point seen by some run."""
    Y = bridged(Y, t)
    # Gaps are filled in proportion to the spread, so there a tiny one must not blow up rounding.
    floor = 0.04 if np.isnan(Y).any() else 1e-6
    least = floor * (np.nanstd(Y, axis=0).max() or np.nanstd(Y) or 1.0)
    start = int(np.sum(~np.isnan(Y), axis=0).argmax())
    before, after = _chain(Y[:, start::-1], least), _chain(Y[:, start:], least)
    centre, scale = (np.r_[a[:0:-1], b] for a, b in zip(before, after, strict=True))
    return centre, scale
