"""Which runs are left out together, and which of them are then predicted."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..linalg import Array

# [saved format]
_LEFT_OUT_SHARE = 0.05  # of the runs, in a merged fold. More saves fits, and overstates the error


@dataclass(frozen=True, eq=False)
class Fold:
    """One step of a cross-validation. All other runs are trained on."""

    left_out: Array  # sorted and distinct
    tested: Array  # those of them that are predicted

    def kept(self, n_runs: int) -> Array:
        """Return the runs to train on."""
        return np.delete(np.arange(n_runs), self.left_out)

    def renumbered(self, new_index: Array) -> "Fold":
        """Return the fold with each run's new number. A run numbered -1 is dropped."""
        left_out, tested = new_index[self.left_out], new_index[self.tested]
        return Fold(np.unique(left_out[left_out >= 0]), tested[tested >= 0])


@dataclass(frozen=True, eq=False)
class Folds:
    """A cross-validation. The runs that are left out alone stand apart, since they are cheap."""

    alone: Array
    blocks: tuple[Fold, ...] = ()

    @classmethod
    def each_alone(cls, n_runs: int) -> "Folds":
        """Return leave-one-out."""
        return cls(np.arange(n_runs))

    @classmethod
    def of(cls, folds: Iterable[Fold]) -> "Folds":
        """Gather some folds, without those that test nothing."""
        testing = [fold for fold in folds if len(fold.tested) > 0]
        alone = [fold.tested[0] for fold in testing if len(fold.left_out) == 1]
        blocks = tuple(fold for fold in testing if len(fold.left_out) > 1)
        return cls(np.array(alone, dtype=int), blocks)

    @classmethod
    def of_labels(cls, labels: Array) -> "Folds":
        """Return the folds that leave out all the runs with one label, a whole number from 0."""
        sizes = np.bincount(labels)
        is_alone = sizes[labels] == 1
        others = np.flatnonzero(~is_alone)
        by_label = others[np.argsort(labels[others], kind="stable")]
        blocks = np.split(by_label, np.cumsum(sizes[sizes > 1]))[:-1]
        return cls(np.flatnonzero(is_alone), tuple(Fold(runs, runs) for runs in blocks))

    @cached_property
    def tested(self) -> Array:
        """The run behind each held-out error. A run may be tested several times, or never."""
        return np.concatenate([self.alone, *(block.tested for block in self.blocks)])

    def each(self) -> list[Fold]:
        """List all the folds, in the order of `tested`."""
        return [Fold(run, run) for run in self.alone[:, None]] + list(self.blocks)

    def renumbered(self, new_index: Array) -> "Folds":
        """Return the folds with each run's new number, in the same order. -1 drops a run."""
        alone = new_index[self.alone]
        blocks = (block.renumbered(new_index) for block in self.blocks)
        return Folds(alone[alone >= 0], tuple(block for block in blocks if len(block.tested) > 0))

    def take(self, rows: Array, n_runs: int) -> "Folds":
        """Return the folds of a subset of the runs."""
        new_index = np.full(n_runs, -1)
        new_index[rows] = np.arange(len(rows))
        return self.renumbered(new_index)


def dealt(labels: Array, ranking: Array, count: int) -> Array:
    """Return each run's fold, with the labels dealt among `count` folds like cards.

    They go in order of their runs' mean `ranking`, so that the order of the rows has no effect.
    """
    _, labels = np.unique(labels, return_inverse=True)
    means = np.bincount(labels, weights=ranking) / np.bincount(labels)
    ranks = np.argsort(np.argsort(means, kind="stable"))
    return ranks[labels] % count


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
