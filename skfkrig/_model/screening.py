"""Finding the runs that the others contradict, such as one that did not converge.

A bad run bends theta towards itself, so its left-out error is only a few stds. Such an error is
therefore just a lead. The verdict comes from a trial fit that has never seen the run.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from .._core.linalg import EPS, TINY, Array
from .._inputs.runs import Runs
from .._inputs.standardisation import Standardisation
from .fit import Fit, Screening
from .left_out import left_out_rows
from .prediction import Predictor

_LEAST_RUNS = 12  # fewer cannot outvote one of their number
_MOST_SUSPECT_SHARE = 0.25
_MOST_TRIALS = 4  # each is a whole fit, and may uncover runs that worse ones had masked
_MOST_SEPARATE_OUTPUTS = 8  # more are judged together, or one would always stand out by chance

# Leads. Lower limits find a few more bad runs, and make more clean fits pay for a trial.
_WILD_QUARTILE_RANGES = 20  # from the median: a code such as -999, of which there may be many
_LEAST_ERROR = 0.02  # of the std of y; a smaller slip harms no decision
_LARGE_ERROR = 0.5  # of the std of y,
_LARGE_ERROR_SCORE = 2.5  # at which this standardised error is enough
_SHARE_OF_EXPECTED_SCORE = 0.7  # for any other, of what a run at the verdict's limit would show
_COMPANION_SHARE = 0.6  # of the worst lead's error: leads as bad as this are tried with it

# The verdict. Lower limits name more bad runs, and more runs on real peaks and steps.
_LEAST_STDS = 8  # of the trial's prediction
_LEAST_STDS_ON_A_PEAK = 50  # where the trial too predicts an extreme, on the same side
_PEAK_QUANTILE = 0.95
_N_NEIGHBOURS = 3  # one of the nearest runs vouches for it, as across a step,
_VOUCHING_SHARE = 0.2  # by having its value to within this share of its miss
_TIMES_THE_NEXT_WORST = 2.5  # beside the largest left-out error among the trial's own runs
_LEAST_ERROR_RATIO = 0.8  # of the other runs' left-out errors, with it and without: it did not help
_STDS_IF_MASKED = 2  # a run this far off may be cleared only by another bad run's presence


def screened(fit: Fit, refit: Callable[[Runs], Fit], downweights: bool) -> Fit:
    """Return the fit with its suspect runs named; or, if it `downweights`, the fit without them."""
    is_suspect, trial = _suspects(fit, refit)
    newly = fit.modelled_rows[is_suspect]
    suspects = tuple(np.union1d(fit.set_aside_rows, newly).astype(int).tolist())
    if not (downweights and is_suspect.any()):
        return replace(fit, screening=replace(fit.screening, suspect_rows=suspects))
    if len(trial.runs.Y) != np.sum(~is_suspect):  # the trial also lacks some that were cleared
        trial = refit(fit.runs.take(np.flatnonzero(~is_suspect)))
    return replace(trial, screening=Screening(suspects, suspects, fit.all_runs))


def _suspects(fit: Fit, refit: Callable[[Runs], Fit]) -> tuple[Array, Fit]:
    """Return a mask of the fit's rows, and the last trial."""
    n_rows = len(fit.runs.Y)
    is_out = np.zeros(n_rows, dtype=bool)
    is_suspect, trial = is_out.copy(), fit
    for _ in range(_MOST_TRIALS):
        leads = np.flatnonzero(~is_out)[_leads(trial)]
        if len(leads) == 0 or is_out.sum() + len(leads) > _MOST_SUSPECT_SHARE * n_rows:
            break
        is_out[leads] = True
        try:
            trial = refit(fit.runs.take(np.flatnonzero(~is_out)))
        except ValueError:  # the user's folds or the solvers cannot do without those runs
            break
        is_contradicted, stds_off = _verdict(fit, trial, is_out)
        is_suspect[is_out] |= is_contradicted
        if stds_off[np.isin(np.flatnonzero(is_out), leads)].max() < _STDS_IF_MASKED:
            break
    return is_suspect, trial


def _sizes(values: Array, runs: Runs) -> Array:
    """Return (rows, columns) sizes: of each output, or in one column the RMS of them all."""
    if runs.target.is_curve or values.shape[1] > _MOST_SEPARATE_OUTPUTS:
        n_seen = np.maximum(np.sum(~np.isnan(values), axis=1, keepdims=True), 1)
        return np.sqrt(np.nansum(values**2, axis=1, keepdims=True) / n_seen)
    return np.abs(np.nan_to_num(values))


def _leads(fit: Fit) -> Array:
    """Mask the rows that are worth a trial."""
    training = fit.training
    is_lead = np.zeros(training.n_runs, dtype=bool)
    if training.n_runs >= _LEAST_RUNS and training.varies:
        is_lead = _wild_runs(fit)
        if not is_lead.any():
            is_lead = _worst_left_out(fit)
    if fit.runs.anchor is not None:  # it is right by definition
        is_lead[training.run_of_row[fit.runs.anchor]] = False
    return is_lead[training.run_of_row]


def _wild_runs(fit: Fit) -> Array:
    """Mask the runs with a value far outside the bulk of the others."""
    W = fit.training.W
    ordered = np.sort(W, axis=0)  # gaps go last
    last = np.maximum(np.sum(~np.isnan(W), axis=0) - 1, 0)
    low, median, high = (
        ordered[last * quarters // 4, np.arange(len(last))] for quarters in (1, 2, 3)
    )
    spread = np.nan_to_num(high - low)
    if fit.runs.target.is_curve:  # a front may reach a quiet point in one run alone
        spread = spread.max() + np.nanmax(median) - np.nanmin(median)
    limit = np.where(spread > 0, _WILD_QUARTILE_RANGES * spread, np.inf)
    return np.any((median + limit < W) | (median - limit > W), axis=1)


def _worst_left_out(fit: Fit) -> Array:
    """Mask the runs whose left-out errors are the largest, both in size and beside their stds."""
    training = fit.training
    errors, variances = fit.left_out
    if fit.runs.target.is_curve:  # the points share their units
        scale = training.standardisation.scale * training.is_modelled
        weights = scale / np.sqrt(np.mean(scale**2))
        errors, variances = errors * weights, variances * weights**2
    sizes = _sizes(errors, fit.runs)
    scores = sizes / (_sizes(np.sqrt(variances), fit.runs) + TINY)

    # A run inflates sigma², and so its own std.
    expected = _LEAST_STDS / np.sqrt(1 + _LEAST_STDS**2 / training.n_runs)
    least_score = _SHARE_OF_EXPECTED_SCORE * expected
    if training.n_runs < _LEAST_STDS**2:  # and among few, it bends theta too
        least_score = np.where(sizes > _LARGE_ERROR, _LARGE_ERROR_SCORE, least_score)
    is_lead = (scores > least_score) & (sizes > _LEAST_ERROR)
    lead_sizes = np.where(is_lead, sizes, 0.0)
    return np.any(is_lead & (sizes >= _COMPANION_SHARE * lead_sizes.max(axis=0)), axis=1)


def _verdict(fit: Fit, trial: Fit, is_out: Array) -> tuple[Array, Array]:
    """Mask those of the rows left out that the trial contradicts, and say by how many stds."""
    runs, kept_Y = fit.runs, trial.runs.Y
    predictor = Predictor.of(trial, include_noise=True)
    columns = list(runs.X[is_out].T)
    mean, std = predictor.mean_and_std(columns)
    misses = np.where(
        trial.training.is_modelled | runs.target.is_curve, runs.Y[is_out] - mean, np.nan
    )

    units = 1.0 if runs.target.is_curve else Standardisation.of_outputs(kept_Y).scale

    def sizes(values: Array) -> Array:
        return _sizes(values / units, runs)

    own_means, own_stds = left_out_rows(trial)
    own_errors = sizes(kept_Y - own_means)
    # A plug-in fit's stds are too small, by about as much as its left-out errors show.
    overconfidence = np.maximum(_rms(own_errors / (sizes(own_stds) + TINY)), 1)
    stds = overconfidence * sizes(np.where(np.isnan(misses), np.nan, std))
    stds_off = sizes(misses) / np.maximum(stds, EPS * sizes(misses) + TINY)

    gaps = [sizes(runs.Y[is_out] - kept_Y[rows]) for rows in _neighbours(trial, columns).T]
    is_vouched_for = np.min(gaps, axis=0) < _VOUCHING_SHARE * sizes(misses)

    least_stds = np.full(stds_off.shape, _LEAST_STDS)
    if stds_off.shape == misses.shape and not runs.target.is_curve:
        low, high = np.nanquantile(kept_Y, [1 - _PEAK_QUANTILE, _PEAK_QUANTILE], axis=0)
        least_stds[np.where(misses > 0, mean > high, mean < low)] = _LEAST_STDS_ON_A_PEAK

    errors_with_it = sizes(kept_Y - left_out_rows(fit)[0][~is_out])
    is_contradicted = (
        (stds_off > least_stds)
        & ~is_vouched_for
        & (sizes(misses) > _TIMES_THE_NEXT_WORST * own_errors.max(axis=0))
        & (_rms(errors_with_it) >= _LEAST_ERROR_RATIO * _rms(own_errors))
    )
    return is_contradicted.any(axis=1), stds_off.max(axis=1)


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
