"""Interpolation on a grid by local polynomials, as sparse weights."""

import numpy as np
from scipy.sparse import csr_array

from ..linalg import Array


def stencil_weights(grid: Array, t: Array, size: int) -> csr_array:
    """Return (points, grid points) weights: Lagrange's polynomial through `size` neighbours."""
    order, size = np.argsort(grid), min(size, len(grid))
    places = np.interp(t, grid[order], np.arange(len(grid)))
    first = np.clip(np.floor(places + 1 - size / 2).astype(int), 0, len(grid) - size)
    columns = order[first[:, None] + np.arange(size)]
    nodes, weights = grid[columns], np.ones(columns.shape)
    for own in range(size):
        for other in set(range(size)) - {own}:
            weights[:, own] *= (t - nodes[:, other]) / (nodes[:, own] - nodes[:, other])
    rows = np.repeat(np.arange(len(t)), size)
    matrix = csr_array((weights.ravel(), (rows, columns.ravel())), shape=(len(t), len(grid)))
    matrix.eliminate_zeros()
    return matrix
