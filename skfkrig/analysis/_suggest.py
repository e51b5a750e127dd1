"""The most useful next runs, by expected improvement or by variance."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import erfcx, ndtr

from .._core.linalg import Array
from .._inputs.checks import check_count, check_option, generator
from .._inputs.tables import for_users
from ._emulator import EmulatorOnSpace
from ._objective import loss_of_curves
from ._search import minimise


@dataclass(frozen=True, eq=False)
class Suggestion:
    """Runs to make next.

    Attributes
    ----------
    X : ndarray or DataFrame of shape (n_runs, n_features)
        The runs, most useful first.
    scores : ndarray of shape (n_runs,)
        Each one's expected improvement or mean variance, given those before it.
    """

    X: Any
    scores: Array


def log_expected_improvement(gain: Array, std: Array) -> Array:
    """Return log E[max(gain + std Z, 0)], which stays finite and sloped however small it is."""
    std = np.maximum(std, 1e-12 * np.abs(gain) + 1e-150)
    z = gain / std
    low, high = np.clip(z, -1e4, 0), np.maximum(z, 0)
    below = (
        np.log(1 / np.sqrt(2 * np.pi) + low * erfcx(-low / np.sqrt(2)) / 2)
        - np.minimum(z, 0) ** 2 / 2
    )
    above = np.log(high * ndtr(high) + np.exp(-(high**2) / 2) / np.sqrt(2 * np.pi))
    return np.log(std) + np.where(z < 0, below, above)


def _log_usefulness(
    emulator: EmulatorOnSpace, U: Array, of_curves: Any, incumbent: float | None
) -> Array:
    lower, upper = emulator.one_std(emulator.factors.from_unit(U))
    if incumbent is None:
        return np.log(np.mean((upper - lower) ** 2, axis=1) / 4 + 1e-300)
    centre, low, high = (of_curves(Y) for Y in (emulator.predict(U), lower, upper))
    # The spread that counts is the one towards improvement, which a transform may shorten.
    std = np.maximum(
        centre - np.minimum(low, high), (np.abs(low - centre) + np.abs(high - centre)) / 20
    )
    return log_expected_improvement(incumbent - centre, std)


def suggest_runs(
    model: Any,
    n_runs: int = 1,
    *,
    criterion: str = "improvement",
    objective: Any = "worst",
    maximize: bool = False,
    space: Any = None,
    X: Any = None,
    random_state: Any = 0,
) -> Suggestion:
    """Choose the next batch of runs. None repeats a run or another of the batch.

    Each is chosen as if those before it had returned their predictions. Improvement is on the
    best run, or on the best prediction within `space` if that is worse.

    Parameters
    ----------
    model : fitted estimator or Pipeline
        The emulator. It is not changed.
    n_runs : int, default=1
        The size of the batch.
    criterion : {"improvement", "variance"}, default="improvement"
        Expected improvement, to optimise; or the largest variance, to improve the emulator. For
        curves the objective's spread is taken from the curves one std above and below.
    objective, maximize, space, X, random_state
        As for `optimize_setting`.

    Returns
    -------
    result : Suggestion
        The runs, as ``X``.

    Examples
    --------
    >>> from skfkrig import Kriging
    >>> from skfkrig.analysis import suggest_runs
    >>> model = Kriging().fit([[0], [0.1], [0.9], [1]], [0, 0.3, 0.4, 0.1])
    >>> suggest_runs(model, criterion="variance").X.round(1)
    array([[0.5]])
    """
    check_option(criterion, "criterion", ["improvement", "variance"])
    emulator, rng = EmulatorOnSpace.of(model, space, X), generator(random_state)
    emulator, factors = replace(emulator, final=deepcopy(emulator.final)), emulator.factors
    of_curves, everything = loss_of_curves(objective, maximize), list(range(len(factors.items)))

    def places(columns: list[Array]) -> Array:
        return np.nan_to_num(emulator.seen.to_unit(factors.table(columns)), nan=-1.0)

    taken, scores = places(emulator.runs.columns), []
    chosen: list[Array] = []
    at_runs = emulator.final.predict(emulator.inputs(emulator.runs.columns)).reshape(len(taken), -1)
    incumbent = float(of_curves(at_runs).min()) if criterion == "improvement" else None
    if incumbent is not None and space is not None:  # the best run may be out of its reach
        within = minimise(
            lambda U: of_curves(emulator.predict(U)), emulator, everything, rng, n_generations=30
        )
        incumbent = max(incumbent, float(of_curves(emulator.predict(within[None]))[0]))

    def loss(U: Array) -> Array:
        distances = cdist(places(factors.from_unit(U)), taken, "chebyshev")
        room, apart = distances.min(1), distances[:, len(at_runs) :].min(1, initial=1)
        useful = np.maximum(_log_usefulness(emulator, U, of_curves, incumbent), -1e6)
        # Where nothing is useful, the room around a point decides.
        # A batch keeps its distance if it can, since no result will come between its runs.
        return np.where(room > 1e-4, 2e6 * (apart < 0.02) - useful - 1e-3 * room, 1e7)

    for _ in range(check_count(n_runs, "n_runs")):
        best = minimise(loss, emulator, everything, rng, n_generations=30)[None]
        if loss(best)[0] >= 1e7:
            raise ValueError(f"Only {len(chosen)} settings of this space have not been run yet.")
        columns, believed = factors.from_unit(best), emulator.predict(best)
        chosen.append(best[0])
        scores.append(np.exp(_log_usefulness(emulator, best, of_curves, incumbent)[0]))
        taken = np.vstack([taken, places(columns)])
        if len(chosen) < n_runs:
            # The model ignores a column that was constant, and takes on no other value of it.
            for index, factor in enumerate(emulator.seen.items):
                if factor.low == factor.high and not factor.optional:
                    columns[index] = emulator.runs.columns[index][:1]
            emulator.final.update(emulator.inputs(columns), believed)
            incumbent = None if incumbent is None else min(incumbent, of_curves(believed)[0])
    return Suggestion(
        for_users(factors.table(factors.from_unit(np.array(chosen)))), np.array(scores)
    )
