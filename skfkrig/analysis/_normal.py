"""The probability that normal variables lie between limits, on the log scale."""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._core.linalg import Array


def log_between(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return log P(low < Z < high), far into either tail, with the side used and its lower mass."""
    side = np.where(low + high > 0, -1.0, 1.0)
    start, end = (
        log_ndtr(np.minimum(side * low, side * high)),
        log_ndtr(np.maximum(side * low, side * high)),
    )
    return end + np.log(-np.expm1(np.minimum(start - end, -1e-300))), side, start


def log_joint(low: Array, high: Array, root: Array, uniforms: Array) -> Array:
    """Return (rows, draws) log weights that average to P(low < root Z < high).

    Each point is drawn within its limits given the earlier ones, and the weight is the product
    of the chances of that (Genz, 1992). Unlike a count of hits, it is smooth and never zero.
    """
    total = np.zeros(np.broadcast_shapes((len(low), 1), uniforms.shape[1:]))
    normals = np.zeros((len(root), total.size))
    for j, row in enumerate(root):
        shift = (row[:j] @ normals[:j]).reshape(total.shape)
        chance, side, start = log_between(
            (low[:, j, None] - shift) / row[j], (high[:, j, None] - shift) / row[j]
        )
        total += chance
        inside = np.log(np.where(side > 0, uniforms[j], 1 - uniforms[j])) + chance
        normals[j] = np.ravel(side * ndtri_exp(np.minimum(np.logaddexp(start, inside), -1e-16)))
    return total
