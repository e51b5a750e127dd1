"""Rows that repeat a setting."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..._core.linalg import Array
from .query import Query

# Scaled inputs that agree to this many decimals are one setting. Fewer would join runs that really
# differ; more would let rounding keep repeats apart, and make the correlation matrix singular.
_SETTING_DECIMALS = 12  # [saved format]

# Repeats agree if they differ by at most this share of the output's range: above rounding, and
# below any noise that is worth a nugget.
_AGREEMENT_TOLERANCE = 1e-9  # [saved format]


@dataclass(frozen=True, eq=False)
class Repeats:
    """Which of the user's rows are one run."""

    run_of_row: Array  # numbered by first appearance
    counts: Array  # (runs,) how many equal readings each stands for
    is_conflicting: Array  # (rows,) true where a setting's outputs differ, and no noise is known
    X: Array | None = None  # (runs, columns) their inputs, unless each row is a run


def labelled(*keys: Array) -> Array:
    """Label the rows, by first appearance, so that those with equal keys agree."""
    rows = np.column_stack(keys) + 0.0  # adding 0 gives -0.0 the bytes of 0.0
    label_of: dict[bytes, int] = {}
    return np.array([label_of.setdefault(row.tobytes(), len(label_of)) for row in rows])


def connected(first: Array, second: Array, count: int) -> Array:
    """Label `count` items so that those agree which a chain of pairs (first, second) joins."""
    ends = first.astype(np.int32), second.astype(np.int32)
    links = coo_array((np.ones(len(first)), ends), shape=(count, count))
    _, labels = connected_components(links, directed=False)
    return labels


def stand_alone(labels: Array) -> bool:
    """Tell whether labels that are numbered by first appearance all differ."""
    return bool(labels[-1] == len(labels) - 1)


def evened(inputs: Query, others: Query | None = None) -> Array:
    """Return the scaled inputs, with the logs of those that span decades and only seem to crowd.

    Given `others`, return those rows on the same scale.
    """
    log_scale, Z = inputs.suggested_log_scale, (inputs if others is None else others).Z
    return Z if log_scale is None else log_scale.apply(Z)[0]


def settings_of(inputs: Query, heeds_decades: bool = True) -> Array:
    """Label each row by its setting."""
    settings = labelled(inputs.Z.round(_SETTING_DECIMALS))
    if stand_alone(settings) or not heeds_decades or inputs.suggested_log_scale is None:
        return settings
    return labelled(settings, evened(inputs).round(_SETTING_DECIMALS))


def agreement_tolerance(Y: Array) -> Array:
    """Return how far two values of each output may differ, and still be the same reading."""
    return _AGREEMENT_TOLERANCE * (np.fmax.reduce(Y) - np.fmin.reduce(Y))


def disagreeing(Y: Array, group: Array) -> Array:
    """Mask the rows whose group has different values of some output."""
    if stand_alone(group):
        return np.zeros(len(Y), dtype=bool)
    below_largest = merge(Y, group)[group] - Y
    differs = (below_largest > agreement_tolerance(Y)).any(axis=1)
    return np.isin(group, group[differs])


def differ_in_gaps(X: Array, Y: Array) -> bool:
    """Tell whether any rows with the same inputs lack different outputs."""
    settings = labelled(X)
    return bool(labelled(settings, np.isnan(Y)).max() > settings.max())


def find_repeats(
    settings: Array, Y: Array, noise: Array, originals: Array, *, joins: bool, joins_noisy: bool
) -> Repeats:
    """Join each copy to its row in `originals`, and if `joins`, the repeats that agree.

    One conflict shows that there is noise, and so keeps all repeats apart. Rows with the same
    known noise are joined only if `joins_noisy`.
    """
    n_rows = len(Y)
    if stand_alone(settings):
        return Repeats(settings, np.ones(n_rows), np.zeros(n_rows, dtype=bool))

    group = labelled(settings, noise)
    disagrees = disagreeing(Y, group)
    is_exact = noise == 0
    is_conflicting = disagrees & is_exact
    if not joins or is_conflicting.any():
        group = labelled(originals)
    elif not joins_noisy or disagrees.any():
        group = labelled(group, np.where(is_exact, -1, originals))
    is_original = originals == np.arange(n_rows)
    return Repeats(group, np.bincount(group, weights=is_original), is_conflicting)


def merge(values: Array, group: Array, in_order: bool = True) -> Array:
    """Return one row for each group: the largest value in each cell, skipping NaN.

    `in_order` says that groups are numbered by first appearance. The last row's number then shows
    whether every row stands alone, and if so `values` comes back uncopied.
    """
    if in_order and stand_alone(group):
        return values
    order = np.argsort(group, kind="stable")
    group_starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    return np.fmax.reduceat(values[order], group_starts)
