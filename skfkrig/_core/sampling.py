"""Quasi-random points in the unit cube."""

import numpy as np
from scipy.stats import qmc

from .linalg import Array

_MARGIN = 1e-12  # from the cube's faces, where the quantiles of a normal are infinite


def unit_draws(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Return the first points of a scrambled Sobol sequence, strictly inside the unit cube."""
    if dimension == 0:
        return np.empty((count, 0))
    # SciPy warns unless it is asked for a power of two.
    exponent = int(np.ceil(np.log2(count)))
    points = qmc.Sobol(dimension, rng=rng).random_base2(exponent)
    return np.clip(points[:count], _MARGIN, 1 - _MARGIN)
