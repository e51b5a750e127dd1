"""Cross-validation of a penalty's strength.

Each fold searches for theta again, but starts from the fit to all the runs, and keeps that
fit's kernel and warp.
"""

from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..linalg import Array
from ..solvers.dense import DenseSolver
from ..solvers.gls import OutputLoss
from ..solvers.new_sites import NewSites
from .objective import Objective, Penalty
from .optimisers import Mode, screen
from .penalties import ThetaPenalty
from .settings import Settings
from .starts import best_of, even_starts

Fold: TypeAlias = tuple[Array, Array]  # the rows to train on, and the rows to test on


def with_lam(objective: Objective, lam: float) -> Objective:
    """Return the objective with another strength for its penalty."""
    penalties: list[Penalty] = []
    for penalty in objective.penalties:
        if isinstance(penalty, ThetaPenalty):
            penalties.append(replace(penalty, lam=lam))
        else:
            penalties.append(penalty)
    return replace(objective, penalties=tuple(penalties))


def even_folds(ranking: Array, count: int) -> list[Fold]:
    """Deal the runs into folds in order of their outputs, so that row order has no effect."""
    rank = np.argsort(np.argsort(ranking, kind="stable"))
    fold_of_run = rank % count
    folds = []
    for fold in range(count):
        is_test = fold_of_run == fold
        folds.append((np.flatnonzero(~is_test), np.flatnonzero(is_test)))
    return folds


# The tolerance is loose, because there is a search for every fold and every strength.
_FOLD_TOLERANCE = 0.02
_FOLD_TOLERANCE_PER_RUN = 1e-3
# A stronger penalty favours a smaller theta, so the starts lean to long ranges.
_LONG_RANGE_LEVELS = slice(0, 4)  # of the even starts
_NEXT_LAM_SHIFTS = (0, -1)  # of the log theta at the last strength


def _fold_errors(fold: Fold, mode: Mode, grid: Array, settings: Settings) -> Array:
    """Return one fold's (grid, outputs) sums of squared errors, for a rising grid of strengths.

    Each search starts from the result of the one before.
    """
    train, test = fold
    bounds = mode.objective.bounds
    warp = mode.vector[bounds.warps]
    objective = mode.objective.take(train).bounded(bounds.warps, warp, warp)

    all_outputs = mode.objective.likelihood
    train_outputs = objective.likelihood
    assert isinstance(all_outputs, OutputLoss)
    assert isinstance(train_outputs, OutputLoss)
    test_sites = NewSites(mode.objective.sites.Z[test], all_outputs.F[test])

    tolerance = _FOLD_TOLERANCE + _FOLD_TOLERANCE_PER_RUN * len(train)
    long_range_starts = even_starts(objective, settings)[_LONG_RANGE_LEVELS]
    even_start = screen(objective, long_range_starts)[0].vector
    vector = mode.vector
    errors = []
    for lam in grid:
        starts = [*bounds.shifted(vector, _NEXT_LAM_SHIFTS), even_start]
        vector = best_of(with_lam(objective, lam), settings, starts, tolerance).vector
        parameters = bounds.parameters(vector)
        solver = DenseSolver(objective.sites, train_outputs.Y, train_outputs.F, parameters, "ml")
        predicted, _ = solver.moments(test_sites, with_variance=False)
        errors.append(np.sum((predicted - all_outputs.Y[test]) ** 2, axis=0))
    return np.array(errors)


def cross_validate(mode: Mode, grid: Array, folds: list[Fold], settings: Settings) -> Array:
    """Return the (grid, outputs) sums of squared errors, starting from a weakly penalised mode."""
    rising = np.argsort(grid)
    job = partial(_fold_errors, mode=mode, grid=grid[rising], settings=settings)
    fold_errors = settings.workers.map(job, folds, label="folds", order=mode.objective.n_runs)
    errors = np.sum(fold_errors, axis=0)
    return errors[np.argsort(rising)]  # in the order of `grid`
