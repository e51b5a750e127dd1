"""Statistics of a wide (runs, cells) array, with little memory and whatever the cells' order."""

from typing import NamedTuple

import numpy as np

from ..linalg import TINY, Array, blocks


def column_moments(W: Array) -> tuple[Array, Array]:
    """Return each column's mean and std, skipping NaN; both are NaN if it holds nothing else."""
    mean, std = np.empty((2, W.shape[1]))
    for columns in blocks(W.shape[1], len(W)):
        mean[columns], centred, n_seen = centred_columns(W[:, columns])
        with np.errstate(invalid="ignore"):
            std[columns] = np.sqrt(np.square(centred, out=centred).sum(0) / n_seen)
    return mean, std


def centred_columns(W: Array) -> tuple[Array, Array, Array]:
    """Return each column's mean, a copy of W less that with 0 for NaN, and each column's count."""
    mean = W.mean(0)
    if not np.isnan(mean).any():
        return mean, W - mean, np.full(len(mean), len(W))
    is_gap = np.isnan(W)
    n_seen = len(W) - is_gap.sum(0)
    centred = np.where(is_gap, 0.0, W)
    with np.errstate(invalid="ignore"):
        mean = centred.sum(0) / n_seen
    centred -= mean
    centred[is_gap] = 0.0
    return mean, centred, n_seen


class ColumnSample(NamedTuple):
    """Some columns, and how many of all the columns each stands for."""

    columns: Array
    weights: Array


def sample_columns(W: Array, count: int) -> ColumnSample:
    """Return at most `count` of the columns that vary, in order of their std.

    Half are spread evenly, and half in proportion to the std, so that a small hot spot is seen.
    """
    mean, std = column_moments(W)
    varying = np.flatnonzero(np.fmin.reduce(W) < np.fmax.reduce(W))
    ranked = varying[np.lexsort((mean[varying], std[varying]))]
    if len(ranked) <= count:
        return ColumnSample(ranked, np.ones(len(ranked)))

    sizes = std[ranked] + TINY
    expected = count * (1 / len(ranked) + sizes / sizes.sum()) / 2
    chosen = np.unique(np.searchsorted(np.cumsum(expected), np.arange(count) + 0.5))
    return ColumnSample(ranked[chosen], 1 / np.minimum(expected[chosen], 1))
