"""The errors that a fit expects of itself, before calibration: at new points, and in folds."""

from typing import NamedTuple

import numpy as np

from .._core.folds import Folds
from .._core.linalg import Array, threads_for
from .._core.sampling import unit_draws
from .._families.member import Moments
from .._inputs.query import Query
from .._inputs.runs import Runs
from .fit import Fit
from .scaling import OutputScaling

_N_NEW_POINTS = 256  # for a mean variance to about 10%; each costs a prediction


class ExpectedErrors(NamedTuple):
    """Root mean square errors of a run, noise included, in the user's units."""

    at_new_points: float
    in_folds: float
    of_noise: float  # the part that no model can remove


def expected_errors(fit: Fit, folds: Folds) -> ExpectedErrors:
    """Return them from the variances alone, with the parameters held. `folds` are of its runs."""
    training, ensemble = fit.training, fit.ensemble
    query = Query.of(training.encoder, _new_points(fit.runs), fit.runs.t)
    with threads_for(training.n_runs):
        mean, variance = ensemble.moments(query)
        noise = np.broadcast_to(ensemble.reported.noise_variance(query), mean.shape)
        held_out = ensemble.held_out(training, folds)
    held_out_mean = training.standardised[folds.tested] - held_out.errors
    return ExpectedErrors(
        at_new_points=_typical_std(fit, Moments(mean, variance + noise)),
        in_folds=_typical_std(fit, Moments(held_out_mean, held_out.variances)),
        of_noise=_typical_std(fit, Moments(mean, noise)),
    )


def _typical_std(fit: Fit, standardised: Moments) -> float:
    """Return the root mean square of the stds in the user's units, without those that are NaN."""
    scaling = OutputScaling.of(fit)
    mean = scaling.transformed_mean(standardised.mean)
    std = scaling.user_std(Moments(mean, standardised.variance * scaling.scale**2))
    seen = std[~np.isnan(std)]
    return float(np.sqrt(np.mean(seen**2))) if len(seen) > 0 else np.nan


def _new_points(runs: Runs) -> list[Array]:
    """Return columns in which each number spreads, independently, between the runs' values.

    Labels, and the inputs that do not apply, are those of runs picked at random.
    """
    rng = np.random.default_rng(0)
    places = unit_draws(_N_NEW_POINTS, runs.X.shape[1], rng)
    points = runs.X[rng.integers(len(runs.X), size=_N_NEW_POINTS)]
    for index in runs.encoder.active:
        if runs.encoder.levels[index] is None:
            column = runs.X[:, index]
            values = np.unique(column[~np.isnan(column)])
            applies = ~np.isnan(points[:, index])
            points[applies, index] = np.quantile(values, places[applies, index])
    return list(points.T)
