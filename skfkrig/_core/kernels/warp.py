"""The warp of an input, which lets an output change faster at one end of its range."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array

_ALMOST_ZERO = 1e-100  # stands in for a = 0, where log(1 + a v) / a tends to v
# Below this |a| the derivative in a cancels to rounding error, and its limit at 0 is closer.
_LIMIT_BELOW = 1e-7


class Warped(NamedTuple):
    """Warped inputs, with their derivatives."""

    values: Array
    grad_input: Array
    grad_warp: Array


def warp_inputs(centred: Array, warp: Array) -> Warped:
    """Map each column v to log(1 + a v) / a on [-1/2, 1/2], and along the tangent outside.

    `warp` holds each column's a.
    """
    inside = np.clip(centred, -0.5, 0.5)
    beyond = centred - inside
    a = np.where(warp == 0, _ALMOST_ZERO, warp)
    product = a * inside
    tangent = 1 / (1 + product)
    warped_inside = np.log1p(product) / a

    grad_warp = (inside * tangent - warped_inside) / a
    grad_at_zero = -(inside**2) / 2
    grad_warp = np.where(np.abs(a) < _LIMIT_BELOW, grad_at_zero, grad_warp)
    grad_warp -= beyond * inside * tangent**2  # the tangent turns with a
    return Warped(warped_inside + beyond * tangent, grad_input=tangent, grad_warp=grad_warp)
