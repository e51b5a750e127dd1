"""A learnt index: a sum of polynomials, one in each input, that a kernel sees as one more input.

Across a ridge, a front or a slanted kink the output changes fast, and along it slowly. With an
index that is level along the feature, one short range serves where every input would need one.
The weights have a row for each input and a column for each degree. They hold its scale too.
"""

import numpy as np

from ..linalg import Array


def polynomials(centred: Array, degree: int) -> tuple[Array, Array]:
    """Return the (rows, inputs, degrees) terms of an index, and their slopes.

    They are Legendre's polynomials on [-1/2, 1/2], halved so that the first is the input itself.
    Beyond that range they follow their tangents, since a polynomial would soon run away.
    """
    inside = np.clip(centred, -0.5, 0.5)
    x = 2 * inside
    values, slopes = [np.full_like(x, 0.5), inside], [np.zeros_like(x), np.ones_like(x)]
    for k in range(1, degree):  # Bonnet's recursion
        values.append(((2 * k + 1) * x * values[k] - k * values[k - 1]) / (k + 1))
        slopes.append(slopes[k - 1] + 2 * (2 * k + 1) * values[k])
    tangents = np.stack(slopes[1:], axis=-1)
    return np.stack(values[1:], axis=-1) + (centred - inside)[..., None] * tangents, tangents


def mean_square_slopes(weights: Array) -> Array:
    """Return the mean over each input's range of the index's squared slope in it."""
    degree = weights.shape[1]
    nodes, shares = np.polynomial.legendre.leggauss(degree)  # exact for these polynomials
    _, slopes = polynomials(nodes / 2, degree)
    return np.asarray((weights @ slopes.T) ** 2 @ shares / 2)
