"""Noise that is independent from point to point along curves."""

from math import comb, sqrt
from typing import NamedTuple

import numpy as np

from ..linalg import EPS, TINY, Array
from ..validation.inflation import MEDIAN_SCORE, moving_sum

# Differences of a higher order leave less of a smooth curve, and as much of white noise. So the
# noise is white if two orders agree on its std, to within this factor.
_ORDERS = (2, 4)
_AGREEMENT = 1.25
_LEAST_POINTS = 16  # on a coarser grid a smooth curve is rough too
_LEAST_DIFFERENCES = 200  # fewer could agree by chance
_MOST_POINTS = 2000  # the differences at an even sample of so many tell the std well enough

# The errors' variance is pooled over this share of the grid. More is steadier, and blurs a feature.
_POOLED_SHARE = 0.1
_LEAST_OWN_SHARE = 0.1  # of that variance: a smaller remainder is lost in the noise's own scatter


def _roughness(curves: Array, order: int) -> float:
    """Return the std of the white noise that has such differences; 0 if there are too few."""
    step = curves.shape[1] // _MOST_POINTS + 1
    sizes = np.abs(np.diff(curves, order, axis=1)[:, ::step])
    sizes = sizes[np.isfinite(sizes)]
    if len(sizes) < _LEAST_DIFFERENCES:
        return 0.0
    return float(np.median(sizes)) / MEDIAN_SCORE / sqrt(comb(2 * order, order))


def white_variance(curves: Array, errors: Array) -> float:
    """Return the variance of the white noise on (runs, points) curves, or 0 if they show none.

    Their held-out errors must be as rough, since what other runs foresee is no noise.
    """
    if curves.shape[1] < _LEAST_POINTS:
        return 0.0
    low, high = (_roughness(errors, order) for order in _ORDERS)
    if low > _AGREEMENT * high:
        return 0.0
    variance = min(high, _roughness(curves, _ORDERS[-1])) ** 2
    return variance if variance > EPS * np.nanvar(curves) else 0.0  # flat stretches show rounding


class Split(NamedTuple):
    """How held-out errors divide at each point between the model's own error and noise."""

    own_factor: Array  # on the model's variance
    noise_factor: Array  # on the variance of the model's noise; at most 1
    white: Array  # the variance of the white noise that is still lacking


def split_errors(errors: Array, variances: Array, noise: Array, white: float) -> Split:
    """Divide (runs, points) errors, given the variance of the white noise in them.

    `noise` is the model's own, a part of `variances`. It has one row, or one for each run.
    """
    seen = np.isfinite(errors)
    width = 1 + 2 * int(_POOLED_SHARE * errors.shape[1] / 2)

    def pooled(values: Array) -> Array:
        sums = moving_sum(np.sum(np.where(seen, values, 0.0), axis=0), width)
        return sums / np.maximum(moving_sum(seen.sum(0).astype(float), width), 1) + TINY

    observed, claimed = pooled(errors**2), pooled(variances)
    noise_factor = np.minimum(observed / claimed, 1)
    lacking = np.maximum(white - noise_factor * noise.min(axis=0), 0)
    mean_noise = pooled(noise.mean(axis=0))
    own = np.maximum(observed - noise_factor * mean_noise - lacking, _LEAST_OWN_SHARE * observed)
    return Split(own / np.maximum(claimed - mean_noise, EPS * claimed), noise_factor, lacking)
