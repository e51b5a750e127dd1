"""Runs that were made from one another, by a screening design or by an optimiser.

Such a run lies a step from its parent, and a new point has no such help. So a fair test leaves out
the whole family.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import comb

from ..hashing import hashes, lowest
from ..linalg import Array

# Trajectories hold this share of the settings, and so many times the steps that chance would give.
# Lower limits would catch thin samples of a grid.
_ON_TRAJECTORIES = 0.9  # [saved format]
_TIMES_BY_CHANCE = 2  # [saved format]

# Runs converge if their spacing varies by this factor. In the tails of a normal sample it grows by
# about 3.
_CONVERGING_SPACING = 5  # [saved format]
_SPACING_QUANTILES = (0.1, 0.9)  # [saved format]
_SPACING_NEIGHBOUR = 5  # the distance to a nearer one varies too much by chance [saved format]
# [saved format]
_MOST_LOOKED_AT = 1000  # runs: a sample of so many gives those quantiles closely enough

_LEAST_THICKNESS = 1e-3  # of runs that do not lie in a plane, beside their length: above rounding


def steps(codes: Array) -> tuple[Array, Array]:
    """Return the two ends of each step: a pair of distinct settings that differ in one input.

    The settings on one line make a chain of steps.
    """
    # A random sum names a row, and without one of its terms, the row's line along that input.
    factors = np.random.default_rng(0).integers(2**64, size=codes.shape[1], dtype=np.uint64)
    terms = codes.astype(np.uint64) * factors
    lines = terms.sum(axis=1, keepdims=True) - terms
    order = np.argsort(lines, axis=0)
    is_step = np.diff(np.take_along_axis(lines, order, axis=0), axis=0) == 0
    return order[:-1][is_step], order[1:][is_step]


def are_trajectories(codes: Array, first: Array, second: Array) -> bool:
    """Tell whether distinct settings were made by their steps, from `first` to `second`.

    Steps also arise by chance where all the inputs have few levels.
    """
    if len(np.union1d(first, second)) < _ON_TRAJECTORIES * len(codes):
        return False
    is_stepped = np.any(codes[first] != codes[second], axis=0)
    if is_stepped.mean() <= 1 / 2:  # a few inputs were crossed with cases that fix the others
        return False
    return len(first) > _TIMES_BY_CHANCE * _steps_by_chance(codes)


def _steps_by_chance(codes: Array) -> float:
    """Return how many pairs would differ in just one input, if the inputs were independent."""
    n_pairs = comb(len(codes), 2)
    agree = np.array([comb(np.bincount(column), 2).sum() for column in codes.T]) / n_pairs
    is_moved = np.eye(len(agree), dtype=bool)
    return float(n_pairs * np.where(is_moved, 1 - agree, agree).prod(axis=1).sum())


def converges(Z: Array) -> bool:
    """Tell whether distinct settings close in on some place, as an optimiser's do."""
    sample = Z[lowest(hashes(Z), _MOST_LOOKED_AT)]
    spacing, _ = KDTree(Z).query(sample, k=[_SPACING_NEIGHBOUR + 1])  # the first is the run itself
    close, wide = np.quantile(spacing, _SPACING_QUANTILES)
    return bool(wide > _CONVERGING_SPACING * close)


def reach(Z: Array, new: Array) -> float:
    """Return the median distance from some new points to the nearest of the runs Z."""
    distances, _ = KDTree(Z).query(new)
    return float(np.median(distances))


def is_path(Z: Array, new: Array) -> bool:
    """Tell whether a run is usually nearer to the row before it than new points are to any run."""
    strides = np.linalg.norm(np.diff(Z, axis=0), axis=1)
    return bool(np.median(strides) < reach(Z, new))


def is_flat(Z: Array) -> bool:
    """Tell whether the columns that vary obey a linear rule, as the shares of a mixture do."""
    varying = Z[:, np.ptp(Z, axis=0) > 0]
    spreads = np.linalg.svd(varying - varying.mean(axis=0), compute_uv=False)
    return len(spreads) == 0 or bool(spreads[-1] < _LEAST_THICKNESS * spreads[0])
