"""Statistics and principal components of a wide (runs, cells) array, in little memory."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..linalg import TINY, Array, blocks

# A component with a smaller share of the largest one's variance is rounding. Through the runs'
# Gram matrix, which squares the outputs, nothing finer can be told.
_LEAST_SHARE = 1e-15  # [saved format]
_BLOCK_SIZE = 2**17  # numbers: keeps the copies of a wide table in the cache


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


def centred_blocks(W: Array) -> Iterator[tuple[slice, Array]]:
    """Yield blocks of the columns of W less their means, with 0 in columns that hold NaN."""
    for columns in blocks(W.shape[1], len(W), _BLOCK_SIZE):
        block = W[:, columns] - W[:, columns].mean(0)
        block[:, np.isnan(block[0])] = 0.0
        yield columns, block


def principal_scores(W: Array) -> tuple[Array, Array]:
    """Return the (runs, components) orthonormal scores of W, and each component's sum of squares.

    The largest comes first. The centred W is scores @ loadings, with loadings = scores' W. Each
    column of scores is skewed upwards, which fixes its sign whatever the order of runs and points.
    """
    n_runs, n_points = W.shape
    if n_points <= n_runs:
        centred = np.hstack([block for _, block in centred_blocks(W)])
        scores, roots, _ = np.linalg.svd(centred, full_matrices=False)
        sums_of_squares = roots**2
    else:
        gram = np.zeros((n_runs, n_runs))
        for _, block in centred_blocks(W):
            gram += block @ block.T
        sums_of_squares, scores = np.linalg.eigh(gram)
        sums_of_squares, scores = sums_of_squares[::-1], scores[:, ::-1]

    count = int(np.sum(sums_of_squares > _LEAST_SHARE * sums_of_squares[0]))
    count = min(max(count, 1), n_runs - 1)
    # Rounding leaks the mean into the smallest components. This takes it out again.
    with_constant, _ = np.linalg.qr(np.column_stack([np.ones(n_runs), scores[:, :count]]))
    scores = with_constant[:, 1:]
    signs = np.where(np.sum(scores**3, axis=0) < 0, -1.0, 1.0)
    return scores * signs, sums_of_squares[:count]
