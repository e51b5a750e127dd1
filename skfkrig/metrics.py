"""Errors of curves and intervals. NaN in the true values marks a gap, which is skipped.

The scorers go in ``scoring=`` of scikit-learn's searches, and work on Pipelines:

- ``curve_r2_scorer``, and the negated ``curve_rmse_scorer`` and ``cve_scorer``;
- ``interval_scorer``, the negated `interval_score` of 95% intervals for new runs;
- ``interval_coverage_scorer``, their coverage. Watch it, but do not maximise it.
"""

from typing import Any

import numpy as np
from sklearn.metrics import make_scorer

from ._core.linalg import Array
from ._inputs.checks import check_number, rows_of
from ._inputs.pipelines import through, unwrap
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


def _cells(y_true: Any, sample_weight: Any, **predictions: Any) -> list[Array]:
    """Return (runs, points) weights, true values and predictions, all zero in the gaps."""
    true = as_floats(y_true, "y_true")
    true = true.reshape(len(true), -1)
    seen = ~np.isnan(true)
    if np.isinf(true).any():
        raise ValueError(f"y_true is infinite in {rows_of(np.isinf(true))}. Mark gaps with NaN.")
    if not seen.any():
        raise ValueError("y_true is all NaN, so there is nothing to score.")
    weights = np.ones(len(true)) if sample_weight is None else np.asarray(sample_weight, float)
    if weights.shape != (len(true),):
        raise ValueError(f"sample_weight must have one entry for each of the {len(true)} runs.")
    arrays = [weights[:, None], true]
    for name, given in predictions.items():
        values = as_floats(given, name)
        arrays.append(values.reshape(len(values), -1))
        if arrays[-1].shape != true.shape:
            raise ValueError(f"{name} has shape {values.shape}, but y_true has {true.shape}.")
        if (bad := seen & np.isnan(arrays[-1])).any():
            raise ValueError(f"{name} is NaN where y_true is not, in {rows_of(bad)}.")
    return [np.where(seen, array, 0.0) for array in arrays]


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
    weights, true, predicted = _cells(y_true, sample_weight, y_pred=y_pred)
    mean = np.sum(weights * true, 0) / np.maximum(weights.sum(0), 1e-300)
    error, spread = (np.sum(weights * (true - other) ** 2) for other in (predicted, mean))
    rounding = 1e-28 * np.sum(weights * true**2)
    return float(1 - error / spread if spread > rounding else error <= rounding)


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
    weights, true, predicted = _cells(y_true, sample_weight, y_pred=y_pred)
    return float(np.sqrt(np.average((true - predicted) ** 2, weights=weights)))


def cve(y_true: Any, y_pred: Any, *, per_run: bool = False) -> Any:
    """Return each curve's RMSE as a percentage of its mean (Gul, 2016, equation 30).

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
    >>> cve([[10, 30]], [[11, 29]])
    5.0
    """
    weights, true, predicted = _cells(np.atleast_2d(y_true), None, y_pred=np.atleast_2d(y_pred))
    if (bad := true.sum(1) == 0).any():
        raise ValueError(
            f"y_true has mean 0 in {rows_of(bad)}, so cve is undefined. Use curve_rmse."
        )
    values = (
        100 * np.sqrt(np.sum((true - predicted) ** 2, 1) * weights.sum(1)) / np.abs(true.sum(1))
    )
    return values if per_run else float(values.mean())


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
    weights, true, low, high = _cells(y_true, None, lower=lower, upper=upper)
    return float(np.average((low <= true) & (true <= high), weights=weights))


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
    rate = 2 / (1 - check_number(level, "level", 0, 1, open_ended=True))
    weights, true, low, high = _cells(y_true, None, lower=lower, upper=upper)
    miss = np.abs(true - np.clip(true, low, high))
    return float(np.average(high - low + rate * miss, weights=weights))


def _intervals(model: Any, X: Any) -> tuple[Array, Array]:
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
