"""The std of a function of a normal variable, by quadrature."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from .linalg import Array

# Gauss-Hermite quadrature of a standard normal. Each node costs a call of the function, and more
# nodes reach further into the tails, where a user's function may not exist.
_N_HERMITE_NODES = 7  # [saved format]
_HERMITE_NODES, _HERMITE_WEIGHTS = np.polynomial.hermite_e.hermegauss(_N_HERMITE_NODES)

# Gauss-Legendre quadrature between two cuts. These many nodes give a clipped normal's std to
# rounding, and a steep logistic's to 0.1%. Time grows in proportion.
_N_LEGENDRE_NODES = 48  # [saved format]
_LEGENDRE_NODES, _LEGENDRE_WEIGHTS = np.polynomial.legendre.leggauss(_N_LEGENDRE_NODES)

# A normal's mass beyond this many stds is below rounding. More would spread the nodes thinner.
TAIL = 8.0  # [saved format]


def smooth_std(function: Callable[[Array], Array], mean: Array, std: Array) -> Array:
    """Return the std of function(mean + std Z), for a function that is nearly a polynomial."""
    values = np.stack([function(mean + node * std) for node in _HERMITE_NODES], axis=-1)
    return _weighted_std(values, _HERMITE_WEIGHTS)


def clipped_std(
    function: Callable[[Array], Array],
    mean: Array,
    std: Array,
    low: Array | float = -TAIL,
    high: Array | float = TAIL,
) -> Array:
    """Return the std of function(mean + std Z), with Z clipped to the finite `low` and `high`.

    The mass beyond each cut lies on it, so the quadrature between them meets no kink.
    """
    start, stop = np.expand_dims(low, -1), np.expand_dims(high, -1)
    half_width = (stop - start) / 2
    inner_nodes = start + half_width * (1 + _LEGENDRE_NODES)
    density = np.exp(-(inner_nodes**2) / 2) / np.sqrt(2 * np.pi)
    inner_weights = half_width * _LEGENDRE_WEIGHTS * density

    nodes = np.concatenate([start, inner_nodes, stop], axis=-1)
    weights = np.concatenate([ndtr(start), inner_weights, ndtr(-stop)], axis=-1)
    return _weighted_std(function(mean[..., None] + std[..., None] * nodes), weights)


def _weighted_std(values: Array, weights: Array) -> Array:
    """Return the std along the last axis, under weights that need not sum to 1."""
    shares = weights / weights.sum(axis=-1, keepdims=True)
    offsets = values - values[..., [values.shape[-1] // 2]]  # so that equal values give exactly 0
    deviations = offsets - np.sum(shares * offsets, axis=-1, keepdims=True)
    return np.sqrt(np.sum(shares * deviations**2, axis=-1))
