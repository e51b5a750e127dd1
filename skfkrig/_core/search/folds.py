"""Cross-validation of a penalty's strength, with theta estimated afresh in each fold."""

from dataclasses import replace
from functools import partial

import numpy as np

from ..linalg import Array
from ..solvers.dense import DenseSolver
from ..solvers.gls import OutputLoss
from ..solvers.new_sites import NewSites
from .objective import Objective
from .optimisers import Mode, screen
from .penalties import ThetaPenalty
from .settings import Settings
from .starts import best_of, even_starts


def with_lam(objective: Objective, lam: float) -> Objective:
    """Return the objective with another strength for its penalty."""
    penalties = (
        replace(p, lam=lam) if isinstance(p, ThetaPenalty) else p for p in objective.penalties
    )
    return replace(objective, penalties=tuple(penalties))


def even_folds(ranking: Array, count: int) -> list[tuple[Array, Array]]:
    """Deal the runs into folds in order of their outputs, so that row order has no effect."""
    fold = np.argsort(np.argsort(ranking, kind="stable")) % count
    return [(np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(count)]


def _fold_errors(fold: tuple[Array, Array], mode: Mode, grid: Array, settings: Settings) -> Array:
    """Walk up the grid, each fit starting from the last; return (grid, outputs) squared errors."""
    (train, test), whole, bounds = fold, mode.objective, mode.objective.bounds
    warp = mode.vector[bounds.warps]
    objective = replace(whole.take(train), bounds=bounds.bounded(bounds.warps, warp, warp))
    seen, everything = objective.likelihood, whole.likelihood
    assert isinstance(seen, OutputLoss) and isinstance(everything, OutputLoss)
    new_sites, errors = NewSites(whole.sites.Z[test], everything.F[test]), []
    vector, tolerance = mode.vector, 0.02 + 1e-3 * len(train)
    even = screen(objective, even_starts(objective, settings)[:4])[0].vector
    for lam in grid:
        starts = [*bounds.shifted(vector, (0, -1)), even]
        vector = best_of(with_lam(objective, lam), settings, starts, tolerance).vector
        model = DenseSolver(objective.sites, seen.Y, seen.F, bounds.parameters(vector), "ml")
        errors.append(
            np.sum((model.moments(new_sites, False)[0] - everything.Y[test]) ** 2, axis=0)
        )
    return np.array(errors)


def cross_validate(
    mode: Mode, grid: Array, folds: list[tuple[Array, Array]], settings: Settings
) -> Array:
    """Return the (grid, outputs) sums of squared errors, starting from a weakly penalised mode."""
    order = np.argsort(grid)
    job = partial(_fold_errors, mode=mode, grid=grid[order], settings=settings)
    errors = settings.workers.map(job, folds, "folds", len(mode.objective.sites.Z))
    return np.sum(errors, axis=0)[np.argsort(order)]
