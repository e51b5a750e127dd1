"""The structure of a design that makes a run too easy to predict from the others.

A new point has no twin among the runs, and lies on no line of them. A fair test takes those away.
"""

from math import lgamma, log, pi

import numpy as np
from scipy.spatial import KDTree

from ..hashing import hashes, lowest
from ..kernels.kinds import Layout
from ..linalg import Array
from .folds import Fold, dealt

# [saved format]
SAME_SETTING = 1e-6  # scaled inputs this close are copies, as after a save in single precision

# Runs are close if a random design would have so few with a neighbour at that distance,
_CLOSE_BY_CHANCE = 0.02  # [saved format]
# [saved format]
_MOST_OF_SPACING = 0.4  # and, with many inputs, if that is well below the usual distance.
# A design is clustered if this many are close. Less would catch some random designs.
_CLUSTERED_SHARE = 0.2  # [saved format]
_LEAST_CLUSTERED_RUNS = 6  # [saved format]
_MOST_LOOKED_AT = 20_000  # runs: a sample of so many gives the share to within 1% [saved format]

# [saved format]
_ON_LINES = 0.8  # the share of the settings that must lie on an input's lines: a grid has holes
# [saved format]
_LEAST_LINE_FILL = 0.5  # of its levels; a thin sample of a grid is as good as scattered
# [saved format]
_MOST_LEVELS_PER_SETTING = 0.6  # which an input has if that share of the settings come in pairs
_ON_SWEEPS = 0.9  # with a larger share of other settings, interactions can be learnt [saved format]
_MOST_LEVEL_FOLDS = 8  # for one input; more levels share folds, to save time [saved format]

# An input's levels are balanced if each has this many runs, and this share of an even split.
# Values that were only recorded coarsely are seldom so even.
_LEAST_RUNS_PER_LEVEL = 4  # [saved format]
_LEAST_OF_EVEN_SPLIT = 0.5  # [saved format]


def close_distance(n_settings: int, n_numbers: int) -> float:
    """Return the distance within which two runs are far closer than a random design has them."""
    if n_numbers == 0:
        return SAME_SETTING
    log_unit_ball = n_numbers / 2 * log(pi) - lgamma(n_numbers / 2 + 1)

    def radius_holding(expected_runs: float) -> float:
        return float(np.exp((log(expected_runs / n_settings) - log_unit_ball) / n_numbers))

    median_spacing = radius_holding(log(2))
    return min(radius_holding(_CLOSE_BY_CHANCE), _MOST_OF_SPACING * median_spacing)


def _has_neighbour(tree: KDTree, Z: Array, radius: float) -> tuple[Array, Array]:
    """Mask those of a tree's rows that have another within the radius, and give the distances."""
    distances, _ = tree.query(Z, k=2, distance_upper_bound=radius)
    return np.isfinite(distances[:, 1]), distances[:, 1]


def is_clustered(Z: Array, radius: float) -> bool:
    """Tell whether many of the distinct settings Z have another within the radius."""
    sample = Z[lowest(hashes(Z), _MOST_LOOKED_AT)] if len(Z) > _MOST_LOOKED_AT else Z
    is_close, _ = _has_neighbour(KDTree(Z), sample, radius)
    return bool(is_close.sum() >= max(_LEAST_CLUSTERED_RUNS, _CLUSTERED_SHARE * len(sample)))


def clusters(Z: Array, radius: float) -> Array:
    """Label each row by a leading row within the radius. The most crowded rows lead first."""
    tree = KDTree(Z)
    is_free, distances = _has_neighbour(tree, Z, radius)
    leaders = np.arange(len(Z))
    crowded = np.flatnonzero(is_free)
    for row in crowded[np.lexsort((Z[crowded].sum(axis=1), distances[crowded]))]:
        if is_free[row]:
            near = np.array(tree.query_ball_point(Z[row], radius))
            leaders[near[is_free[near]]] = row
            is_free[near] = False
    return leaders


def level_codes(Z: Array, layout: Layout) -> Array:
    """Return the (runs, inputs) number of each value among its input's, in rising order."""
    values = layout.places(Z)
    order = np.argsort(values, axis=0)
    rises = np.diff(np.take_along_axis(values, order, axis=0), axis=0) > SAME_SETTING
    codes = np.zeros(values.shape, dtype=int)
    np.put_along_axis(codes, order[1:], np.cumsum(rises, axis=0), axis=0)
    return codes


def combinations(codes: Array) -> Array:
    """Number the distinct rows of some columns of codes."""
    labels = np.zeros(len(codes), dtype=int)
    for column in codes.T:
        _, labels = np.unique(labels * (column.max() + 1) + column, return_inverse=True)
    return labels


def are_sweeps(codes: Array) -> bool:
    """Tell whether distinct settings move one input at a time, from one base case."""
    base = [np.bincount(column).argmax() for column in codes.T]
    is_moved = codes != base
    n_moved = is_moved.sum(axis=1)
    n_swept = np.count_nonzero(is_moved[n_moved == 1].any(axis=0))
    return bool(n_swept > 1 and np.mean(n_moved <= 1) >= _ON_SWEEPS)


def repeats_its_levels(codes: Array) -> Array:
    """Mask the inputs that have too few levels for most distinct settings to have their own."""
    return codes.max(axis=0) < _MOST_LEVELS_PER_SETTING * len(codes)


def has_few_levels(codes: Array) -> Array:
    """Mask the inputs that have a level between their ends, and few enough for a fold each."""
    n_levels = codes.max(axis=0) + 1
    return (n_levels > 2) & (n_levels <= _MOST_LEVEL_FOLDS) & repeats_its_levels(codes)


def is_balanced(codes: Array) -> Array:
    """Mask the inputs whose levels share the distinct settings about evenly, as by design."""
    fewest = np.array([np.bincount(column).min() for column in codes.T])
    even_split = len(codes) / (codes.max(axis=0) + 1)
    return fewest >= np.maximum(_LEAST_RUNS_PER_LEVEL, _LEAST_OF_EVEN_SPLIT * even_split)


def gridded_inputs(codes: Array) -> Array:
    """Mask the inputs along which most distinct settings have others that are otherwise equal."""
    n_inputs = codes.shape[1]
    is_gridded = np.zeros(n_inputs, dtype=bool)
    if n_inputs < 2:
        return is_gridded
    has_ties = repeats_its_levels(codes)
    for index in range(n_inputs):
        if np.delete(has_ties, index).all():  # else there can be too few lines
            line = combinations(np.delete(codes, index, axis=1))
            n_shared_levels = codes[:, index].max() + 1 if has_ties[index] else 0
            is_full = np.bincount(line) >= max(2, _LEAST_LINE_FILL * n_shared_levels)
            is_gridded[index] = np.mean(is_full[line]) >= _ON_LINES
    return is_gridded


def level_folds(codes: Array, by_level: Array, jointly: Array, ranking: Array) -> list[Fold]:
    """Return folds that each leave out whole levels of one input, but never its ends.

    That goes for the inputs in the mask `by_level`. Those in the mask `jointly` count as one more,
    whose levels are their combinations.
    """
    labellings = []
    for levels in codes.T[by_level]:
        is_inner = (levels > 0) & (levels < levels.max())
        labellings.append(np.where(is_inner, levels % _MOST_LEVEL_FOLDS, -1))
    if jointly.any():
        labellings.append(dealt(combinations(codes[:, jointly]), ranking, _MOST_LEVEL_FOLDS))
    folds = []
    for labels in labellings:
        for label in np.unique(labels[labels >= 0]):
            runs = np.flatnonzero(labels == label)
            folds.append(Fold(runs, runs))
    return folds
