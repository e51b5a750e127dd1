"""The default folds of a cross-validation."""

from typing import TypeAlias

import numpy as np

from ..linalg import Array

Fold: TypeAlias = tuple[Array, Array]  # the runs to train on, and the runs to test on


def even_folds(ranking: Array, count: int) -> list[Fold]:
    """Deal the runs into folds in order of their outputs, so that row order has no effect."""
    rank = np.argsort(np.argsort(ranking, kind="stable"))
    fold_of_run = rank % count
    folds = []
    for fold in range(count):
        is_test = fold_of_run == fold
        folds.append((np.flatnonzero(~is_test), np.flatnonzero(is_test)))
    return folds
