"""Correlation functions k of s = sum(theta * |d| ** power), and their derivatives.

They work in place, since they make the most passes over the n x n matrices.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..linalg import Array

# A profile overwrites s with the correlation, and `slope`, when given, with -dk/ds.
Profile: TypeAlias = Callable[[Array, Array | None], None]

# [saved format]
_FAR = 200.0  # exp(-200) is nothing, and keeps later products clear of slow subnormal numbers


def _exponential(s: Array, slope: Array | None) -> None:
    """Compute k = exp(-s), which is also -dk/ds."""
    np.clip(s, 0, _FAR, out=s)
    np.negative(s, out=s)
    np.exp(s, out=s)
    if slope is not None:
        slope[...] = s


def _radius_and_decay(s: Array, factor: float) -> Array:
    """Overwrite s with the radius r = sqrt(factor * s), and return exp(-r)."""
    s *= factor
    np.clip(s, 0, _FAR**2, out=s)
    np.sqrt(s, out=s)
    decay = np.negative(s)
    return np.exp(decay, out=decay)


def _matern52(s: Array, slope: Array | None) -> None:
    """Compute k = (1 + r + r²/3) exp(-r) and -dk/ds = 5/6 (1 + r) exp(-r), with r² = 5 s."""
    decay = _radius_and_decay(s, 5.0)
    linear = s * decay
    s *= linear
    s *= 1 / 3  # r²/3 exp(-r)
    linear += decay  # (1 + r) exp(-r)
    s += linear
    if slope is not None:
        np.multiply(linear, 5 / 6, out=slope)


def _matern32(s: Array, slope: Array | None) -> None:
    """Compute k = (1 + r) exp(-r) and -dk/ds = 3/2 exp(-r), with r² = 3 s."""
    decay = _radius_and_decay(s, 3.0)
    s += 1
    s *= decay
    if slope is not None:
        np.multiply(decay, 1.5, out=slope)


def _matern12(s: Array, slope: Array | None) -> None:
    """Compute k = exp(-r) and -dk/ds = exp(-r) / (2 r), with r² = s; the cusp gets slope 0."""
    decay = _radius_and_decay(s, 1.0)
    if slope is not None:
        slope[...] = np.divide(decay, 2 * s, out=np.zeros_like(s), where=s > 0)
    s[...] = decay


class _Kernel(NamedTuple):
    profile: Profile
    power: float | None  # of |d|; None where the user chooses it


KERNELS: dict[str, _Kernel] = {  # [saved format]
    "gaussian": _Kernel(_exponential, power=2.0),
    "matern52": _Kernel(_matern52, power=2.0),
    "matern32": _Kernel(_matern32, power=2.0),
    "exponential": _Kernel(_exponential, power=1.0),
    "power_exponential": _Kernel(_exponential, power=None),
}
EUCLIDEAN = "euclidean_exponential"  # exp(-distance), for the Bayesian profile model


def kernel_power(name: str, power: float) -> float:
    """Return the power of |d| that a kernel uses, given the user's `power`."""
    if name == EUCLIDEAN:
        return 2.0
    fixed_power = KERNELS[name].power
    return power if fixed_power is None else fixed_power


def profile(name: str, s: Array, slope: Array | None = None) -> Array:
    """Turn s into correlations in place, and return it. Fill `slope`, if given, with -dk/ds."""
    if name == EUCLIDEAN:
        _matern12(s, slope)
    else:
        KERNELS[name].profile(s, slope)
    return s
