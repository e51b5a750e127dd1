"""Statistics of a wide (runs, cells) array, with little memory and whatever the cells' order."""

from typing import NamedTuple

import numpy as np

from .linalg import TINY, Array, blocks


def column_moments(W: Array) -> tuple[Array, Array]:
    """Return each column's mean and std, skipping NaN; both are NaN if it holds nothing else."""
    mean, std = np.empty((2, W.shape[1]))
    for columns in blocks(W.shape[1], len(W)):
        part = W[:, columns]
        mean[columns], std[columns] = part.mean(0), part.std(0)
        if np.isnan(mean[columns]).any():
            has_gaps = np.isnan(mean[columns]) & ~np.isnan(part).all(0)
            mean[columns][has_gaps] = np.nanmean(part[:, has_gaps], axis=0)
            std[columns][has_gaps] = np.nanstd(part[:, has_gaps], axis=0)
    return mean, std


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
