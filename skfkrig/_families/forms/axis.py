"""The scale of t on which features are found and moved: t itself, or its log."""

from dataclasses import dataclass

import numpy as np

from ..._core.kernels.log_scale import LogScale, log_scale_of_grid
from ..._core.linalg import Array


@dataclass(frozen=True, eq=False)
class Axis:
    """A rising map of t. It is fixed at the fit, since later runs may lengthen the grid."""

    log_scale: LogScale | None = None  # of (t - start) / span; None leaves t as it is
    start: float = 0.0
    span: float = 1.0

    def at(self, t: Array) -> Array:
        """Return where the points t lie on this axis."""
        if self.log_scale is None:
            return t
        values, _ = self.log_scale.apply((t[:, None] - self.start) / self.span)
        return values[:, 0]


def axes_to_try(t: Array) -> list[Axis]:
    """Return t itself, and its log if the grid's steps are far more even on that."""
    start, span = float(t.min()), float(np.ptp(t))
    log_scale = log_scale_of_grid((np.sort(t) - start) / span, origin=-start / span)
    return [Axis()] if log_scale is None else [Axis(), Axis(log_scale, start, span)]
