"""The warp of an input, which lets an output change faster at one end of its range."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array

# A weaker warp is taken as this one. That moves no input by more than 1e-9 of its range, and
# keeps the derivative in the warp, a difference divided by it, clear of rounding error.
_LEAST_WARP = 1e-9  # [saved format]

# A warp is followed some way beyond the runs, and then its tangent is. A tangent from the last run
# would put a break in the curvature just there, for which the variance has no room. Going further
# predicts power laws better, and distorts more the runs that `update` may add.
_FOLLOWED_BEYOND = 1.0  # ranges, at the end where it flattens [saved format]
# [saved format]
_FOLLOWED_TO_POLE = 0.5  # of the way to its pole at the other end, and at most as many ranges


class Warped(NamedTuple):
    """Warped inputs, with their derivatives."""

    values: Array
    grad_input: Array
    grad_warp: Array


def clear_of_zero(warp: Array) -> Array:
    """Return warps that can be divided by."""
    return np.copysign(np.maximum(np.abs(warp), _LEAST_WARP), warp)


def followed_range(warp: Array) -> tuple[Array, Array]:
    """Return the limits of v beyond which a warp gives way to its tangent."""
    to_pole = 1 / np.abs(clear_of_zero(warp)) - 0.5
    steep_end = 0.5 + np.minimum(_FOLLOWED_TO_POLE * to_pole, _FOLLOWED_BEYOND)
    flat_end = 0.5 + _FOLLOWED_BEYOND
    return -np.where(warp > 0, steep_end, flat_end), np.where(warp > 0, flat_end, steep_end)


def warp_inputs(centred: Array, warp: Array, follows: bool = True) -> Warped:
    """Map each column v to log(1 + a v) / a, and far outside [-1/2, 1/2] along the tangent.

    `warp` holds each column's a. Unless it `follows`, the tangent starts at the ends of that range.
    """
    a = clear_of_zero(warp)
    reaches_beyond = (np.abs(centred) > 0.5).any()
    inside = centred
    if reaches_beyond:
        low, high = followed_range(a) if follows else (-0.5, 0.5)
        inside = np.minimum(np.maximum(centred, low), high)
    product = a * inside
    tangent = 1 / (1 + product)
    values = np.log1p(product) / a
    ratio = inside * tangent
    grad_warp = (ratio - values) / a

    if reaches_beyond:
        beyond = (centred - inside) * tangent
        values += beyond
        grad_warp -= beyond * ratio  # the tangent turns with a
    return Warped(values, grad_input=tangent, grad_warp=grad_warp)
