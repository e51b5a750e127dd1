"""A fit to a field, carried to other cells: from a sample to all, and from all to new points.

A field's members weigh the runs alike in every cell. So any cell whose value is known in each run
is predicted by conditioning the same members on it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._core.grids.columns import sample_columns
from ..._core.grids.scattered import Nodes
from ..._core.linalg import Array, blocks, threads_for
from ..._families.member import Moments
from ..._inputs.checks import rows_of, warn
from ..._inputs.prepared.field_training import FieldTraining
from ..._inputs.prepared.runs import Runs
from ..._inputs.prepared.target import FieldTarget
from ..._inputs.prepared.training import UNDECIDED, Decisions, Training
from ..fit import Fit, Sample
from ..left_out import by_given_row, set_aside_predictions
from ..scaling import OutputScaling

# A larger field takes the steps of a fit on a sample of so many cells. More
# see finer features, and take longer.
_SAMPLED_CELLS = 3000
# A point is outside if the interpolation falls short of it by this share of a stencil's radius.
_OUTSIDE_SHORTFALL = 0.05  # [saved format]


def fitted_through_sample(runs: Runs, fit_runs: Callable[[Runs], Fit]) -> Fit:
    """Return `fit_runs` of the runs; for a large field, of a sample, and carried to all cells."""
    if not runs.is_field or runs.Y.shape[1] <= _SAMPLED_CELLS:
        return fit_runs(runs)
    cells, weights = sample_columns(runs.Y, _SAMPLED_CELLS)
    if len(cells) == 0:  # nothing varies
        cells, weights = np.flatnonzero(~np.isnan(runs.Y).all(0))[:1], np.ones(1)
    # A run that has none of those cells brings one of its own.
    lacking = runs.Y[np.isnan(runs.Y[:, cells]).all(axis=1)]
    own = np.unique(np.nanargmax(lacking, axis=1))
    cells, weights = np.r_[cells, own], np.r_[weights, np.ones(len(own))]
    return on_all_cells(Sample(cells, weights, fit_runs(runs.on_cells(cells))), runs)


def on_all_cells(sample: Sample, all_runs: Runs, decided: Decisions = UNDECIDED) -> Fit:
    """Return the fit to a sample of cells, conditioned on every cell of the same runs."""
    fit = sample.fit
    runs, outliers = all_runs, fit.outliers
    if len(fit.set_aside_rows) > 0:
        runs, outliers = all_runs.take(fit.modelled_rows), replace(outliers, all_runs=all_runs)
    training = _training_of(fit).on_all_cells(replace(runs, folds=fit.runs.folds), decided)
    whole = _conditioned(fit, training, _floor_in_all_cells(fit, training))
    return replace(whole, outliers=outliers, sample=sample)


def _training_of(fit: Fit) -> FieldTraining:
    assert isinstance(fit.training, FieldTraining)
    return fit.training


def _floor_in_all_cells(sampled: Fit, training: Training) -> float | None:
    """Return the least prediction, given that other cells may lie lower than the sampled ones."""
    if sampled.inflation.floor is None:
        return None
    least = float(np.nanmin(training.runs.Y))
    return least / 2 if least >= 0 else None


def _conditioned(fit: Fit, training: Training, floor: float | Array | None) -> Fit:
    """Return the fit on other cells. A field's inflation is the same in all of them."""
    with threads_for(training.n_runs):
        ensemble = fit.ensemble.conditioned(training)
    inflation = fit.inflation.of_outputs(np.zeros(training.n_outputs, dtype=int))
    inflation = replace(inflation, floor=floor)
    return replace(fit, training=training, ensemble=ensemble, inflation=inflation, sample=None)


def at_points(fit: Fit, target: FieldTarget) -> Fit:
    """Return the fit as if the runs, interpolated, had given their fields at other points."""
    training, points = _training_of(fit), target.coordinates
    known = np.flatnonzero(training.is_seen & ~training.is_fill)
    assert isinstance(fit.runs.target, FieldTarget)
    field = fit.runs.target
    nodes = training.once(Nodes, lambda: Nodes.of(field.coordinates[known]))

    nearest = known[nodes.nearest(points)]
    W = training.W[:, nearest]
    constant_values = training.constant_values[nearest]
    variance = training.filling_variance[nearest]
    shortfall = np.zeros(len(points))
    between = np.flatnonzero((field.coordinates[nearest] != points).any(axis=1))
    for part in blocks(len(between), nodes.stencil_size * (training.n_runs + nodes.stencil_size)):
        chosen = between[part]
        stencils = nodes.stencils(points[chosen])
        cells = known[stencils.nodes]
        values, error = stencils.interpolate(_values_at(training, cells), _limits(training))
        is_flat = np.ptp(training.constant_values[cells], axis=1) == 0
        W[:, chosen] = np.where(is_flat, np.nan, values)
        constant_values[chosen[~is_flat]] = np.nan
        variance[chosen] += error
        shortfall[chosen] = stencils.shortfall
    _warn_if_outside(shortfall > _OUTSIDE_SHORTFALL)
    interpolated = training.on_other_cells(target, W, constant_values, variance)
    return _conditioned(fit, interpolated, fit.inflation.floor)


def _values_at(training: Training, cells: Array) -> Array:
    """Return the runs' transformed values in some cells, constant ones included."""
    with np.errstate(all="ignore"):  # a constant, such as 0, need not suit the transform
        constants = training.transform.forward(training.constant_values[cells])
    lowest = (training.transform.run_range or (0.0, 0.0))[0]
    constants = np.where(np.isfinite(constants), constants, lowest)
    return np.where(training.is_modelled[cells], training.W[:, cells], constants)


def _limits(training: Training) -> tuple[float, float]:
    """Return what no interpolated value may pass: 0, for a field that has one sign."""
    low, high = training.transform.run_range or (-1.0, 1.0)
    return 0.0 if low >= 0 else -np.inf, 0.0 if high <= 0 else np.inf


def _warn_if_outside(is_outside: Array) -> None:
    if is_outside.any():
        message = (
            f"The points in {rows_of(is_outside)} of t lie outside the cells that the runs have, "
            "so they take the values at the edge, with a wider std. Check the units and the order "
            "of the coordinates, or drop those points."
        )
        warn(UserWarning(message))


def filled_fields(fit: Fit, with_std: bool) -> tuple[Array, Array | None]:
    """Return the user's fields with the cells that only some runs lack filled, and their std."""
    training, scaling = _training_of(fit), OutputScaling.of(fit)
    rows, is_gap = training.run_of_row, np.isnan(fit.runs.Y)
    W = np.where(training.is_modelled, training.W, scaling.centre)
    filled = np.where(is_gap, scaling.user_values(W)[rows], fit.runs.Y)
    filled = by_given_row(fit, filled, lambda: set_aside_predictions(fit)[0])
    if not with_std:
        return filled, None

    variance = np.zeros(W.shape)
    if training.gap_filler is not None:
        _, variance = training.gap_filler.moments(training.where_observed(training.W))
    std = np.where(is_gap, scaling.user_std(Moments(W, variance))[rows], 0.0)
    return filled, by_given_row(fit, std, lambda: set_aside_predictions(fit)[1])
