"""The warp of an input."""

import numpy as np

from ..linalg import Array


def bend(centred: Array, warp: Array) -> tuple[Array, Array, Array]:
    """Warp by log(1 + a v) / a on [-1/2, 1/2], and along the tangent outside.

    Returns the warped values and their derivatives in v and in a.
    """
    inside = np.clip(centred, -0.5, 0.5)
    beyond = centred - inside
    a = np.where(warp == 0, 1e-100, warp)
    product = a * inside
    tangent = 1 / (1 + product)
    bent = np.log1p(product) / a
    by_warp = np.where(np.abs(a) < 1e-7, -(inside**2) / 2, (inside * tangent - bent) / a)
    by_warp -= beyond * inside * tangent**2
    return bent + beyond * tangent, tangent, by_warp
