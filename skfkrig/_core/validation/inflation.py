"""Factors on a std: that of a normal interval, and those that held-out errors call for."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from ..linalg import TINY, Array
from ..solvers.gls import effective_outputs

# How much larger new errors are than held-out ones, with a parameter for every run. More covers
# better in small designs, by wider intervals.
_MOST_OPTIMISM = 0.7  # [saved format]

# Generalised cross-validation has a power of 1 for coefficients. Those of a kernel need more.
_FLATTERY_POWER = 2.5
_MOST_PARAMETERS_PER_RUN = 0.6  # beyond this, held-out errors say nothing, and the factor is 10

# The std is matched to the errors at the usual level of an interval.
_LEVEL = 0.95  # [saved format]
_NORMAL_QUANTILE = 1.96  # of |z| at that level [saved format]

_LEAST_FACTOR = 0.05  # errors that are tiny by luck may shrink the std no further
# With this many errors, their quantile and the model's own std count alike. More is steadier, and
# slower to correct a wrong model.
_ERRORS_FOR_HALF_WEIGHT = 40

# Along t, errors are pooled over one neighbour a side for each so many points of the grid, and
# drawn towards their overall mean as if by so many more runs. More pooling is steadier, and blurs
# a narrow feature.
_POINTS_PER_NEIGHBOUR = 100
_PRIOR_RUNS = 10

# In counting independent errors, each is cut at this many stds. A higher cut lets one wild error
# pass for the only pattern, and a lower one distorts ordinary errors.
_LARGEST_SCORE = 3

# A held-out variance counts as at least this share of its output's mean one. Far smaller ones, as
# at a level of an inert input, are rounding, and their scores would swamp all the others.
_LEAST_VARIANCE_SHARE = 1e-3


def normal_width(level: float) -> float:
    """Return how many stds either side hold this probability."""
    return float(ndtri((1 + level) / 2))


def covering_factor(scores: Array) -> float:
    """Return the factor on the std at which 95% intervals cover 95% of these absolute scores."""
    return float(np.quantile(scores, _LEVEL)) / _NORMAL_QUANTILE


def scores_of(errors: Array, variances: Array) -> Array:
    """Return (tested, outputs) held-out errors over their stds."""
    seen = np.isfinite(variances)
    typical = np.sum(variances, axis=0, where=seen) / np.maximum(seen.sum(0), 1)
    return errors / np.sqrt(np.maximum(variances, _LEAST_VARIANCE_SHARE * typical) + TINY)


# Where curves are flat, a model's std can be all but zero, and any error is then thousands of stds.
# So that such cells do not widen the whole curve, none counts for more than this many typical
# scores; or for the second number, if its error is below the share that follows of the typical one.
_MOST_TYPICAL_SCORES = 10
_MOST_SCORES_IF_NEGLIGIBLE = 3
_NEGLIGIBLE_ERROR = 0.003
MEDIAN_SCORE = 0.6745  # of |z| for a normal z


def winsorised(errors: Array, variances: Array, scale: Array) -> Array:
    """Return the variances of held-out curves, raised where their scores would be wild.

    `scale` turns both into the units that the points share.
    """
    sizes = np.abs(errors) * scale
    seen = np.isfinite(sizes)
    if not seen.any():
        return variances
    typical_error = np.sqrt(np.mean(sizes[seen] ** 2))
    is_negligible = sizes < _NEGLIGIBLE_ERROR * typical_error
    stds = np.sqrt(variances + TINY) * scale
    # Either measure alone can be far too small: by a few huge stds, or by many idle cells.
    typical_score = max(
        typical_error / np.sqrt(np.mean(stds[seen] ** 2)),
        np.median((sizes / stds)[seen & ~is_negligible]) / MEDIAN_SCORE,
    )
    most = np.where(is_negligible, _MOST_SCORES_IF_NEGLIGIBLE, _MOST_TYPICAL_SCORES)
    return np.maximum(variances, (errors / (most * typical_score + TINY)) ** 2)


def optimism(n_parameters: float, n_runs: int) -> float:
    """Return how much larger new errors are than held-out ones, whose runs set the parameters."""
    parameters_per_run = min(n_parameters / n_runs, 1.0)
    return 1 + _MOST_OPTIMISM * np.sqrt(parameters_per_run)


def flattery_factor(n_parameters: float, n_runs: int) -> float:
    """Return the same for a model of numbers, whose effective number of parameters is known."""
    parameters_per_run = min(n_parameters / n_runs, _MOST_PARAMETERS_PER_RUN)
    return float((1 - parameters_per_run) ** -_FLATTERY_POWER)


def unseen_flattery(n_parameters: float, n_runs: int) -> float:
    """Return the part of that factor which `inflation_factor` leaves out, for want of errors."""
    weight = _ERRORS_FOR_HALF_WEIGHT / (n_runs + _ERRORS_FOR_HALF_WEIGHT)
    return float(flattery_factor(n_parameters, n_runs) ** weight)


def inflation_factor(errors: Array, variances: Array, n_errors: float) -> float:
    """Return the factor on the std that (tested, outputs) held-out errors call for.

    They count as `n_errors` independent ones, and with more their 95th percentile weighs more.
    """
    scores = np.abs(errors / np.sqrt(variances + TINY))
    scores = scores[np.isfinite(scores)]
    if len(scores) == 0:
        return 1.0

    observed_factor = max(covering_factor(scores), _LEAST_FACTOR)

    # A weighted geometric mean of that factor and 1.
    weight = n_errors / (n_errors + _ERRORS_FOR_HALF_WEIGHT)
    return observed_factor**weight


def pooled_inflation(errors: Array, variances: Array, n_runs: int) -> float:
    """Return `inflation` for the points of curves or fields."""
    return inflation_factor(errors, variances, n_runs * _errors_per_run(errors, variances))


def _errors_per_run(errors: Array, variances: Array) -> float:
    """Count a run's independent errors. They go together, so they are fewer than its points."""
    scores = errors / np.sqrt(variances + TINY)
    cut = np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    return effective_outputs(np.where(np.isfinite(scores), cut, 0.0))


def inflation_curve(errors: Array, variances: Array, t: Array, n_runs: int) -> tuple[Array, float]:
    """Return the shape along t and the level of the factor that held-out curves call for.

    The errors' size near each point gives the shape, and `inflation` the level.
    """
    order = np.argsort(t)
    squared_scores = scores_of(errors, variances)[:, order] ** 2
    seen = np.isfinite(squared_scores)
    if not seen.any():
        return np.ones(len(t)), 1.0

    shape = np.empty(len(t))
    shape[order] = np.sqrt(_pooled_means(squared_scores, seen) + TINY)

    errors_per_run = _errors_per_run(errors[:, order], variances[:, order])
    return shape, inflation_factor(errors / shape, variances, n_runs * errors_per_run)


def _pooled_means(values: Array, seen: Array) -> Array:
    """Return the mean of (runs, points) values near each point of an increasing grid.

    Each is drawn towards the overall mean, more so where few runs reach.
    """
    sums = np.sum(values, axis=0, where=seen)
    counts = seen.sum(0).astype(float)

    width = 1 + 2 * (len(counts) // _POINTS_PER_NEIGHBOUR)
    window_sums = moving_sum(sums, width)
    window_counts = moving_sum(counts, width)

    # A run puts several cells in a window, and so does each run of the prior.
    cells_per_run = np.maximum(window_counts / np.maximum(counts, 1), 1)
    prior_counts = _PRIOR_RUNS * cells_per_run
    prior_sums = prior_counts * sums.sum() / counts.sum()
    return (window_sums + prior_sums) / (window_counts + prior_counts)


def moving_sum(values: Array, width: int) -> Array:
    """Return the sums of non-negative values over centred windows."""
    sums = uniform_filter1d(values, width, mode="constant") * width
    return np.maximum(sums, 0)  # the filter's rounding can dip below zero
