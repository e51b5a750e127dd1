"""Each run as the other runs predict it, in the user's units."""

from collections.abc import Sequence

import numpy as np

from .._core.linalg import Array, threads_for
from .._families.member import Moments
from .._inputs.validation import Validation
from .fit import Fit
from .scaling import OutputScaling


def _transformed_means(fit: Fit, scaling: OutputScaling) -> Array:
    training = fit.training
    errors = fit.left_out.errors
    return np.where(training.is_constant, scaling.centre, training.W - errors * scaling.scale)


def _by_given_row(fit: Fit, by_run: Array) -> Array:
    """Spread values for the distinct runs over the rows of the user's y."""
    return by_run[fit.training.run_of_row[fit.runs.given_rows]]


def left_out_mean(fit: Fit) -> Array:
    """Return the (rows, outputs) predictions; NaN where there is none."""
    scaling = OutputScaling.of(fit)
    return _by_given_row(fit, scaling.user_values(_transformed_means(fit, scaling)))


def left_out_std(fit: Fit) -> Array:
    """Return the std of each prediction's error, which includes the run's own noise."""
    scaling = OutputScaling.of(fit)
    mean = _transformed_means(fit, scaling)
    variance = fit.left_out.variances
    noise = np.minimum(fit.ensemble.reported.noise_variance(fit.training.inputs), variance)
    calibrated = noise + (variance - noise) * scaling.widening**2  # the noise is not widened
    transformed = np.where(fit.training.is_constant, 0.0, calibrated * scaling.scale**2)
    return _by_given_row(fit, scaling.user_std(Moments(mean, transformed)))


def loo_rmse(fit: Fit) -> float:
    """Return the root mean square error of those predictions."""
    return _root_mean_square(left_out_mean(fit) - fit.runs.Y[fit.runs.given_rows])


def held_out_rmse(fit: Fit) -> float:
    """Return the same in the fit's folds, which on a grid or under `cv` leave out more."""
    training, scaling = fit.training, OutputScaling.of(fit)
    folds = Validation.of(training).folds
    with threads_for(training.n_runs):
        standardised = fit.ensemble.held_out(training, folds).errors
    W = training.W[folds.tested]
    errors = scaling.user_values(W - standardised * scaling.scale) - scaling.user_values(W)
    return _root_mean_square(np.where(training.is_constant, 0.0, errors))


def _root_mean_square(errors: Array) -> float:
    errors = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def least_error(fits: Sequence[Fit]) -> Fit:
    """Return the fit whose held-out runs are predicted best."""
    return min(fits, key=held_out_rmse) if len(fits) > 1 else fits[0]
