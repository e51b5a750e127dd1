"""How large a run's errors are: output by output, all together, or for a curve in three ways."""

import numpy as np

from ..._core.linalg import Array
from ..._inputs.prepared.runs import Runs

_MOST_SEPARATE_OUTPUTS = 8  # more are judged together, or one would always stand out by chance
_MOST_POINTS_FOR_A_MEDIAN = 1000  # an even sample of so many serves, and is quick to sort


def has_curves(runs: Runs) -> bool:
    """Tell whether the runs are judged as curves. One of a single point is just a number."""
    return runs.target.is_curve and runs.Y.shape[1] > 1


def is_pooled(runs: Runs) -> bool:
    """Tell whether a run's outputs are judged together."""
    return has_curves(runs) or runs.Y.shape[1] > _MOST_SEPARATE_OUTPUTS


def sizes_of(values: Array, runs: Runs) -> Array:
    """Return (rows, columns) sizes: of each output, the RMS of many, or three for a curve.

    Beside a curve's RMS, the median shows one that is wrong all along, even if the others miss by
    as much at a moving front. The largest shows a spike or a late divergence.
    """
    if not is_pooled(runs):
        return np.abs(np.nan_to_num(values))
    n_seen = np.maximum(np.sum(~np.isnan(values), axis=1), 1)
    rms = np.sqrt(np.nansum(values**2, axis=1) / n_seen)
    if not has_curves(runs):
        return rms[:, None]
    step = values.shape[1] // _MOST_POINTS_FOR_A_MEDIAN + 1
    median = medians(np.abs(values[:, ::step]).T)
    largest = np.fmax(np.fmax.reduce(values, axis=1), -np.fmin.reduce(values, axis=1))
    return np.nan_to_num(np.column_stack([rms, median, largest]))


def medians(values: Array) -> Array:
    """Return each column's lower median, skipping NaN. It is far quicker than numpy's own."""
    middle = np.maximum(np.sum(~np.isnan(values), axis=0) - 1, 0) // 2
    return np.sort(values, axis=0)[middle, np.arange(len(middle))]
