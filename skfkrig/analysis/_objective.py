"""The user's objective, as a loss to minimise."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._estimators.base.access import Cells
from .._inputs.bounds import Bounds
from .._inputs.checks import check_option


@dataclass(frozen=True)
class CurveLoss:
    """One number for each curve, of which less is better. A scalar is a curve of one point."""

    objective: str | Callable[[Any], Any]  # "worst", "mean" or the user's function of a curve
    sign: float  # the loss is the objective times this, and the reverse

    @classmethod
    def of(cls, objective: Any, maximize: bool, cells: Cells | None) -> Self:
        """Check the user's objective. For a field it is to get the `cells` in the field's shape."""
        if not callable(objective):
            check_option(objective, "objective", ["worst", "mean"], "a function of a curve")
        sign = -1.0 if maximize else 1.0
        if callable(objective) and cells is not None:
            return cls(lambda values: objective(cells.in_field(np.atleast_1d(values))), sign)
        return cls(objective, sign)

    def is_one_output(self, n_outputs: int) -> bool:
        """Tell whether the objective picks one output, so that clipping y only clips the loss."""
        return not callable(self.objective) and (self.objective == "worst" or n_outputs == 1)

    def least(self, limits: Bounds) -> float:
        """Return a loss that no curve within the limits can beat."""
        if callable(self.objective):
            return -np.inf
        return min(self.sign * limit for limit in limits)

    def __call__(self, Y: Array) -> Array:
        """Return the loss of each curve along the last axis of Y."""
        if callable(self.objective):
            return self.sign * _apply_to_curves(self.objective, Y)
        if self.objective == "worst":
            return np.max(self.sign * Y, axis=-1)
        return np.mean(self.sign * Y, axis=-1)


def _apply_to_curves(objective: Callable[[Any], Any], Y: Array) -> Array:
    """Return the user's function of each curve along the last axis of Y."""
    curves = Y.reshape(-1, Y.shape[-1])
    if curves.shape[1] == 1:
        curves = curves[:, 0]  # the function of a scalar model takes a number
    values = np.array([objective(curve) for curve in curves], dtype=float)
    if values.size != len(curves) or not np.isfinite(values).all():
        raise ValueError(
            "objective must return one finite number for a curve. A field has NaN in the cells "
            "that no run has."
        )
    return values.reshape(Y.shape[:-1])
