"""Bands that hold a whole curve: how many stds wide they must be."""

from collections.abc import Callable
from math import ceil, sqrt
from weakref import WeakKeyDictionary

import numpy as np
from numpy.random import default_rng
from scipy.spatial import KDTree
from scipy.special import stdtrit

from ..._core.linalg import TINY, Array, sampling_root
from ..._core.validation.inflation import normal_width
from ..._inputs.prepared.query import Query
from ..fit import Fit
from ..left_out import inflated_variances
from ..prediction import Predictor

_CALIBRATED_LEVEL = 0.95  # at which the std was matched to the left-out errors [saved format]
# Of the largest scores. A lower one may fall among curves whose jump lands in the right step
# of the grid, and so have no error; a higher one, on a lone large error.
_HIGH_QUANTILE = 0.8  # [saved format]
# A point's mean squared score is drawn to that of all points, as if by so many more curves. With
# fewer, a lone large error counts for more.
_POOLED_CURVES = 10  # [saved format]

# The std of the curves' log largest scores is drawn to this value, as if by so many more curves.
# More of them steady a fit to few runs, and hide more of a heavy tail.
_PRIOR_STD = 0.5  # [saved format]
_PRIOR_CURVES = 4  # [saved format]
# A largest score counts as at least this share of their median. Lower ones say nothing of the upper
# tail, and yet their logs would widen it.
_LEAST_SHARE_OF_MEDIAN = 1 / 3  # [saved format]
# [saved format]
_N_FULLEST_CURVES = 8  # show what gaps hide: more are steadier, and have more gaps themselves

_N_DRAWS = 2000  # for a band from the model alone: trades its noise against time [saved format]
# [saved format]
_MOST_DENSE_POINTS = 600  # on more, factorising a covariance costs more than members' draws

# A fit never changes, so these are worked out once, and forgotten with it.
_LOG_MAXIMA_ON_GRID: WeakKeyDictionary[Fit, Array] = WeakKeyDictionary()


def simultaneous_band(
    predictor: Predictor, columns: list[Array], level: float
) -> tuple[Array, Array]:
    """Return limits that hold each row's whole curve with probability `level`."""
    fit = predictor.fit
    if fit.inference == "posterior" and not fit.runs.is_from_format_1:
        return predictor.interval(columns, _calibrated_width(predictor, level))

    lower, upper = np.empty((2, len(columns[0]), predictor.scaling.n_outputs))
    is_modelled = predictor.scaling.modelled_share > 0
    draw = _sampler(predictor)
    for index in range(len(lower)):
        row = [column[[index]] for column in columns]
        deviations = draw(predictor.query(row))
        std = np.sqrt(np.mean(deviations**2, axis=1, keepdims=True))
        largest = (np.abs(deviations) / (std + TINY))[is_modelled].max(0, initial=0)
        lower[[index]], upper[[index]] = predictor.interval(row, float(np.quantile(largest, level)))
    return lower, upper


def _sampler(predictor: Predictor) -> Callable[[Query], Array]:
    """Return a function that draws one row's (points, draws) deviations, in any units.

    All rows get the same random numbers, so that a row's band does not depend on the others.
    """
    n_points = predictor.scaling.n_outputs
    if predictor.fit.runs.is_from_format_1 or n_points > _MOST_DENSE_POINTS:
        return lambda row: predictor.transformed_draws(row, _N_DRAWS, default_rng(0))[1][0]

    # One product then takes the place of fresh draws from each member.
    normals = default_rng(0).standard_normal((n_points, _N_DRAWS))
    return lambda row: sampling_root(predictor.correlation_along_t(row)[0]) @ normals


def _calibrated_width(predictor: Predictor, level: float) -> float:
    """Return the stds either side that the left-out curves call for, at the predictor's points."""
    fit, scaling = predictor.fit, predictor.scaling
    assert scaling.t is not None
    t = scaling.t[scaling.modelled_share > 0]
    if len(t) == 0 or (t == t[0]).all():
        return normal_width(level)

    if scaling.t is fit.runs.t:
        if fit not in _LOG_MAXIMA_ON_GRID:
            _LOG_MAXIMA_ON_GRID[fit] = _log_maxima(_scores(fit.tested))
        log_maxima = _LOG_MAXIMA_ON_GRID[fit]
    else:
        log_maxima = _log_maxima(_scores(fit)[:, _near(t, fit)])
    if len(log_maxima) == 0:  # nothing was tested here
        return _sidak_width(level, len(t))
    return max(float(np.exp(_predicted_quantile(log_maxima, level))), normal_width(level))


def _sidak_width(level: float, n_points: int) -> float:
    """Return the stds that hold independent normal points, and so also correlated ones."""
    return normal_width(level ** (1 / n_points))


def _scores(fit: Fit) -> Array:
    """Return the (runs, modelled points) sizes of the left-out errors, in stds; NaN in gaps."""
    scores = np.abs(fit.left_out.errors) / np.sqrt(inflated_variances(fit) + TINY)
    scores = scores[:, fit.training.is_modelled]
    if not (scores > 0).any():
        return scores
    # The std allows for new errors being larger than left-out ones. So must the scores.
    shortfall = normal_width(_CALIBRATED_LEVEL) / (np.nanquantile(scores, _CALIBRATED_LEVEL) + TINY)
    if fit.ensemble.aligned_share() == 0:
        return _studentised(scores * max(shortfall, 1.0))

    # Most cells of aligned curves are flat, and their tiny scores say nothing of a feature's.
    # So the curves' largest scores are raised no higher than those of independent points.
    largest = np.exp(np.quantile(_log_maxima(scores), _HIGH_QUANTILE))
    most = _sidak_width(_HIGH_QUANTILE, scores.shape[1]) / largest
    # Nor has their std followed those tiny scores down.
    return _studentised(scores * max(min(shortfall, most), 1.0), least_pooled=1.0)


def _studentised(scores: Array, least_pooled: float = 0.0) -> Array:
    """Return the scores as if each curve had had no say in the std, as a new one has none."""
    squares = scores**2
    counts = np.sum(~np.isnan(scores), axis=0) + _POOLED_CURVES
    sums = np.nansum(squares, axis=0) + _POOLED_CURVES * max(np.nanmean(squares), least_pooled)
    return scores * np.sqrt(sums / counts * (counts - 1) / (sums - squares))


def _near(t: Array, fit: Fit) -> Array:
    """Return the positions, among the modelled points, of those whose errors stand for t."""
    grid, training = fit.runs.t, fit.training
    assert grid is not None
    modelled = grid[training.is_modelled]
    if t.min() < grid.min() or t.max() > grid.max():
        return np.arange(len(modelled))  # beyond the grid, no point is like these

    # Where runs have few of the points, take enough neighbours that a typical run has one.
    share_seen = np.sum(~np.isnan(training.W)) / (training.n_runs * len(modelled))
    count = min(ceil(1 / share_seen), len(modelled))
    return np.unique(KDTree(modelled[:, None]).query(t[:, None], k=count)[1])


def _log_maxima(scores: Array) -> Array:
    """Return the log of each tested curve's largest score, as it would be without gaps."""
    scores = scores[(scores > 0).any(axis=1)]
    if len(scores) == 0:
        return np.empty(0)
    is_gap = np.isnan(scores)
    maxima = np.nanmax(scores, axis=1)
    if not is_gap.any():
        return np.log(maxima)

    # Each of the fullest curves in turn lends its scores to the gaps of the others.
    fullest = np.argsort(is_gap.sum(axis=1), kind="stable")[:_N_FULLEST_CURVES]
    in_gaps = [(np.nan_to_num(scores[run]) * is_gap).max(axis=1) for run in fullest]
    return np.log(np.maximum(maxima, in_gaps)).mean(axis=0)


def _predicted_quantile(log_maxima: Array, level: float) -> float:
    """Return Student's prediction limit for one more log maximum.

    Among a few dozen curves, their own 95th percentile would rest on the worst one or two.
    """
    values = np.maximum(log_maxima, np.median(log_maxima) + np.log(_LEAST_SHARE_OF_MEDIAN))
    n_curves = len(values)
    dof = n_curves - 1 + _PRIOR_CURVES
    variance = (n_curves * values.var() + _PRIOR_CURVES * _PRIOR_STD**2) / dof
    return float(values.mean() + stdtrit(dof, level) * sqrt(variance * (1 + 1 / n_curves)))
