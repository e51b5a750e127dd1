"""Separate outputs, which share no units: their panels, and an axis of them."""

from collections.abc import Sequence
from math import ceil
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from ._base import PLAIN_TEXT, Display, label_axes, spread_positions
from ._scales import scale_t

MAX_POINTS = 5000  # in a panel: more only hide each other, so a random sample is drawn
MAX_POINTS_WITH_BARS = 300  # beyond this the bars merge, so small bare points are drawn

_MOST_OUTPUTS_APART = 8  # more share two panels, since their own would be too small to read
_MOST_ROWS = 4  # of panels: more outputs go two to a row
_MOST_NAMES = 16  # along an axis: more would overlap, so only some are written
_MOST_LEVEL_CHARACTERS = 28  # names that need more room along an axis are turned upright
_GROUP_WIDTH = 0.6  # an output's points leave a gap before the next, one unit away


def check_output_names(names: Sequence[str], outputs_shape: tuple[int, ...]) -> None:
    """Refuse names that are not one for each output."""
    if np.shape(names) not in [(0,), outputs_shape]:
        raise ValueError(
            f"output_names must list one name for each output, of shape {outputs_shape}; "
            f"got {names!r}."
        )


def plot_along(ax: Any, t: Array, names: Sequence[str], heights: Array, xscale: str) -> list[Any]:
    """Draw (series, outputs) heights as lines along t or, if the outputs have names, as points."""
    if len(names) > 0:
        return _plot_by_output(ax, names, heights)
    order = np.argsort(t)
    lines = ax.plot(t[order], heights.T[order])
    label_axes(ax, x="t")
    scale_t(ax, t, xscale)
    return lines


def _plot_by_output(ax: Any, names: Sequence[str], heights: Array) -> list[Any]:
    """Draw the series as points side by side above the outputs' names."""
    places = np.arange(len(names))
    shifts = _GROUP_WIDTH * ((np.arange(len(heights)) + 0.5) / len(heights) - 0.5)
    series = ax.plot(places[:, None] + shifts, heights.T, "o", markersize=5)

    named = spread_positions(len(names), _MOST_NAMES)
    labels = [str(names[index]) for index in named]
    is_crowded = len(labels) * max(map(len, labels)) > _MOST_LEVEL_CHARACTERS
    ax.set_xticks(named, labels, rotation=90 if is_crowded else 0, **PLAIN_TEXT)
    ax.set_xticks(places[1:] - 0.5, minor=True)  # the borders between outputs
    ax.tick_params(axis="x", which="minor", length=0)
    ax.grid(axis="x", which="minor", color="0.9")
    ax.set_xlim(-0.5, len(names) - 0.5)
    return series


class PairedDisplay(Display):
    """Two panels for each of a few separate outputs, or else two that all the outputs share."""

    _grid = (1, 2)

    def _names(self) -> Sequence[str]:
        """Return those of separate outputs, or none."""
        raise NotImplementedError

    def _outputs_shape(self) -> tuple[int, ...]:
        """Return the shape of one run's outputs."""
        raise NotImplementedError

    def _draw_together(self, left: Any, right: Any, /) -> None:
        """Draw all the outputs."""
        raise NotImplementedError

    def _draw_output(self, left: Any, right: Any, index: int, /) -> None:
        """Draw the output at this position."""
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure, and return the display.

        Give two axes for each separate output to draw them apart. Given two in all, or one to
        divide, the outputs share two panels.
        """
        check_output_names(self._names(), self._outputs_shape())
        self._grid = _grid_of_pairs(len(self._names()), ax)
        return super().plot(ax)

    def _shape(self) -> tuple[int, int]:
        return self._grid

    def _draw(self, axes: Array) -> None:
        pairs = axes.reshape(-1, 2)
        if len(pairs) == 1:
            self._draw_together(*pairs[0])
            return
        n_outputs = len(self._names())
        for index, (left, right) in enumerate(pairs[:n_outputs]):
            self._draw_output(left, right, index)
        for ax in pairs[n_outputs:].flat:
            ax.set_visible(False)


def _grid_of_pairs(n_outputs: int, ax: Any) -> tuple[int, int]:
    """Return the rows and columns of panels for so many separate outputs, on the user's `ax`."""
    if n_outputs < 2:
        return 1, 2
    if ax is None:
        if n_outputs > _MOST_OUTPUTS_APART:
            return 1, 2
        pairs_per_row = ceil(n_outputs / _MOST_ROWS)
        return ceil(n_outputs / pairs_per_row), 2 * pairs_per_row
    if np.size(ax) in (1, 2):
        return 1, 2
    if np.size(ax) != 2 * n_outputs:
        raise ValueError(
            f"ax must be one axes, 2 of them, or {2 * n_outputs} to draw the outputs apart; "
            f"got {np.size(ax)}."
        )
    return n_outputs, 2
