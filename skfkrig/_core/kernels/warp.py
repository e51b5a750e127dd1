"""The warp of an input, which lets an output change faster at one end of its range."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array

# A weaker warp is taken as this one. That moves no input by more than 1e-9 of its range, and
# keeps the derivative in the warp, a difference divided by it, clear of rounding error.
_LEAST_WARP = 1e-9


class Warped(NamedTuple):
    """Warped inputs, with their derivatives."""

    values: Array
    grad_input: Array
    grad_warp: Array


def clear_of_zero(warp: Array) -> Array:
    """Return warps that can be divided by."""
    return np.copysign(np.maximum(np.abs(warp), _LEAST_WARP), warp)


def warp_inputs(centred: Array, warp: Array) -> Warped:
    """Map each column v to log(1 + a v) / a on [-1/2, 1/2], and along the tangent outside.

    `warp` holds each column's a.
    """
    inside = np.minimum(np.maximum(centred, -0.5), 0.5)
    a = clear_of_zero(warp)
    product = a * inside
    tangent = 1 / (1 + product)
    values = np.log1p(product) / a
    ratio = inside * tangent
    grad_warp = (ratio - values) / a

    beyond = centred - inside
    if beyond.any():
        beyond *= tangent
        values += beyond
        grad_warp -= beyond * ratio  # the tangent turns with a
    return Warped(values, grad_input=tangent, grad_warp=grad_warp)
