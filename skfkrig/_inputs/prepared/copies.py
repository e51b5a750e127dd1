"""Copies of a run whose inputs were rounded, as by a save in single precision or in a CSV file.

A copy has the run's outputs and known noise, and inputs that rounding the run's would give. Taken
for a new run, it would tell the model that the function is flat there.
"""

import numpy as np
from scipy.spatial import KDTree

from ..._core.linalg import TINY, Array
from .query import Query
from .repeats import agreement_tolerance, connected, evened, labelled, settings_of

# The most that rounding may move an input, as a share of its range. This admits two decimals on
# [0, 1]; more would join neighbours on a plateau of the output.
_LARGEST_MOVE = 0.01  # [saved format]
_MOST_VERSIONS = 3  # of one run: as it was, in single precision and in decimals [saved format]
# [saved format]
_OUTPUTS_SORTED = 16  # so many outputs find the candidates; more would cost time on long curves
# [saved format]
_STEP_DIGITS = 2  # a move with so few digits was chosen; with more, rounding would pass for a step
# [saved format]
_DIGIT_TOLERANCE = 1e-6  # of a decimal place: above the error of a double, and rare by chance
# [saved format]
_STEP_TOLERANCE = 1e-4  # the same for a step, which as a difference has lost some digits


def find_originals(inputs: Query, Y: Array, noise: Array) -> Array:
    """Return, for each row, the row of which it is a rounded copy; or else the row itself."""
    originals = np.arange(len(Y))
    readings = _readings(Y)
    if readings.max() == len(Y) - 1:  # no two rows have the same outputs
        return originals

    sharing = np.flatnonzero(np.bincount(readings)[readings] > 1)
    # Exact repeats are no copies, so one row speaks for them all.
    version = labelled(settings_of(inputs)[sharing], readings[sharing], noise[sharing])
    rows = sharing[np.unique(version, return_index=True)[1]]
    first, second = _close_pairs(evened(inputs)[rows], readings[rows])
    X = np.nan_to_num(np.column_stack([column[rows] for column in inputs.columns]).astype(float))
    is_common = np.bincount(readings[rows])[readings[rows]] > _MOST_VERSIONS
    is_copy = _is_rounding(X[first], X[second], is_common[first])
    first, second = first[is_copy], second[is_copy]

    differs = np.abs(Y[rows[first]] - Y[rows[second]]) > agreement_tolerance(Y)
    is_same = ~differs.any(axis=1) & (noise[rows[first]] == noise[rows[second]])
    source = _sources(first[is_same], second[is_same], len(rows))[version]
    originals[sharing] = np.where(source == version, sharing, rows[source])
    return originals


def _readings(Y: Array) -> Array:
    """Label the rows so that those which may have the same outputs agree."""
    some = Y[:, :: Y.shape[1] // _OUTPUTS_SORTED + 1]
    tolerance = agreement_tolerance(some)
    # In units of the tolerance. Unequal weights keep outputs with a fixed total from cancelling.
    weights = np.sqrt(np.arange(1, some.shape[1] + 1))
    steps = (some - np.fmin.reduce(some)) / (tolerance + TINY)
    key = np.where(np.isnan(steps), 0.0, steps) @ weights
    order = np.argsort(key)
    labels = np.zeros(len(Y), dtype=int)
    labels[order[1:]] = np.cumsum(np.diff(key[order]) > weights.sum())
    return labels


def _close_pairs(Z: Array, readings: Array) -> tuple[Array, Array]:
    """Return the pairs of rows with one reading that lie within rounding, in both orders."""
    tree = KDTree(np.column_stack([Z, readings]))
    distances, neighbours = tree.query(
        tree.data, k=_MOST_VERSIONS, p=np.inf, distance_upper_bound=_LARGEST_MOVE
    )
    rows = np.broadcast_to(np.arange(len(Z))[:, None], neighbours.shape)
    is_pair = np.isfinite(distances) & (neighbours != rows)
    return rows[is_pair], neighbours[is_pair]


def _is_rounding(exact: Array, rounded: Array, is_common: Array) -> Array:
    """Mask the rows in which rounding `exact` gives `rounded`.

    A move in one input alone may be a step along which the output is flat. It is taken for one if
    its size is a round number, or if the row's reading `is_common`, as on a plateau.
    """
    is_moved = exact != rounded
    moves = np.where(is_moved, np.abs(exact - rounded), 1.0)
    with np.errstate(over="ignore"):
        single = exact.astype(np.float32)
    as_printed = single.astype(str).astype(float)
    in_single = (rounded == single) | (rounded == as_printed)
    # Rounding moves a number by up to half of the last decimal place that it keeps.
    last_place = 10 ** np.ceil(np.log10(2 * moves) - _DIGIT_TOLERANCE)
    in_decimals = _is_multiple(rounded, last_place, _DIGIT_TOLERANCE)

    step_place = 10 ** (np.floor(np.log10(moves)) + 1 - _STEP_DIGITS)
    has_round_size = _is_multiple(moves, step_place, _STEP_TOLERANCE)
    may_be_chosen = has_round_size | (is_common[:, None] & ~in_single)
    is_step = (is_moved.sum(axis=1) == 1) & (is_moved & may_be_chosen).any(axis=1)
    return (~is_moved | in_single | in_decimals).all(axis=1) & ~is_step


def _is_multiple(values: Array, unit: Array, tolerance: float) -> Array:
    multiples = values / unit
    return np.abs(multiples - multiples.round()) < tolerance


def _sources(exact: Array, rounded: Array, count: int) -> Array:
    """Return the least rounded of each version's relatives, given the pairs of them."""
    family = connected(exact, rounded, count)
    times_rounded = np.bincount(rounded, minlength=count)
    order = np.argsort(times_rounded, kind="stable")
    _, leaders = np.unique(family[order], return_index=True)
    return order[leaders][family]
