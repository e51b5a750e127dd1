"""The user's objective, as a loss to minimise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import check_option


def loss_of_curves(objective: Any, maximize: bool) -> Callable[[Array], Array]:
    """Return the function that turns (..., outputs) into numbers to minimise."""
    sign = -1.0 if maximize else 1.0
    if not callable(objective):
        check_option(objective, "objective", ["worst", "mean"], "a function of a curve")
        return lambda Y: (np.max if objective == "worst" else np.mean)(sign * Y, axis=-1)

    def loss(Y: Array) -> Array:
        values = np.array(
            [objective(row if len(row) > 1 else row[0]) for row in Y.reshape(-1, Y.shape[-1])],
            float,
        )
        if values.size != Y[..., 0].size or not np.isfinite(values).all():
            raise ValueError("objective must return one finite number for a curve.")
        return sign * values.reshape(Y.shape[:-1])

    return loss
