"""Axes of times, and log axes where the data span decades."""

from datetime import datetime
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import check_option
from .._inputs.tables.times import Clock
from ._base import is_numeric

# Values get a log axis if they span this ratio, and a fifth of them would crowd into this share of
# a linear one. An even grid that starts near 0 has the ratio alone.
_LEAST_RATIO = 100
_CROWDED_SHARE = 0.05
_MOST_RATIO = 1e15  # beyond it the small values are the tails of a peak, or rounding
_MOST_DATES = 7  # along an axis: more overlap in a small panel
_ROOM_BELOW = 10  # a band may reach this factor below the values before it is cut off


def scale_for(values: Array, choice: str, name: str) -> str:
    """Return "linear" or "log" for an axis, given the user's argument of this name."""
    check_option(choice, name, ["auto", "linear", "log"])
    if choice != "auto":
        return choice
    if not is_numeric(values) or not np.isfinite(values).any():
        return "linear"
    least, fifth, greatest = np.quantile(values[np.isfinite(values)], [0, 0.2, 1])
    spans_decades = _LEAST_RATIO * least <= greatest <= _MOST_RATIO * least
    return "log" if least > 0 and spans_decades and fifth < _CROWDED_SHARE * greatest else "linear"


def scale_t(ax: Any, t: Array, xscale: str) -> None:
    """Set the scale of the axis along t. Dates keep theirs, with labels short enough to fit."""
    scale = scale_for(t, xscale, "xscale")
    if isinstance(t[0], datetime):
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        locator = AutoDateLocator(t[0].tzinfo, minticks=2, maxticks=_MOST_DATES)
        formatter = ConciseDateFormatter(locator, t[0].tzinfo)
        ax.xaxis.set(major_locator=locator, major_formatter=formatter)
    elif scale == "log":
        ax.set_xscale("log")


def scale_outputs(ax: Any, values: Array, choice: str, which: str = "y") -> None:
    """Set the scale of the "x" or "y" axis that holds these outputs, once all is drawn."""
    if scale_for(values, choice, f"{which}scale") == "linear":
        return
    ax.set(**{f"{which}scale": "log"})
    positive = values[values > 0]
    if len(positive) > 0:  # a band that nears 0 would stretch the axis without end
        low, high = getattr(ax, f"get_{which}lim")()
        ax.set(**{f"{which}lim": (max(low, positive.min() / _ROOM_BELOW), high)})


def points_on_axis(points: Array, clock: Clock | None, name: str) -> tuple[Array, str]:
    """Return a grid as matplotlib can draw it, and the name of its axis."""
    if clock is None:
        return points.copy(), name
    if clock.is_date:
        return clock.times(points), name
    return points.copy(), f"{name} ({clock.unit})"
