"""Kriging of how long a run lasts, on a log scale, from the brackets of the runs' ends."""

from dataclasses import replace

import numpy as np

from ..._core.linalg import Array
from ..._core.normal import moments_between
from ..._inputs.prepared.training import Training
from ..forms.placement import Placement
from ..member import Moments
from ..options import SearchOptions
from .brackets import Brackets

# A run that outlasts the grid is left out, unless that takes this share off its end's variance.
_LEAST_GAIN = 0.05  # [saved format]


def _log_durations(brackets: Brackets) -> Moments:
    """Return each ended run's, as if it lay anywhere in its bracket; NaN for the other runs."""
    low, high = brackets.low, np.where(brackets.has_ended, brackets.high, np.nan)
    middle = (low + high) / 2
    return Moments(np.log(middle), ((high - low) / middle) ** 2 / 12)


def search_durations(training: Training, brackets: Brackets, options: SearchOptions) -> Placement:
    """Fit the kriging to the runs that have ended."""
    return Placement.average(training, *_log_durations(brackets), options)


def on_brackets(durations: Placement, training: Training, brackets: Brackets) -> Placement:
    """Return the kriging conditioned on some runs, also on those that have not ended."""
    values, variances = _log_durations(brackets)
    if np.sum(brackets.has_ended) < 2:  # too few to krige, so keep what was expected
        values, variances = durations.moments(training.inputs)
    ended = replace(durations, training=training, values=values, variances=variances)
    going_on = np.flatnonzero(~brackets.has_ended & (brackets.low > 0))
    if len(going_on) == 0:
        return ended

    expected = ended.moments(training.inputs.take(going_on))
    readings = _as_readings(expected, np.log(brackets.low[going_on]))
    values, variances = values.copy(), variances.copy()
    values[going_on], variances[going_on] = readings
    return replace(ended, values=values, variances=variances)


def _as_readings(expected: Moments, least: Array) -> Moments:
    """Return noisy readings that tell as much as a lower limit does; NaN if it tells nothing.

    This is one step of expectation propagation (Rasmussen and Williams, equation 3.59).
    """
    given = _above(expected, least)
    gain = 1 - given.variance / expected.variance
    gain = np.where(gain > _LEAST_GAIN, gain, np.nan)
    return Moments(expected.mean + (given.mean - expected.mean) / gain, given.variance / gain)


def _above(normal: Moments, least: Array) -> Moments:
    """Return the moments of normal numbers that are known to exceed some limits."""
    std = np.sqrt(normal.variance)
    shift, kept = moments_between((least - normal.mean) / std, np.full(len(least), np.inf))
    return Moments(normal.mean + shift * std, kept * normal.variance)
