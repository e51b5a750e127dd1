"""Many small folds as a few large ones, for a model that must be fitted again for each."""

from collections.abc import Iterator

import numpy as np

from ..linalg import Array
from .folds import Folds

# [saved format]
_LEFT_OUT_SHARE = 0.05  # of the runs, in a merged fold. More saves fits, and overstates the error


def merged_folds(folds: Folds, is_wanted: Array, keys: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the runs to leave out together, and the positions in `folds.tested` to predict.

    Only the positions in the mask `is_wanted` are covered. `keys` has a random number for each
    run, by which folds are put together.
    """
    n_alone = len(folds.alone)
    n_tested = np.array([1] * n_alone + [len(block.tested) for block in folds.blocks])
    n_left_out = np.array([1] * n_alone + [len(block.left_out) for block in folds.blocks])
    fold_of_position = np.repeat(np.arange(len(n_tested)), n_tested)
    positions = np.flatnonzero(is_wanted)
    wanted, firsts = np.unique(fold_of_position[positions], return_index=True)
    wanted = wanted[np.argsort(keys[folds.tested[positions[firsts]]], kind="stable")]

    # A fold that is large already must stand alone, or two of them could leave no runs.
    most = max(_LEFT_OUT_SHARE * len(keys), 1)
    is_large = n_left_out[wanted] >= most / 2
    small, large = wanted[~is_large], wanted[is_large]
    labels = np.full(len(n_tested), -1)
    labels[large] = np.arange(len(large))
    labels[small] = len(large) + (np.cumsum(n_left_out[small]) - 1) // most

    for label in np.unique(labels[wanted]):
        members = np.flatnonzero(labels == label)
        left_out = [folds.alone[members[members < n_alone]]]
        left_out += [folds.blocks[fold - n_alone].left_out for fold in members[members >= n_alone]]
        yield np.concatenate(left_out), positions[labels[fold_of_position[positions]] == label]
