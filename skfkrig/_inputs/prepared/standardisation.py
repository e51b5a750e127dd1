"""The centre and scale of the outputs, which set the units that an ensemble's members share."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from ..._core.curves.spread import mean_and_spread
from ..._core.grids.columns import column_moments
from ..._core.linalg import Array


def interpolate(t: Array, grid: Array, values: Array, among: Array) -> Array:
    """Interpolate linearly between the grid points in the mask `among`, or all if it is empty."""
    known = np.argsort(grid)
    if among.any():
        known = known[among[known]]
    return np.interp(t, grid[known], values[known])


@dataclass(frozen=True, eq=False)
class Standardisation:
    """A standardised output is (transformed output - centre) / scale."""

    centre: Array  # (outputs,)
    scale: Array  # (outputs,)

    @classmethod
    def of_outputs(cls, W: Array) -> "Standardisation":
        """Take each output's mean and std over the runs that have it; if none do, 0 and 1."""
        mean, std = column_moments(W)
        return cls(np.nan_to_num(mean), np.where(std > 0, std, 1.0))

    @classmethod
    def of_curves(
        cls, W: Array, grid: Array, *, centre_varies: bool, scale_varies: bool
    ) -> "Standardisation":
        """Take a centre and a scale for curves with gaps, each a curve or one number."""
        n_points = len(grid)
        is_modelled = np.any(~np.isnan(W), axis=0)
        if not is_modelled.any():
            return cls(np.zeros(n_points), np.ones(n_points))
        known = np.argsort(grid)
        known = known[is_modelled[known]]
        mean, spread = mean_and_spread(W[:, known], grid[known])
        if centre_varies:
            centre = np.interp(grid, grid[known], mean)
        else:
            centre = np.full(n_points, np.nanmean(W))
        if scale_varies:
            return cls(centre, np.interp(grid, grid[known], spread))
        overall = np.sqrt(np.nanmean((W - centre) ** 2))
        return cls(centre, np.full(n_points, overall if overall > 0 else 1.0))

    def along(self, t: Array, grid: Array, is_modelled: Array) -> tuple["Standardisation", Array]:
        """Return the standardisation at the points t, and the variance of its centre there."""
        straight = interpolate(t, grid, self.centre, is_modelled)
        scale = interpolate(t, grid, self.scale, is_modelled)
        known = np.argsort(grid)
        known = known[is_modelled[known]]
        if len(known) < 2:
            return Standardisation(straight, scale), np.zeros(len(t))

        known_t, known_centre = grid[known], self.centre[known]
        inside = np.clip(t, known_t[0], known_t[-1])
        smooth = PchipInterpolator(known_t, known_centre)(inside)
        centre = np.where(np.isin(t, known_t), straight, smooth)  # on the grid, free of rounding

        # The gap between a smooth and a straight interpolant stands for the error of either.
        # Beyond the grid the centre is held, and may be off by as much as its last slope gives.
        slopes = np.diff(known_centre) / np.diff(known_t)
        end_slope = np.where(t < inside, slopes[0], slopes[-1])
        variance = (smooth - straight) ** 2 + ((t - inside) * end_slope) ** 2
        return Standardisation(centre, scale), variance
