"""The reasons not to trust a fit, of which the gravest becomes its one warning."""

import numpy as np

from ..._core.linalg import Array
from ..._core.solvers.gls import effective_outputs
from ..._inputs.checks import listed, rows_of, warn
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..fit import Fit
from ..left_out import held_out_rmse, loo_rmse, std_of_y

# Fitting parameters to pure noise also lowers the left-out error. The share that it takes off
# is about slope * sqrt(parameters per output) / runs + floor, up to a cap.
_CHANCE_SLOPE = 5
_CHANCE_FLOOR = 0.01
_CHANCE_CAP = 0.45
_LEAST_RUNS_TO_JUDGE = 8  # with fewer, a sound fit would be warned of too often
_RUNS_TO_COUNT_OUTPUTS = 200  # more would cost time, and hardly change the count

# Leaving out a level doubles a grid's gap, so some growth of the error is no news.
_FLATTERING_RATIO = 5
_COARSE_GRID_ERROR = 0.25  # of the std of y: with less, the grid resolves the output

_LEAST_SHARE_OF_CELLS = 0.25  # of a field: fewer say too little of a run's other cells


def warn_of_fit(fit: Fit, name: str) -> None:
    """Warn of bad or empty runs; or else of a design that flatters; or else of a useless fit."""
    message = _empty_fields(fit) or _bad_runs(fit) or _optimistic_design(fit)
    message = message or _no_information(fit.tested, name)
    if message is not None:
        warn(UserWarning(message))


def _empty_fields(fit: Fit) -> str | None:
    if not fit.runs.is_field:
        return None
    n_seen = np.array([np.count_nonzero(~np.isnan(field)) for field in fit.all_runs.Y])
    is_empty = n_seen[fit.all_runs.given_rows] < _LEAST_SHARE_OF_CELLS * np.median(n_seen)
    if not is_empty.any():
        return None
    return (
        f"The fields in {rows_of(is_empty)} have under {_LEAST_SHARE_OF_CELLS:.0%} of the cells "
        "that most runs have. The rest is filled in from other runs, which can spoil the fit. "
        "Rerun or drop those runs."
    )


def _bad_runs(fit: Fit) -> str | None:
    is_still_modelled = ~np.isin(fit.outliers.suspect_rows, fit.set_aside_rows)
    if not is_still_modelled.any():
        return None
    return (
        f"The other runs contradict rows {listed(fit.suspect_runs)} (positions from 0; see "
        "suspect_runs_), which may not have converged, or may hold a code for a failure. Check or "
        "rerun them, or pass outliers='downweight' to fit without them. If they are real, pass "
        "outliers='ignore'."
    )


def flattery(fit: Fit) -> str | None:
    """Say why the leave-one-out error is less than that at new settings, if the design shows it."""
    validation = Validation.of(fit.tested.training)
    if not fit.training.varies:
        return None
    if validation.kind == "sweeps":
        return "the runs vary one input at a time, and cannot show interactions"
    if validation.leaves_out_levels:
        error = held_out_rmse(fit)
        if error > _FLATTERING_RATIO * loo_rmse(fit):
            return f"the runs lie on a grid, and leaving out whole levels gives {error:.4g}"
    return None


def _optimistic_design(fit: Fit) -> str | None:
    reason = flattery(fit) if fit.inference == "posterior" else None
    if reason is None:
        return None
    is_grid = Validation.of(fit.tested.training).kind == "grid"
    if is_grid and held_out_rmse(fit) < _COARSE_GRID_ERROR * std_of_y(fit):
        return None
    return (
        f"loo_rmse_ ({loo_rmse(fit):.4g}) flatters this model: {reason}. Add runs between these, "
        "such as those of skfkrig.analysis.suggest_runs or of a MaxPro design."
    )


def _no_information(fit: Fit, name: str) -> str | None:
    """Say so when the leave-one-out gain over the mean is what chance would give."""
    training = fit.training
    errors = fit.left_out.errors[:, training.is_modelled]
    seen = np.isfinite(errors)
    n_units = len(np.unique(Validation.of(training).units))
    if n_units < _LEAST_RUNS_TO_JUDGE or not seen.any():
        return None
    errors_of_mean = _left_out_errors_of_the_mean(training)
    n_outputs = effective_outputs(np.nan_to_num(errors_of_mean[:_RUNS_TO_COUNT_OUTPUTS]))
    parameters_per_output = fit.n_parameters / n_outputs
    chance_gain = _CHANCE_SLOPE * np.sqrt(parameters_per_output) / training.n_runs + _CHANCE_FLOOR
    chance_gain = min(chance_gain, _CHANCE_CAP)
    scale = training.standardisation.scale[training.is_modelled]
    weights = training.runs.target.error_weights(scale)
    errors, errors_of_mean = errors * weights, errors_of_mean * weights
    if np.sum(errors[seen] ** 2) > (1 - chance_gain) * np.sum(errors_of_mean[seen] ** 2):
        return (
            f"{name} predicts left-out runs no better than the mean does, "
            "beyond what chance allows. Add runs, narrow the inputs' ranges or check that the "
            "rows of X and y match; y may also be mostly noise."
        )
    return None


def _left_out_errors_of_the_mean(training: Training) -> Array:
    """Return the standardised errors of predicting each run by the mean of the others."""
    S = training.standardised[:, training.is_modelled]
    n_seen = np.sum(~np.isnan(S), axis=0)
    left_out = (S - np.nanmean(S, axis=0)) * n_seen / np.maximum(n_seen - 1, 1)
    return np.where(n_seen > 2, left_out, S)  # where few runs share a point, the centre stands in
