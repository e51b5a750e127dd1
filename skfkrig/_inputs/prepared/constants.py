"""Which outputs the runs show to be constant, and so need no model."""

import numpy as np

from ..._core.linalg import Array
from .repeats import merge
from .runs import Runs
from .target import CurveTarget

# [saved format]
_AGREEMENT = 1e-14  # outputs whose relative range is below this differ only by rounding
# So many settings that agree at a point make it constant, even if most runs lack it. With fewer,
# chance passes for an idle stretch; with more, such a stretch is no longer exact.
_CONVINCING_SETTINGS = 5  # [saved format]


def _agrees(runs: Runs) -> Array:
    """Mask the outputs that have one value in all the runs that have them."""
    low, high = np.fmin.reduce(runs.Y), np.fmax.reduce(runs.Y)
    sizes = np.fmax(np.abs(low), np.abs(high))
    if runs.t is None:
        return high - low <= _AGREEMENT * np.abs(high)
    # The points of a curve share their units, so rounding is judged against the whole curve.
    if runs.predates_format_3:
        return high - low <= _AGREEMENT * np.nanmax(sizes)
    # But a constant may be a fill value, so those count only by the median of the distinct sizes.
    varies = high - low > _AGREEMENT * sizes
    typical = np.nanquantile(np.unique(sizes), 1 / 2, method="lower")
    return high - low <= _AGREEMENT * sizes[varies].max(initial=typical)


def agree_despite_noise(runs: Runs) -> bool:
    """Tell whether the readings are all equal, though known noise leaves their level in doubt.

    That noise is shared out by the outputs' variances, so if some vary the others have none.
    """
    if not runs.counts_repeats or not runs.noise.any():
        return False
    return bool(_agrees(runs).all())


def constant_values(runs: Runs) -> Array:
    """Return the value of each output that the runs show to be constant, and NaN for the others."""
    Y = runs.Y
    if agree_despite_noise(runs):
        return np.full(Y.shape[1], np.nan)
    agrees, high = _agrees(runs), np.fmax.reduce(Y)

    if runs.t is None:  # separate outputs are judged each on the runs that have it
        return np.where(agrees, high, np.nan)

    seen = ~np.isnan(Y)
    enough_runs = seen.all(0)
    if np.any(agrees & ~enough_runs):
        enough_runs |= _is_attested(runs, seen, np.where(agrees, high, np.nan))
    return np.where(agrees & enough_runs, high, np.nan)


def _is_attested(runs: Runs, seen: Array, values: Array) -> Array:
    """Mask the points where enough settings have a value to speak for those that lack it.

    A few runs may agree by chance, or be repeats. `values` is NaN where the runs disagree.
    """
    setting = np.unique(np.nan_to_num(runs.X), axis=0, return_inverse=True)[1].ravel()
    n_settings = merge(seen, setting, in_order=False).sum(0)
    is_enough = n_settings > setting.max() / 2
    if runs.is_from_format_1:
        return (n_settings > 1) & (is_enough | (values == 0))

    is_enough |= n_settings >= _CONVINCING_SETTINGS
    if isinstance(runs.target, CurveTarget):  # an idle stretch stays one while its runs thin out
        order = np.argsort(runs.target.t)
        stretch = np.empty(len(order), dtype=int)
        stretch[order] = np.cumsum(np.diff(values[order], prepend=np.nan) != 0)
        is_enough = np.isin(stretch, stretch[is_enough])
    return (n_settings > 1) & is_enough


def varying_outputs(runs: Runs, constants: Array | None = None) -> Array:
    """Return Y with NaN for the constant outputs, which pass through the model untouched."""
    varies = np.isnan(constant_values(runs) if constants is None else constants)
    return runs.Y if varies.all() else np.where(varies, runs.Y, np.nan)
