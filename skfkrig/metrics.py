"""Errors of curves, fields and intervals. NaN in the true values marks a gap, which is skipped.

Wherever a shape is given as (n_runs, n_points), the points may be the cells of an image or volume.

The scorers go in ``scoring=`` of scikit-learn's searches, and work on Pipelines:

- ``curve_r2_scorer``, and the negated ``curve_rmse_scorer`` and ``cve_scorer``;
- ``interval_scorer``, the negated `interval_score` of 95% intervals for new runs;
- ``interval_coverage_scorer``, their coverage. Watch it, but do not maximise it.
"""

from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import make_scorer

from ._core.linalg import TINY, Array
from ._inputs.checks import check_number, listed, rows_of, warn
from ._inputs.pipelines import through, unwrap
from ._inputs.tables import is_frame
from ._inputs.tables.coordinates import as_curve_table, is_data_array, only_variable, runs_first
from ._inputs.tables.entry_checks import check_indexes
from ._inputs.tables.headers import aligned, column_labels
from ._inputs.targets import as_floats

__all__ = [
    "curve_r2_score",
    "curve_r2_scorer",
    "curve_rmse",
    "curve_rmse_scorer",
    "cve",
    "cve_scorer",
    "interval_coverage",
    "interval_coverage_scorer",
    "interval_score",
    "interval_scorer",
]

# A sum of squared errors below this share of the values' own is rounding: about (50 eps)².
_ROUNDING_SHARE = 1e-28


class _Observed(NamedTuple):
    """The true values and their weights, as (runs, points) arrays that are zero in the gaps."""

    values: Array
    weights: Array
    is_seen: Array
    given: Any  # y_true itself, for its index and its header
    shape: tuple[int, ...]  # as it was given


def _read_observed(y_true: Any, sample_weight: Any = None) -> _Observed:
    values = as_floats(y_true, "y_true", fields=True)
    n_runs, shape = len(values), values.shape
    values = values.reshape(n_runs, -1)
    is_infinite = np.isinf(values)
    if is_infinite.any():
        raise ValueError(f"y_true is infinite in {rows_of(is_infinite)}. Mark gaps with NaN.")
    is_seen = ~np.isnan(values)
    if not is_seen.any():
        raise ValueError("y_true is all NaN, so there is nothing to score.")
    run_weights = np.ones(n_runs) if sample_weight is None else np.asarray(sample_weight, float)
    check_indexes(y_true=y_true, sample_weight=sample_weight)
    if run_weights.shape != (n_runs,):
        raise ValueError(f"sample_weight must have one entry for each of the {n_runs} runs.")
    return _Observed(
        values=np.where(is_seen, values, 0.0),
        weights=np.where(is_seen, run_weights[:, None], 0.0),
        is_seen=is_seen,
        given=y_true,
        shape=shape,
    )


def _read_predicted(given: Any, name: str, observed: _Observed) -> Array:
    """Return predictions or limits as a (runs, points) array."""
    check_indexes(y_true=observed.given, **{name: given})
    labels = column_labels(observed.given)
    if labels and set(labels) == set(column_labels(given) or []):
        given = aligned(given, labels)
    as_given = as_floats(given, name, fields=True)
    values = as_given.reshape(len(as_given), -1)
    are_fields = min(as_given.ndim, len(observed.shape)) > 2
    if values.shape != observed.values.shape or (are_fields and as_given.shape != observed.shape):
        raise ValueError(f"{name} has shape {as_given.shape}, but y_true has {observed.shape}.")
    return values


def _laid_out_alike(y_true: Any, predictions: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return xarray's objects with their runs first, and those that hold curves as tables."""
    y_true, first = only_variable(y_true, "y_true"), next(iter(predictions.values()))
    if is_data_array(y_true):
        shape = np.shape(only_variable(first, "y_pred"))
        y_true = runs_first(y_true, lambda own: own[:1] == shape[:1] or is_data_array(first))

    def like_truth(given: Any) -> Any:
        if is_data_array(given) and set(given.dims) == set(getattr(y_true, "dims", ())):
            return given.transpose(*y_true.dims)
        return runs_first(given, lambda own: own == np.shape(y_true))

    tables = {name: as_curve_table(like_truth(given)) for name, given in predictions.items()}
    return as_curve_table(y_true), tables


def _read(
    y_true: Any, sample_weight: Any = None, **predictions: Any
) -> tuple[_Observed, list[Array]]:
    """Return the true values, and predictions or limits by name, all zero in the gaps.

    A point that is predicted in no row, as in a field's mask, becomes a gap.
    """
    y_true, predictions = _laid_out_alike(y_true, predictions)
    observed = _read_observed(y_true, sample_weight)
    arrays = [_read_predicted(given, name, observed) for name, given in predictions.items()]
    is_masked = np.isnan(arrays[0]).all(axis=0) & observed.is_seen.any(axis=0)
    is_seen = observed.is_seen & ~is_masked
    if not is_seen.any():
        is_seen = observed.is_seen
    for name, values in zip(predictions, arrays, strict=True):
        is_lacking = is_seen & np.isnan(values)
        if is_lacking.any():
            raise ValueError(f"{name} is NaN where y_true is not, in {rows_of(is_lacking)}.")
    if is_masked.any():
        message = (
            f"Points {listed(np.flatnonzero(is_masked))} of y_true are not scored, since "
            f"{next(iter(predictions))} is NaN there in every row, as in cells that no training "
            "run has. Set them to NaN in y_true too."
        )
        warn(UserWarning(message))
        observed = observed._replace(
            values=observed.values * is_seen, weights=observed.weights * is_seen, is_seen=is_seen
        )
    return observed, [np.where(is_seen, values, 0.0) for values in arrays]


def _as_curves(y: Any) -> Any:
    """Return one curve as a row, and several as they are."""
    y = only_variable(y)
    is_labelled = is_frame(y) or (is_data_array(y) and y.ndim > 1)
    return y if is_labelled else np.atleast_2d(as_floats(y, fields=True))


def curve_r2_score(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return R² against the mean curve, pooled over all observed cells.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_runs, n_points)
        The observed and the predicted curves.
    sample_weight : array-like of shape (n_runs,), default=None
        A weight for each run.

    Returns
    -------
    r2 : float
        1 is perfect, and 0 is no better than the mean of `y_true` at each point.

    Examples
    --------
    >>> from skfkrig.metrics import curve_r2_score
    >>> curve_r2_score([[0, 1], [2, float("nan")]], [[0, 1], [1, 7]])
    0.5
    """
    observed, (predicted,) = _read(y_true, sample_weight, y_pred=y_pred)
    true = observed.values
    weights = observed.weights
    weight_per_point = np.maximum(weights.sum(axis=0), TINY)  # a point may be all gaps
    # At a point where all agree, as on a fill value, there must be no rounding to swamp the rest.
    highest = true.max(axis=0, where=observed.is_seen, initial=true.min())
    mean_curve = highest + np.sum(weights * (true - highest), axis=0) / weight_per_point
    is_exact = (true == mean_curve) & (true == predicted)
    residual_squares = np.sum(weights * (true - predicted) ** 2)
    total_squares = np.sum(weights * (true - mean_curve) ** 2)
    rounding = _ROUNDING_SHARE * np.sum(weights * true**2, where=~is_exact)
    if total_squares > rounding:
        return float(1 - residual_squares / total_squares)
    # The curves are all alike. As in scikit-learn, only a perfect prediction then scores.
    return 1.0 if residual_squares <= rounding else 0.0


def curve_rmse(y_true: Any, y_pred: Any, *, sample_weight: Any = None) -> float:
    """Return the root mean square error over all observed cells.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_runs, n_points)
        The observed and the predicted curves.
    sample_weight : array-like of shape (n_runs,), default=None
        A weight for each run.

    Returns
    -------
    rmse : float
        In the units of the curves.

    Examples
    --------
    >>> from skfkrig.metrics import curve_rmse
    >>> curve_rmse([[1, float("nan")]], [[3, 7]])
    2.0
    """
    observed, (predicted,) = _read(y_true, sample_weight, y_pred=y_pred)
    mean_square = np.average((observed.values - predicted) ** 2, weights=observed.weights)
    return float(np.sqrt(mean_square))


def cve(y_true: Any, y_pred: Any, *, per_run: bool = False) -> Any:
    """Return each curve's RMSE as a percentage of its mean (Gul, 2016, equation 30).

    As there, idle points are left out: those where the observed value is exactly 0.

    Parameters
    ----------
    y_true, y_pred : array-like of shape (n_runs, n_points) or (n_points,)
        The observed and the predicted curves, or one of each.
    per_run : bool, default=False
        Whether to return every run's value, and not their average.

    Returns
    -------
    cve : float or ndarray of shape (n_runs,)
        In percent.

    Examples
    --------
    >>> from skfkrig.metrics import cve
    >>> cve([[0, 10, 30]], [[0, 11, 29]])
    5.0
    """
    observed, (predicted,) = _read(_as_curves(y_true), y_pred=_as_curves(y_pred))
    totals = observed.values.sum(axis=1)
    has_zero_mean = totals == 0
    if has_zero_mean.any():
        raise ValueError(
            f"y_true has mean 0 in {rows_of(has_zero_mean)}, so cve is undefined. Use curve_rmse."
        )
    is_counted = observed.values != 0  # neither idle nor a gap
    n_points = is_counted.sum(axis=1)
    residual_squares = np.sum((observed.values - predicted) ** 2, axis=1, where=is_counted)
    # The RMSE over the mean, with both multiplied by the number of points.
    percentages = 100 * np.sqrt(residual_squares * n_points) / np.abs(totals)
    if per_run:
        return percentages
    return float(percentages.mean())


def interval_coverage(y_true: Any, lower: Any, upper: Any) -> float:
    """Return the share of observed values that lie within their intervals.

    Parameters
    ----------
    y_true, lower, upper : array-like of shape (n_runs,) or (n_runs, n_points)
        The observed values, and the limits from ``predict_interval``.

    Returns
    -------
    coverage : float
        From 0 to 1.

    Examples
    --------
    >>> from skfkrig.metrics import interval_coverage
    >>> interval_coverage([1, 5], [0, 0], [2, 2])
    0.5
    """
    observed, (low, high) = _read(y_true, lower=lower, upper=upper)
    is_covered = (low <= observed.values) & (observed.values <= high)
    return float(np.average(is_covered, weights=observed.weights))


def interval_score(y_true: Any, lower: Any, upper: Any, *, level: float = 0.95) -> float:
    """Return the mean width of intervals, plus ``2 / (1 - level)`` times each miss.

    The true quantiles minimise it, so it rewards narrow intervals only while they cover.

    Parameters
    ----------
    y_true, lower, upper : array-like of shape (n_runs,) or (n_runs, n_points)
        The observed values, and the limits from ``predict_interval``.
    level : float, default=0.95
        The intervals' level.

    Returns
    -------
    score : float
        In the units of y; lower is better.

    Examples
    --------
    >>> from skfkrig.metrics import interval_score
    >>> interval_score([1, 3], [0, 0], [2, 2], level=0.5)
    4.0
    """
    level = check_number(level, "level", 0, 1, open_ended=True)
    observed, (low, high) = _read(y_true, lower=lower, upper=upper)
    nearest_inside = np.clip(observed.values, low, high)
    miss = np.abs(observed.values - nearest_inside)
    miss_penalty = 2 / (1 - level)
    scores = high - low + miss_penalty * miss
    return float(np.average(scores, weights=observed.weights))


def _intervals(model: Any, X: Any) -> tuple[Array, Array]:
    """Return the limits of the 95% intervals for new runs, from an estimator or a Pipeline."""
    transformers, final = unwrap(model)
    return final.predict_interval(through(transformers, X), include_noise=True)


def interval_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Score an estimator's 95% intervals at X by minus their `interval_score` against y."""
    return -interval_score(y, *_intervals(estimator, X))


def interval_coverage_scorer(estimator: Any, X: Any, y: Any) -> float:
    """Return the share of y that an estimator's 95% intervals at X cover."""
    return interval_coverage(y, *_intervals(estimator, X))


curve_r2_scorer = make_scorer(curve_r2_score)
curve_rmse_scorer = make_scorer(curve_rmse, greater_is_better=False)
cve_scorer = make_scorer(cve, greater_is_better=False)
