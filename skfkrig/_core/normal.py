"""Probabilities and expected improvements of normal variables, on the log scale."""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr, ndtr, ndtri_exp

from .linalg import EPS, TINY, Array

# The log of the cdf stays this far below zero, where the quantile is infinite.
_LOG_CDF_MARGIN = 1e-16

# Floors that keep z and the logs finite where the model is certain, too small to matter elsewhere.
_RELATIVE_STD_FLOOR = 1e-12
STD_FLOOR = 1e-150
# Further out, the two terms of the expected improvement cancel to rounding error.
_LOWEST_Z = -1e4


class _Interval(NamedTuple):
    """An interval of a standard normal, mirrored if need be to lie mostly below zero.

    The log of the cdf keeps its digits far into the lower tail, but not into the upper one.
    """

    sign: Array  # -1 where it was mirrored, else 1
    log_below: Array  # the log probability below it, once mirrored
    log_inside: Array  # the log probability within it


def _interval(low: Array, high: Array) -> _Interval:
    sign = np.where(low + high > 0, -1.0, 1.0)
    log_cdf_start = log_ndtr(np.minimum(sign * low, sign * high))
    log_cdf_end = log_ndtr(np.maximum(sign * low, sign * high))
    # Phi(end) - Phi(start) = Phi(end) (1 - Phi(start) / Phi(end))
    log_ratio = np.minimum(log_cdf_start - log_cdf_end, -TINY)  # for equal limits
    log_inside = log_cdf_end + np.log(-np.expm1(log_ratio))
    return _Interval(sign, log_below=log_cdf_start, log_inside=log_inside)


def _draw_within(interval: _Interval, uniforms: Array) -> Array:
    """Return draws of a standard normal truncated to the interval, by inverting its cdf."""
    share_below_draw = np.where(interval.sign > 0, uniforms, 1 - uniforms)
    log_from_start = np.log(share_below_draw) + interval.log_inside
    log_cdf = np.logaddexp(interval.log_below, log_from_start)
    return interval.sign * ndtri_exp(np.minimum(log_cdf, -_LOG_CDF_MARGIN))


def log_between(low: Array, high: Array) -> Array:
    """Return log P(low < Z < high) for a standard normal Z, accurate far into either tail."""
    return _interval(low, high).log_inside


def moments_between(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the mean and variance of a standard normal that is known to lie between two limits."""
    limits = np.clip([low, high], _LOWEST_Z, -_LOWEST_Z)
    log_densities = -(limits**2 + np.log(2 * np.pi)) / 2
    at_low, at_high = np.exp(np.minimum(log_densities - log_between(*limits), -np.log(EPS)))
    mean = at_low - at_high
    variance = 1 + limits[0] * at_low - limits[1] * at_high - mean**2
    # Far in a tail those terms cancel, so they are held to what a uniform and an exponential allow.
    mean = np.clip(mean, low, high)
    distance = np.maximum(np.maximum(low, -high), 1)
    return mean, np.clip(variance, 0, np.minimum((high - low) ** 2 / 12, 1 / distance**2))


def draws_between(low: Array, high: Array, uniforms: Array) -> Array:
    """Return a draw of a standard normal, given that it lies between limits, for each uniform."""
    return _draw_within(_interval(low, high), uniforms)


def log_joint_weights(low: Array, high: Array, root: Array, uniforms: Array) -> Array:
    """Return the logs of (rows, draws) weights that average to P(low < root Z < high).

    The limits are (rows, points, 1 or draws), `root` is lower triangular, and `uniforms` is
    (points, rows, draws). Each point is drawn within its limits given the earlier ones, and the
    weight is the product of the chances of that (Genz, 1992). Unlike a count of hits, it is smooth
    and never zero.
    """
    shape = np.broadcast_shapes((len(low), 1), uniforms.shape[1:])
    log_weights = np.zeros(shape)
    normals = np.zeros((len(root), log_weights.size))
    for j, loadings in enumerate(root):
        conditional_mean = (loadings[:j] @ normals[:j]).reshape(shape)
        conditional_std = loadings[j]
        z_low = (low[:, j] - conditional_mean) / conditional_std
        z_high = (high[:, j] - conditional_mean) / conditional_std
        interval = _interval(z_low, z_high)
        log_weights += interval.log_inside
        normals[j] = _draw_within(interval, uniforms[j]).ravel()
    return log_weights


def log_expected_improvement(improvement: Array, std: Array) -> Array:
    """Return log E[max(improvement + std Z, 0)], which stays finite and sloped however small.

    The expectation is std h(z), where z = improvement / std and h(z) = z Phi(z) + phi(z).
    """
    std = np.maximum(std, _RELATIVE_STD_FLOOR * np.abs(improvement) + STD_FLOOR)
    z = improvement / std
    root_two_pi = np.sqrt(2 * np.pi)

    z_positive = np.maximum(z, 0)
    density = np.exp(-(z_positive**2) / 2) / root_two_pi
    log_h_if_positive = np.log(z_positive * ndtr(z_positive) + density)

    # Below zero both terms underflow, so their common factor exp(-z² / 2) is taken out.
    z_negative = np.minimum(z, 0)
    z_clipped = np.maximum(z_negative, _LOWEST_Z)
    scaled_h = 1 / root_two_pi + z_clipped * erfcx(-z_clipped / np.sqrt(2)) / 2
    log_h_if_negative = np.log(scaled_h) - z_negative**2 / 2

    return np.log(std) + np.where(z < 0, log_h_if_negative, log_h_if_positive)
