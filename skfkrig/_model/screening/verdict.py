"""Whether a trial fit contradicts the runs that it has not seen."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..._core.linalg import EPS, TINY, Array
from ..._inputs.runs import Runs
from ..._inputs.standardisation import Standardisation
from ..fit import Fit
from ..left_out import left_out_rows
from ..prediction import Predictor

_MOST_SEPARATE_OUTPUTS = 8  # more are judged together, or one would always stand out by chance

# Lower limits name more bad runs, and more runs on real peaks and steps.
LEAST_STDS = 8  # of the trial's prediction
_LEAST_STDS_ON_A_PEAK = 50  # where the trial too predicts an extreme, on the same side
_PEAK_QUANTILE = 0.95
_TIMES_THE_NEXT_WORST = 2.5  # beside the largest left-out error among the trial's own runs
_LEAST_ERROR_RATIO = 0.8  # of the other runs' left-out errors, with it and without: it did not help
_N_NEIGHBOURS = 3  # one of the nearest runs vouches for it, as across a step,
_VOUCHING_SHARE = 0.2  # by having its value to within this share of its miss.
_STEP_SIZE = 1.0  # of the std of y: a smaller miss may be matched by chance, and counts as a peak

# A run that is this far off may be cleared only because another bad run inflates the std.
LARGE_ERROR = 0.5  # of the std of y
_STDS_IF_MASKED = 2


class Verdict(NamedTuple):
    """Masks of the runs on trial."""

    is_contradicted: Array
    may_be_masked: Array


def is_pooled(runs: Runs) -> bool:
    """Tell whether a run's outputs are judged together."""
    return runs.target.is_curve or runs.Y.shape[1] > _MOST_SEPARATE_OUTPUTS


def sizes_of(values: Array, runs: Runs) -> Array:
    """Return (rows, columns) sizes: of each output, or in one column the RMS of them all."""
    if not is_pooled(runs):
        return np.abs(np.nan_to_num(values))
    n_seen = np.maximum(np.sum(~np.isnan(values), axis=1, keepdims=True), 1)
    return np.sqrt(np.nansum(values**2, axis=1, keepdims=True) / n_seen)


def judge(fit: Fit, trial: Fit, out: Array) -> Verdict:
    """Judge the fit's rows `out` by a trial fit to its other rows."""
    runs, Y, kept_Y = fit.runs, fit.runs.Y[out], trial.runs.Y
    units = Standardisation.of_outputs(kept_Y)

    def sizes(values: Array) -> Array:
        return sizes_of(values if runs.target.is_curve else values / units.scale, runs)

    spread = _rms(sizes(kept_Y - units.centre))
    columns = list(runs.X[out].T)
    mean, std = Predictor.of(trial, include_noise=True).mean_and_std(columns)
    # An output that varies in those runs alone may mark a rare event.
    is_judged = ~np.isnan(Y) & (trial.training.is_modelled | runs.target.is_curve)
    misses = sizes(np.where(is_judged, Y - mean, np.nan))

    own_means, own_stds = left_out_rows(trial)
    own_errors = sizes(kept_Y - own_means)
    # A plug-in fit's stds are too small, by about as much as its left-out errors show.
    overconfidence = np.maximum(_rms(own_errors / (sizes(own_stds) + TINY)), 1)
    stds = overconfidence * sizes(np.where(is_judged, std, np.nan))
    stds_off = misses / (stds + EPS * misses + TINY)

    least_stds = np.full(misses.shape, LEAST_STDS)
    if not is_pooled(runs):
        low, high = np.nanquantile(kept_Y, [1 - _PEAK_QUANTILE, _PEAK_QUANTILE], axis=0)
        is_on_peak = np.where(mean < Y, mean > high, mean < low)
        least_stds[is_on_peak] = _LEAST_STDS_ON_A_PEAK

    is_vouched_for = np.zeros(misses.shape, dtype=bool)
    for rows in _neighbours(trial, columns).T:
        gaps = Y - kept_Y[rows]
        is_comparable = sizes(np.where(np.isnan(gaps), np.nan, 1.0)) > 0
        is_vouched_for |= is_comparable & (sizes(gaps) < _VOUCHING_SHARE * misses)
    is_step_sized = misses > _STEP_SIZE * spread
    is_vouched_for &= is_step_sized | (stds_off < _LEAST_STDS_ON_A_PEAK)
    stands_out = misses > _TIMES_THE_NEXT_WORST * own_errors.max(axis=0)
    errors_with_them = sizes(kept_Y - np.delete(left_out_rows(fit)[0], out, axis=0))
    did_not_help = _rms(errors_with_them) >= _LEAST_ERROR_RATIO * _rms(own_errors)

    is_contradicted = (stds_off > least_stds) & stands_out & did_not_help & ~is_vouched_for
    is_large = misses > LARGE_ERROR * spread
    may_be_masked = is_large & (stds_off > _STDS_IF_MASKED) & ~is_vouched_for
    return Verdict(is_contradicted.any(axis=1), may_be_masked.any(axis=1))


def _neighbours(fit: Fit, columns: list[Array]) -> Array:
    """Return the fit's rows that are nearest to each of some others, in two metrics.

    One is the fit's own. The other weighs all inputs alike, since a step can hide in a weak one.
    """
    encoder = fit.training.encoder
    own, others = encoder.scale(list(fit.runs.X.T)), encoder.scale(columns)
    nearest = []
    for stretch in (np.sqrt(fit.description.parameters.theta[encoder.layout.owner]), 1.0):
        distances = cdist(others * stretch, own * stretch)
        nearest.append(np.argsort(distances, axis=1)[:, :_N_NEIGHBOURS])
    return np.hstack(nearest)


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))
