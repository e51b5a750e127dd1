"""Each run as the other runs predict it, and how the outputs' left-out errors go together."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._core.grids.columns import column_moments
from .._core.linalg import TINY, Array, threads_for
from .._core.validation.folds import Folds
from .._families.ends.records import grid_of
from .._families.member import Moments
from .._families.weighing import rms_by_output
from .._inputs.prepared.transforms import Transform
from .._inputs.prepared.validation import Validation
from .curves.ends import predicted_ends
from .fit import Fit
from .prediction import Predictor
from .scaling import OutputScaling

_N_TEST_POINTS = 256  # for a mean variance to about 10%; each costs a prediction


def _transformed_means(fit: Fit, scaling: OutputScaling) -> Array:
    training = fit.training
    predicted = training.W - fit.left_out.errors * scaling.scale
    # The scaling puts the constants back itself, but for those within a moving feature's reach.
    constants = np.where(scaling.modelled_share > 0, training.constant_values, scaling.centre)
    return np.where(training.is_constant, constants, predicted)


def _means(fit: Fit) -> Array:
    scaling = OutputScaling.of(fit)
    return scaling.user_values(_transformed_means(fit, scaling))[fit.training.run_of_row]


def inflated_variances(fit: Fit) -> Array:
    """Return the (runs, outputs) variances of the standardised left-out errors."""
    noise = fit.ensemble.noise(fit.training.inputs).variance
    return OutputScaling.of(fit).inflated_held_out(fit.left_out.variances, noise)


def _transformed_moments(fit: Fit) -> Moments:
    scaling, inflated = OutputScaling.of(fit), inflated_variances(fit)
    variance = np.where(fit.training.is_constant, 0.0, inflated * scaling.scale**2)
    return Moments(_transformed_means(fit, scaling), variance)


def _stds(fit: Fit) -> Array:
    return OutputScaling.of(fit).user_std(_transformed_moments(fit))[fit.training.run_of_row]


def left_out_rows(fit: Fit) -> tuple[Array, Array]:
    """Return the prediction of each modelled row, and the std of its error."""
    return _means(fit), _stds(fit)


def set_aside_predictions(fit: Fit) -> tuple[Array, Array]:
    """Return the mean and std of a new run at each row that was set aside."""
    columns = list(fit.all_runs.X[fit.set_aside_rows].T)
    return Predictor.of(fit, include_noise=True).mean_and_std(columns)


def by_given_row(fit: Fit, modelled: Array, set_aside: Callable[[], Array]) -> Array:
    """Join values for the modelled rows and for those set aside, in the order of the user's y."""
    values = modelled
    if len(fit.set_aside_rows) > 0:
        values = np.empty(fit.all_runs.Y.shape)
        values[fit.modelled_rows] = modelled
        values[fit.set_aside_rows] = set_aside()
    return values[fit.all_runs.given_rows]


def left_out_mean(fit: Fit) -> Array:
    """Return the (rows, outputs) predictions; NaN where there is none."""
    return by_given_row(fit, _means(fit), lambda: set_aside_predictions(fit)[0])


def left_out_std(fit: Fit) -> Array:
    """Return the std of each prediction's error, which includes the run's own noise."""
    return by_given_row(fit, _stds(fit), lambda: set_aside_predictions(fit)[1])


def left_out_limits(fit: Fit, n_stds: float) -> tuple[Array, Array]:
    """Return the limits that lie `n_stds` either side of those on the transformed scale."""
    limits = OutputScaling.of(fit).user_limits(_transformed_moments(fit), n_stds)

    def side(index: int) -> Array:
        def set_aside() -> Array:
            columns = list(fit.all_runs.X[fit.set_aside_rows].T)
            return Predictor.of(fit, include_noise=True).interval(columns, n_stds)[index]

        return by_given_row(fit, limits[index][fit.training.run_of_row], set_aside)

    return side(0), side(1)


def loo_rmse(fit: Fit) -> float:
    """Return the root mean square error of those predictions, without the runs set aside."""
    return over_all_cells(fit, loo_errors(fit))


def loo_errors(fit: Fit) -> Array:
    """Return the (rows, tested outputs) errors that overall figures speak of."""
    return (_means(fit.tested) - fit.tested.runs.Y)[fit.runs.judged_rows]


def held_out_rmse(fit: Fit, folds: Folds | None = None) -> float:
    """Return the same in some folds; by default the fit's, which may leave out more."""
    return over_all_cells(fit, _held_out_errors(fit, folds))


def _held_out_errors(fit: Fit, folds: Folds | None = None) -> Array:
    """Return the (tested, outputs) errors in those folds, in the units of y."""
    training, scaling = fit.tested.training, OutputScaling.of(fit.tested)
    folds = folds or Validation.of(training).folds
    with threads_for(training.n_runs):
        standardised = fit.tested.ensemble.held_out(folds).errors
    W = training.W[folds.tested]
    errors = scaling.user_values(W - standardised * scaling.scale) - scaling.user_values(W)
    errors = training.where_observed(errors, folds.tested)
    return np.where(training.is_constant, 0.0, errors)


def std_at_new_points(fit: Fit, include_noise: bool = True) -> float:
    """Return the root mean square of the model's std, at points spread over the runs' ranges."""
    return over_all_cells(fit, stds_at_new_points(fit, include_noise))


def stds_at_new_points(fit: Fit, include_noise: bool) -> Array:
    """Return the (points, outputs) stds at those points."""
    columns = fit.training.inputs.test_points(_N_TEST_POINTS).columns
    if (fidelity := fit.runs.fidelity) is not None:
        columns[fidelity.column][:] = fidelity.codes(fit.runs.encoder, fit.runs.X.T)[-1]
    _, std = Predictor.of(fit.tested, include_noise=include_noise).mean_and_std(columns)
    if fit.ensemble.ending() is not None:  # no run is there to be missed after its end
        std[~predicted_ends(fit, columns).reach(grid_of(fit.training))] = np.nan
    return std


def std_of_y(fit: Fit) -> float:
    """Return the root mean square of the outputs about their means, to set errors beside."""
    return over_all_cells(fit, deviations_of_y(fit))


def deviations_of_y(fit: Fit) -> Array:
    """Return the outputs less their means, laid out as `loo_errors`."""
    Y = fit.tested.runs.Y[fit.runs.judged_rows]
    is_real = ~fit.tested.training.is_fill  # the rounding of a fill value's mean would swamp it
    return (Y - column_moments(Y)[0]) * is_real


def over_all_cells(fit: Fit, errors: Array) -> float:
    """Return the root mean square over all the outputs, from errors in those that are tested."""
    if fit.sample is None:
        return _root_mean_square(errors)
    weights = np.broadcast_to(fit.sample.weights, errors.shape)
    is_seen = ~np.isnan(errors)
    # The cells that the sample does not stand for are constant, and so exact.
    n_constant = len(errors) * max(fit.training.is_seen.sum() - fit.sample.weights.sum(), 0)
    squares = np.sum(weights * errors**2, where=is_seen)
    return float(np.sqrt(squares / (np.sum(weights, where=is_seen) + n_constant + TINY)))


def _root_mean_square(errors: Array) -> float:
    errors = errors[~np.isnan(errors)]
    return float(np.sqrt(np.mean(errors**2))) if len(errors) else np.nan


def under_best_transform(
    transforms: Sequence[Transform], fit_under: Callable[[Transform], Fit]
) -> Fit:
    """Return the fit whose held-out runs are predicted best.

    Outputs that have maps of their own each choose for themselves, which may take one more fit.
    """
    fits = [fit_under(transform) for transform in transforms]
    if len(fits) == 1:
        return fits[0]
    if not transforms[0].has_own_maps:
        return min(fits, key=held_out_rmse)
    best = np.argmin([rms_by_output(_held_out_errors(fit)) for fit in fits], axis=0)
    kinds = [transforms[index].kind[output] for output, index in enumerate(best)]
    same = [fit for fit in fits if fit.training.transform.kind == kinds]
    return same[0] if same else fit_under(replace(transforms[0], kind=kinds))


def _error_patterns(fit: Fit) -> Array:
    """Return a (patterns, outputs) root of the correlation of the left-out errors."""
    scores = np.nan_to_num(fit.left_out.errors / np.sqrt(inflated_variances(fit) + TINY))
    scores /= np.linalg.norm(scores, axis=0) + TINY
    _, sizes, patterns = np.linalg.svd(scores, full_matrices=False)
    return sizes[:, None] * patterns


def joint_draws(
    predictor: Predictor, columns: list[Array], count: int, rng: np.random.Generator
) -> Array:
    """Return (rows, outputs, count) draws, each output with its own spread and correlated rows."""
    fit, query = predictor.fit, predictor.query(columns)
    if fit.runs.t is not None or fit.training.n_outputs == 1:  # the model has its own correlation
        return predictor.draws(columns, count, rng)
    mean, deviations = predictor.transformed_draws(query, count, rng)
    stds = np.sqrt(predictor.transformed_moments(query).variance)[..., None]

    # The outputs' own draws are independent, so some of them serve as the patterns' normals.
    patterns = _error_patterns(fit)
    is_tested = np.abs(np.linalg.norm(patterns, axis=0) - 1) < 0.5
    patterns = patterns[: is_tested.sum(), is_tested]
    lenders = np.flatnonzero(is_tested)[: len(patterns)]
    normals = deviations[:, lenders] / (stds[:, lenders] + TINY)
    deviations[:, is_tested] = stds[:, is_tested] * (patterns.T @ normals)
    return predictor.in_users_units(mean, deviations)
