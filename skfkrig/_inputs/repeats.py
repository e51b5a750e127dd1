"""Rows that repeat a setting."""

from typing import NamedTuple

import numpy as np

from .._core.linalg import Array

# Scaled inputs that agree to this many decimals are one setting. Fewer would join runs that really
# differ; more would let rounding keep repeats apart, and make the correlation matrix singular.
_SETTING_DECIMALS = 12

# Repeats agree if they differ by at most this share of the output's range: above rounding, and
# below any noise that is worth a nugget.
_AGREEMENT_TOLERANCE = 1e-9


class Repeats(NamedTuple):
    """Runs that share a setting."""

    group: Array  # (rows,) the setting of each row, numbered by first appearance
    conflicting: Array  # (rows,) true where a setting's outputs differ


def find_repeats(Z: Array, Y: Array, exact: Array) -> Repeats:
    """Return the rows' groups by setting, and the rows whose group disagrees on an output.

    Only rows in the mask `exact` are grouped: a row with known noise stands alone.
    """
    n_rows = len(Z)
    settings = Z.round(_SETTING_DECIMALS) + 0.0  # adding 0 gives -0.0 the bytes of 0.0
    tags = np.where(exact, -1, np.arange(n_rows))  # shared by the exact rows, else unique
    keys = np.column_stack([settings, tags])

    group_of: dict[bytes, int] = {}
    group = np.array([group_of.setdefault(key.tobytes(), len(group_of)) for key in keys])
    if len(group_of) == n_rows:
        return Repeats(group, conflicting=np.zeros(n_rows, dtype=bool))

    output_ranges = np.fmax.reduce(Y) - np.fmin.reduce(Y)
    below_largest = merge(Y, group)[group] - Y
    differs = (below_largest > _AGREEMENT_TOLERANCE * output_ranges).any(axis=1)
    return Repeats(group, conflicting=np.isin(group, group[differs]))


def merge(values: Array, group: Array, in_order: bool = True) -> Array:
    """Return one row for each group: the largest value in each cell, skipping NaN.

    `in_order` says that groups are numbered by first appearance. The last row's number then shows
    whether every row stands alone, and if so `values` comes back uncopied.
    """
    if in_order and group[-1] == len(group) - 1:
        return values
    order = np.argsort(group, kind="stable")
    group_starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    return np.fmax.reduceat(values[order], group_starts)
