"""The display of the probability of conforming, over one or two controls."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ...analysis._emulator import EmulatorOnSpace
from ...analysis._reliability.conformance_grid import conformance_grid
from ...analysis._reliability.specification import Specification
from .._base import PLAIN_TEXT, Display, is_numeric, label_axes, label_ticks, wrapped
from .._scales import points_on_axis, scale_t

_N_SHADES = 10
_LEAST_TOP = 1e-6  # of the colour scale: a map with nothing above it is flat
_TITLE_WIDTH = 45  # characters of the held values on one line
_Y_LIMITS = (-0.03, 1.03)  # a line at 0 or 1 must clear the frame
_NAME = "probability of conforming"
_STAR = {"marker": "*", "markersize": 13, "color": "C3", "markeredgecolor": "w", "clip_on": False}


@dataclass(eq=False)
class ConformanceDisplay(Display):
    """The probability of meeting the limits: a map over two controls, or a line over one.

    A star marks the highest value on the grid, unless several tie.

    Parameters
    ----------
    values : dict of ndarray of shape (n_values,)
        Each control's grid, by name.
    probability : ndarray of shape (n_values,) or (n_values, n_values)
        With an axis for each control, in that order. NaN is left blank.
    held : dict, default=None
        The other controls' values, for the title.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging, plot
    >>> X = np.random.default_rng(0).random((15, 3))
    >>> model = Kriging().fit(X, X.sum(axis=1))
    >>> plot.ConformanceDisplay.from_estimator(model, 1, 2, noise=["x2"]).probability.shape
    (21, 21)
    """

    values: dict[str, Array]
    probability: Array
    held: dict[str, Any] | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        lower: Any = None,
        upper: Any = None,
        *,
        features: Any = None,
        noise: Any = None,
        include_noise: bool = True,
        space: Any = None,
        constraint: Any = None,
        X: Any = None,
        n_values: int | None = None,
        n_samples: int = 64,
        random_state: Any = 0,
        ax: Any = None,
    ) -> Self:
        """Plot the probability over one or two controls, the `features`; by default all.

        Each takes `n_values`: by default 101 on a line, and 21 on a map. Any other control is held
        at its value in `space`, or else at its middle. The other arguments are as for
        `robust_design`, but `n_samples` counts the values of the noise factors, and is small so
        that a map is quick.
        """
        emulator = EmulatorOnSpace.of(estimator, space, X, constraint)
        specification = Specification.of(emulator, lower, upper, noise, include_noise)
        found = conformance_grid(specification, features, n_values, n_samples, random_state)
        values = {}
        for factor, own in zip(found.factors, found.values, strict=True):
            on_axis, name = points_on_axis(own, factor.clock, factor.name)
            values[name] = on_axis
        return cls(values, found.probability, found.held).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax = axes.item()
        grids = list(self.values.values())
        places = [np.arange(len(grid)) if _has_labels(grid) else grid for grid in grids]
        best = np.unravel_index(np.nanargmax(self.probability), self.probability.shape)
        highest = self.probability[best]
        star = [place[index] for place, index in zip(places, best, strict=True)]
        if len(grids) == 1:
            ax.plot(places[0], self.probability, "o" if _has_labels(grids[0]) else "-")
            star.append(highest)
            ax.margins(x=0.25 if _has_labels(grids[0]) else 0)
            ax.set_ylim(_Y_LIMITS)
            label_axes(ax, x=next(iter(self.values)), y=_NAME)
        else:
            self._draw_map(ax, places, is_smooth=not any(map(_has_labels, grids)))
            label_axes(ax, *self.values)
        if np.sum(self.probability == highest) == 1:
            ax.plot(*star, **_STAR)

        scale_t(ax, places[0], "linear")  # which shortens dates
        for axis, grid in zip((ax.xaxis, ax.yaxis), grids, strict=False):
            if _has_labels(grid):
                label_ticks(axis, grid)
        title = f"highest probability {_as_probability(highest)}"
        if self.held:
            title += f"\nwith {wrapped(self.held, _TITLE_WIDTH)}"
        ax.set_title(title, fontsize="medium", **PLAIN_TEXT)

    def _draw_map(self, ax: Any, places: list[Array], is_smooth: bool) -> None:
        """Shade from 0 to a round number above the highest probability."""
        from matplotlib.ticker import MaxNLocator

        highest = np.nanmax(self.probability)
        top = highest if highest > _LEAST_TOP else 1
        levels = MaxNLocator(_N_SHADES, steps=[1, 2, 5, 10]).tick_values(0, top)
        if is_smooth:
            artist = ax.contourf(*places, self.probability.T, levels=levels)
        else:
            artist = ax.pcolormesh(*places, self.probability.T, vmin=0, vmax=levels[-1])
        ax.figure.colorbar(artist, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label=_NAME)


def _as_probability(probability: float) -> str:
    """Spell a probability to three digits, without rounding it up to certainty."""
    text = f"{probability:#.3g}"
    if probability < 1 and float(text) == 1:
        return "over 0.999"
    return text


def _has_labels(grid: Array) -> bool:
    return not is_numeric(grid) and not isinstance(grid[0], datetime)
