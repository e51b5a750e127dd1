"""Inputs that come round again: their periods, and the arc of a turn that the runs cover."""

from collections.abc import Mapping, Sequence
from math import isclose, isfinite, pi
from numbers import Real
from typing import Any

import numpy as np

from .._core.linalg import Array
from .checks import column_indices, plain, warn
from .tables.times import DURATION_TYPES, Clock, tick_of

# The runs go round if their widest gap is at most so many times the next. Of random designs of 30
# runs, under 1% have a wider one. More would take an arc that was left out for chance.
_MOST_GAP_RATIO = 3.0

# Periods in the usual units. That of a scaled column is one of these only by a rare chance.
_CUSTOMARY_PERIODS = (pi, 2 * pi, 24, 180, 360, 365, 365.25, 720)
_PERIOD_ROUNDING = 1e-3  # as a share: it admits 6.28
_SCALED_TOLERANCE = 1e-6  # on a scaler's 0 and 1; it allows for float32


def read_periods(
    periodic_features: Any,
    names: list[str],
    is_label: Sequence[bool],
    clocks: Sequence[Clock | None],
) -> dict[int, float]:
    """Return the periods by the columns' positions, in the units in which those are counted."""
    if periodic_features is None:
        return {}
    if not isinstance(periodic_features, Mapping):
        raise TypeError(
            "periodic_features must be a dict from a column's name or position to its period, "
            f"such as {{'angle': 360}}; got {periodic_features!r}."
        )
    periods: dict[int, float] = {}
    for key, period in periodic_features.items():
        if isinstance(plain(key), bool):
            raise TypeError(f"periodic_features has the key {key}. Use a name or a position.")
        (index,) = column_indices([key], names, "periodic_features")
        if index in periods:
            raise ValueError(f"periodic_features names {names[index]!r} twice. Leave one out.")
        if is_label[index]:
            raise ValueError(
                f"periodic_features names {names[index]!r}, which holds labels. Give it as "
                "numbers (in a space, as a range or Discrete), or leave it out."
            )
        periods[index] = _read_period(period, names[index], clocks[index] if clocks else None)
    return periods


def _read_period(period: Any, name: str, clock: Clock | None) -> float:
    """Return one period as a number. That of dates or durations is given as a duration."""
    subject = f"The period of {name!r} in periodic_features"
    is_duration = isinstance(period, DURATION_TYPES)
    if clock is not None:
        if not is_duration or (isinstance(period, np.timedelta64) and tick_of(period) is None):
            raise TypeError(
                f"{subject} must be a duration of fixed length, such as timedelta(days=1), since "
                f"the column holds {clock.kind}; got {period!r}."
            )
        (count,) = clock.counts(np.fromiter([period], dtype=object))
    elif isinstance(period, Real) and not isinstance(period, bool) and not is_duration:
        count = float(period)
    else:
        raise TypeError(
            f"{subject} must be a number in the column's units, such as 360; got {period!r}."
        )
    if not (isfinite(count) and count > 0):
        raise ValueError(f"{subject} must be positive and finite; got {period!r}.")
    return float(count)


def wrapped(values: Array, low: float, span: float, period: float) -> Array:
    """Return the values moved by whole turns to lie in an arc, or as near to it as they can."""
    seam = low - max(period - span, 0) / 2
    return values - period * np.floor((values - seam) / period)


def arc_of(values: Array, period: float) -> tuple[float, float]:
    """Return the start and the length of the shortest arc that holds the values, skipping NaN.

    It is the whole turn if they go round. It lies where they do: from 0, or from half a turn below.
    """
    present = values[~np.isnan(values)]
    if len(present) == 0:
        return np.nan, np.nan
    origin = period / 2 * np.floor(present.min() / (period / 2))
    angles = np.sort(wrapped(present, origin, period, period))
    gaps = np.diff(angles, append=angles[0] + period)
    *_, next_widest, widest = np.sort(np.r_[0.0, gaps])
    if widest < period / 2 and widest <= _MOST_GAP_RATIO * next_widest:
        return float(origin), period
    if gaps[-1] == widest:
        return float(angles[0]), float(angles[-1] - angles[0])

    # The arc crosses the origin, as from 350 to 80. Its longer part keeps its numbers.
    end, start = angles[gaps.argmax() + np.arange(2)]
    if origin + period - start <= end - origin:
        return float(start - period), float(end - (start - period))
    return float(start), float(end + period - start)


def warn_if_scaled(values: Array, name: str, period: float) -> None:
    """Warn of a column that a scaler has had, with a period in the units from before it."""
    present = values[~np.isnan(values)]
    is_customary = any(isclose(period, p, rel_tol=_PERIOD_ROUNDING) for p in _CUSTOMARY_PERIODS)
    if not is_customary or len(present) == 0:
        return
    signs = {
        "standardised": [present.mean(), present.std()],
        "scaled to [0, 1]": [present.min(), present.max()],
    }
    for sign, found in signs.items():
        if np.allclose(found, [0, 1], rtol=0, atol=_SCALED_TOLERANCE):
            message = (
                f"Column {name!r} is {sign}, but periodic_features gives it the period {period:g}. "
                "A period is in the units that the estimator sees, after a Pipeline's steps. The "
                "estimator scales its inputs itself, so keep this column out of the scaler."
            )
            warn(UserWarning(message))
