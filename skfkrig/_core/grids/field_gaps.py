"""Filling the cells that some runs of a field lack, from the runs that resemble them elsewhere.

Each cell's values are taken as one draw from a normal over the runs, with a mean and a scale of
its own. The runs' covariance is their Gram matrix, found by turns with the filled values while a
ridge on it is lowered. Neither the inputs nor the cells' positions are used.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..linalg import TINY, Array, blocks
from ..validation.inflation import covering_factor
from .columns import centred_columns, sample_columns

_N_CELLS = 1000  # from which the covariance is learnt: more are steadier, and slower [saved format]
# As shares of the runs' mean variance. A quicker fall saves steps, and may settle on poor values.
_RIDGES = np.geomspace(1, 1e-10, 21)  # [saved format]
_PATIENCE = 3  # ridges in a row that may fail to lower the error of the hidden cells [saved format]
_LAST_STEPS = 2  # at the best ridge, once the hidden cells are back [saved format]
# [saved format]
_RUNS_PER_HIDDEN = 4  # one run in so many hides cells: more would make the trial too hard
# [saved format]
_LEAST_RUNS_FOR_SCALE = 4  # a cell that fewer have is given at least the typical scale
_NEAR_VALUES = 2**20  # are filled together: more leave the cache, and fewer take more calls


class Gaps(NamedTuple):
    """The gaps of some cells, with a row for each cell and a column for each run that lacks it."""

    runs: Array
    cells: Array  # one column
    means: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class GapFiller:
    """The normal over the runs."""

    precision: Array  # (runs, runs), blind to a cell's mean
    factor: float = 1.0  # on the variances, from cells that were hidden on purpose

    @classmethod
    def learn(cls, W: Array) -> "GapFiller":
        """Learn from a sample of the (runs, cells) values, which have NaN in the gaps."""
        S = W[:, sample_columns(W, _N_CELLS).columns]
        if S.size == 0:
            return cls(np.eye(len(W)) - 1 / len(W))
        is_hidden = _cells_to_hide(np.isnan(S))
        trial = np.where(is_hidden, np.nan, S)
        filled = np.where(np.isnan(trial), np.nanmean(trial, axis=0), trial)

        least_error, best, best_filled = np.inf, 0, filled
        for step, ridge in enumerate(_RIDGES):
            filled = cls._of_complete(filled, ridge).filled(trial)
            error = np.sum((filled - S)[is_hidden] ** 2)
            if error < least_error:
                least_error, best, best_filled = error, step, filled
            elif step - best >= _PATIENCE:
                break

        filler = cls._of_complete(best_filled, _RIDGES[best])
        factor = filler._factor_from(trial, S, is_hidden)
        for _ in range(_LAST_STEPS):
            filler = cls._of_complete(filler.filled(S), _RIDGES[best])
        return replace(filler, factor=factor)

    @classmethod
    def _of_complete(cls, S: Array, ridge: float) -> "GapFiller":
        centred = S - S.mean(0)
        covariance = centred @ centred.T / S.shape[1]
        level = covariance.diagonal().mean() + TINY
        # Adding a constant keeps the inverse well conditioned along the mean, which is taken out.
        inverse = np.linalg.inv(covariance / level + ridge * np.eye(len(S)) + 1)
        sums = inverse.sum(0)
        return cls((inverse - np.outer(sums, sums) / sums.sum()) / level)

    def _factor_from(self, trial: Array, S: Array, is_hidden: Array) -> float:
        filled, variance = self.moments(trial)
        is_tested = is_hidden & (variance > 0)
        if not is_tested.any():
            return 1.0
        scores = np.abs(filled - S)[is_tested] / np.sqrt(variance[is_tested])
        return max(covering_factor(scores), 1.0) ** 2

    def filled(self, W: Array) -> Array:
        """Return a copy of W with conditional means in the gaps of the cells that some run has."""
        return self.moments(W)[0]

    def moments(self, W: Array) -> tuple[Array, Array]:
        """Return that copy, and its variances: 0 where nothing was filled."""
        filled, variances = W.copy(), np.zeros(W.shape)
        for gaps in self.gaps_of(W):
            filled[gaps.runs, gaps.cells] = gaps.means
            variances[gaps.runs, gaps.cells] = gaps.variances
        return filled, variances

    def gaps_of(self, W: Array) -> Iterator[Gaps]:
        """Yield what is known of the gaps, for a few cells at a time."""
        n_runs, n_cells = W.shape
        for near in blocks(n_cells, n_runs, _NEAR_VALUES):
            n_gaps = np.isnan(W[:, near]).sum(0)
            for count in np.unique(n_gaps[(n_gaps > 0) & (n_gaps < n_runs)]):
                alike = near.start + np.flatnonzero(n_gaps == count)  # their systems have one size
                for part in blocks(len(alike), count**2 + n_runs):
                    yield self._conditional(W.take(alike[part], axis=1), alike[part])

    def _conditional(self, values: Array, cells: Array) -> Gaps:
        """Return the gaps of the (runs, cells) values, of which each cell has equally many."""
        runs = np.flatnonzero(np.isnan(values).T).reshape(len(cells), -1) % len(values)
        gaps = runs, np.arange(len(cells))[:, None]
        centre, centred, n_seen = centred_columns(values)

        covariances = self._covariances(runs)
        pull = (self.precision @ centred)[gaps]
        shifts = -np.einsum("kij,kj->ki", covariances, pull)
        centred[gaps] = shifts
        variances = self._scales(centred, n_seen)[:, None] * np.einsum("kii->ki", covariances)
        return Gaps(runs, cells[:, None], centre[:, None] + shifts, variances)

    def _covariances(self, runs: Array) -> Array:
        """Return the conditional covariance among each row's runs, given all the others."""
        is_new = np.r_[True, np.any(runs[1:] != runs[:-1], axis=1)]  # neighbours often share gaps
        distinct = runs[is_new]
        inverses = np.linalg.inv(self.precision[distinct[:, :, None], distinct[:, None]])
        return inverses[np.cumsum(is_new) - 1]

    def _scales(self, centred: Array, n_seen: Array) -> Array:
        """Return each cell's factor on the covariance, for filled (runs, cells) values."""
        squares = np.einsum("ij,ij->j", self.precision @ centred, centred)
        least = np.where(n_seen < _LEAST_RUNS_FOR_SCALE, 1.0, 0.0)
        return self.factor * np.maximum(squares / np.maximum(n_seen - 1, 1), least)


def _cells_to_hide(gaps: Array) -> Array:
    """Mask some observed cells, in the shape of the next run's gaps."""
    hidden = np.roll(gaps, -1, axis=0) & ~gaps
    able = np.flatnonzero(hidden.any(axis=1))
    n_hiding = max(len(gaps) // _RUNS_PER_HIDDEN, 1)
    hidden[able[n_hiding:]] = False
    hidden[:, (hidden | gaps).all(axis=0)] = False
    return hidden
