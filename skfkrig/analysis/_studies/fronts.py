"""Studies whose curves have a front or a peak that moves along t."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.grids.columns import column_moments
from ..._core.linalg import Array, blocks
from ..._core.silence import silenced
from ..._estimators.base.access import moving_feature
from ..._estimators.functional import FunctionalKriging
from ..._estimators.insitu import InSituEmulator
from ..._inputs.checks import warn
from ..._inputs.tables import Table, for_users
from ..._inputs.targets import as_floats
from ..._model.propagation import Propagation
from .runs import FinishedRuns

# Errors as shares of the runs' std. Within the first a band can be trusted. A front that is sharper
# than the grid can have up to the second, and still a sound band.
_TRUSTED_ERROR = 0.1
_POOR_ERROR = 0.2
_CLEARLY_LESS = 0.8  # of an error: aligned curves have more parameters, which flatter theirs
_MARGIN = 0.05  # of the runs' range: the levels beside a front reach a little beyond a few runs'
_ROWS_TO_A_DRAW = 64  # they share one draw of the emulator's error, whose cost is cubic in them
_BUDGET = 2**24  # numbers in a block of samples: many, since each block costs a whole template


def what_moves(runs: FinishedRuns, Y: Array) -> str | None:
    """Return "front" or "peak" if the runs are curves in which one moves; else None."""
    if Y.ndim != 2 or not runs.has_curves():
        return None
    t = runs.grid
    if t is not None and len(np.unique(t)) < len(t):  # no curve along t, and no place to move
        return None
    if t is None or t.dtype.kind not in "fi":  # dates lie about evenly
        t = np.arange(Y.shape[1])
    Z = np.nan_to_num(runs.factors.to_unit(runs.table(list(runs.done.values()))))
    ranges = np.nanmax(Y, axis=1) - np.nanmin(Y, axis=1)
    # A feature that leaves the grid shows only in the runs with the wider ranges.
    for chosen in (slice(None), ranges >= np.median(ranges)):
        if feature := moving_feature(Y[chosen], t.astype(float), Z[chosen]):
            return feature
    return None


def aligns_better(in_situ: InSituEmulator, aligned: FunctionalKriging, X: Any, y: Any) -> bool:
    """Tell whether the in situ emulator cannot be trusted, and aligned curves do clearly better."""
    with silenced():  # only the chosen model's warnings concern the user
        error = in_situ.fit(X, y).loo_rmse_
        if error <= _TRUSTED_ERROR * _spread(as_floats(y)):
            return False
        return bool(aligned.fit(X, y).loo_rmse_ < _CLEARLY_LESS * error)


def moving_curves(
    model: FunctionalKriging, inputs: Table, Y: Array, rng: np.random.Generator | None
) -> Iterator[Array]:
    """Yield the predictions at some inputs as blocks of (points, samples); with `rng`, draws.

    A draw moves a front, where the mean plus a multiple of the std would pass both its levels.
    """
    for part in blocks(len(model.t_), len(inputs), _BUDGET):
        t = model.t_[part]
        curves = model.predict(for_users(inputs), t=t)
        if rng is not None:
            draws = [model.sample_y(X, 1, rng, t=t)[..., 0] for X in _in_groups(inputs)]
            # An inflated std also heightens the jump in a draw, so the runs Y set limits.
            curves = np.vstack(draws).clip(*_limits(Y, curves))
        yield curves.T


def _in_groups(inputs: Table) -> Iterator[Any]:
    for start in range(0, len(inputs), _ROWS_TO_A_DRAW):
        columns = [column[start : start + _ROWS_TO_A_DRAW] for column in inputs.columns]
        yield for_users(replace(inputs, columns=columns))


def restrained(band: Propagation, Y: Array, error: float) -> Propagation:
    """Return a band, kept near the range of the runs Y if the emulator's error is large."""
    if error <= _TRUSTED_ERROR * _spread(Y):
        return band
    return replace(band, quantiles=band.quantiles.clip(*_limits(Y)))


def _limits(*curves: Array) -> tuple[float, float]:
    """Return the range of some curves, with a margin."""
    least, highest = min(map(np.nanmin, curves)), max(map(np.nanmax, curves))
    margin = _MARGIN * (highest - least)
    return least - margin, highest + margin


def warn_if_poor(feature: str, Y: Array, error: float) -> None:
    """Name a moving feature as the cause of a poor fit to the runs Y."""
    share = error / _spread(Y)
    if share > _POOR_ERROR:
        message = (
            f"A {feature} moves along t from run to run, and the emulator follows it poorly: its "
            f"leave-one-out error is {share:.0%} of the runs' std. So the band may be wrong near "
            f"it. Raise n_runs, and use a grid that holds the {feature} in every run, with several "
            f"points across it. Or let the simulator return the {feature}'s time, and study that."
        )
        warn(UserWarning(message))


def _spread(Y: Array) -> float:
    """Return the root mean variance between the runs."""
    _, stds = column_moments(Y)
    return float(np.sqrt(np.nanmean(stds**2)))
