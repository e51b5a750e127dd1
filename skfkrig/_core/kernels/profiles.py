"""Correlation functions of s = sum(theta * |d| ** power), and their derivatives."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from ..linalg import Array

# A profile overwrites s with the correlation, and `slope`, when given, with -dk/ds.
Profile: TypeAlias = Callable[[Array, Array | None], None]

_FAR = 200.0  # exp(-200) is nothing, and keeps later products clear of slow subnormal numbers


def _decay(s: Array, slope: Array | None) -> None:
    np.clip(s, 0, _FAR, out=s)
    np.exp(np.negative(s, out=s), out=s)
    if slope is not None:
        slope[...] = s


def _radius_and_decay(s: Array, factor: float) -> Array:
    s *= factor
    np.sqrt(np.clip(s, 0, _FAR**2, out=s), out=s)
    decay = np.negative(s)
    return np.exp(decay, out=decay)


def _matern52(s: Array, slope: Array | None) -> None:
    decay = _radius_and_decay(s, 5.0)
    linear = s * decay
    s *= linear
    s *= 1 / 3
    linear += decay
    s += linear
    if slope is not None:
        np.multiply(linear, 5 / 6, out=slope)


def _matern32(s: Array, slope: Array | None) -> None:
    decay = _radius_and_decay(s, 3.0)
    s += 1
    s *= decay
    if slope is not None:
        np.multiply(decay, 1.5, out=slope)


def _matern12(s: Array, slope: Array | None) -> None:
    decay = _radius_and_decay(s, 1.0)
    if slope is not None:
        slope[...] = np.divide(decay, 2 * s, out=np.zeros_like(s), where=s > 0)
    s[...] = decay


# name: (profile, power of |d|, or None where the user chooses it)
KERNELS: dict[str, tuple[Profile, float | None]] = {
    "gaussian": (_decay, 2.0),
    "matern52": (_matern52, 2.0),
    "matern32": (_matern32, 2.0),
    "exponential": (_decay, 1.0),
    "power_exponential": (_decay, None),
}
EUCLIDEAN = "euclidean_exponential"  # exp(-distance), for the Bayesian profile model


def kernel_power(name: str, power: float) -> float:
    """Return the power of |d| that a kernel uses, given the user's `power`."""
    return 2.0 if name == EUCLIDEAN else KERNELS[name][1] or power


def profile(name: str, s: Array, slope: Array | None = None) -> Array:
    """Turn s into correlations in place, and return it."""
    (_matern12 if name == EUCLIDEAN else KERNELS[name][0])(s, slope)
    return s
