"""The runs that are worth a trial fit without them."""

import numpy as np

from ..._core.linalg import TINY, Array
from ..fit import Fit
from .verdict import LARGE_ERROR, LEAST_STDS, sizes_of

_LEAST_RUNS = 12  # fewer cannot outvote one of their number

# Lower limits find a few more bad runs, and make more clean fits pay for a trial.
_WILD_QUARTILE_RANGES = 20  # from the median: a code such as -999, of which there may be many
_LEAST_ERROR = 0.02  # of the std of y; a smaller slip harms no decision
_LARGE_ERROR_SCORE = 2.5  # the standardised error that is enough for a large one
_SHARE_OF_EXPECTED_SCORE = 0.7  # for any other, of what a run at the verdict's limit would show
_COMPANION_SHARE = 0.6  # of the worst lead's error: leads as bad as this are tried with it


def find_leads(fit: Fit) -> Array:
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
    sizes = sizes_of(errors, fit.runs)
    scores = sizes / (sizes_of(np.sqrt(variances), fit.runs) + TINY)

    # A run inflates sigma², and so its own std.
    expected = LEAST_STDS / np.sqrt(1 + LEAST_STDS**2 / training.n_runs)
    least_score = _SHARE_OF_EXPECTED_SCORE * expected
    if training.n_runs < LEAST_STDS**2:  # and among few, it bends theta too
        least_score = np.where(sizes > LARGE_ERROR, _LARGE_ERROR_SCORE, least_score)
    is_lead = (scores > least_score) & (sizes > _LEAST_ERROR)
    lead_sizes = np.where(is_lead, sizes, 0.0)
    return np.any(is_lead & (sizes >= _COMPANION_SHARE * lead_sizes.max(axis=0)), axis=1)
