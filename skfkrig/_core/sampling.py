"""Quasi-random points in the unit cube."""

import numpy as np
from scipy.stats import qmc

from .linalg import Array


def unit_draws(count: int, dimension: int, rng: np.random.Generator) -> Array:
    """Return the first points of a scrambled Sobol sequence, strictly inside the unit cube."""
    if not dimension:
        return np.empty((count, 0))
    points = qmc.Sobol(dimension, rng=rng).random_base2(int(np.ceil(np.log2(count))))[:count]
    return np.clip(points, 1e-12, 1 - 1e-12)
