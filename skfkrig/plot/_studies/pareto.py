"""The display of a Pareto front."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ...analysis import ParetoFront, pareto_front
from .._base import Display, add_legend_to_pairs, label_axes, limit_ticks, spread_positions
from .._scales import scale_outputs

_MOST_CROSSES = 20  # settings whose intervals are drawn: more merge into a blot
_MOST_RUNS = 2000  # more would bury the front
_REACH = 1.0  # a zoomed panel shows the runs within so many of the front's own extents


@dataclass(eq=False)
class ParetoDisplay(Display):
    """A Pareto front beside the runs, with a panel for each pair of objectives.

    Crosses show the intervals of some of its settings.

    Parameters
    ----------
    result : ParetoFront
        From `pareto_front`.
    names : sequence of str, default=None
        The objectives' names, in place of the result's.
    zoom : bool, default=True
        Whether to leave out the runs that lie far from the front. The legend counts them.
    xscale, yscale : {"auto", "linear", "log"}, default="auto"
        "auto" takes a log axis for an objective whose values are positive and span decades.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging, plot
    >>> X = np.linspace(0, 1, 12)[:, None]
    >>> model = Kriging().fit(X, (X - [0.2, 0.6]) ** 2)
    >>> plot.ParetoDisplay.from_estimator(model, n_points=10).ax_.get_xlabel()
    'y0 (minimised)'
    """

    result: ParetoFront
    names: Any = None
    zoom: bool = True
    xscale: str = "auto"
    yscale: str = "auto"

    @classmethod
    def from_result(
        cls,
        result: ParetoFront,
        *,
        names: Any = None,
        zoom: bool = True,
        xscale: str = "auto",
        yscale: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Plot a result of `pareto_front`."""
        if not isinstance(result, ParetoFront):
            raise TypeError(f"result must come from pareto_front; got {type(result).__name__}.")
        return cls(result, names, zoom, xscale, yscale).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        objectives: Any = None,
        *,
        names: Any = None,
        zoom: bool = True,
        xscale: str = "auto",
        yscale: str = "auto",
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Find the front of these `objectives`, passing on `options`, and plot it."""
        result = pareto_front(estimator, objectives, **options)
        return cls(result, names, zoom, xscale, yscale).plot(ax)

    def _shape(self) -> tuple[int, int]:
        count = len(self.result.names)
        if self.names is not None and np.shape(self.names) != (count,):
            raise ValueError(f"names must list the {count} objectives; got {self.names!r}.")
        return count - 1, count - 1

    def _draw(self, axes: Array) -> None:
        names = self.result.names if self.names is None else self.names
        directions = np.where(self.result.maximize, "maximised", "minimised")
        labels = [f"{name} ({way})" for name, way in zip(names, directions, strict=True)]
        runs, name_of_runs = self._shown_runs()
        drawn = np.vstack([self.result.values, runs])
        for (row, column), ax in np.ndenumerate(axes):
            if column > row:  # the lower triangle has every pair
                ax.set_visible(False)
                continue
            handles = self._draw_pair(ax, runs, column, row + 1)
            label_axes(ax, x=labels[column], y=labels[row + 1])
            scale_outputs(ax, drawn[:, column], self.xscale, "x")
            scale_outputs(ax, drawn[:, row + 1], self.yscale, "y")
            if axes.size > 1:
                limit_ticks(ax, "x")
        add_legend_to_pairs(axes, handles, ["front", "intervals", name_of_runs])

    def _shown_runs(self) -> tuple[Array, str]:
        """Return the objectives of the runs to draw, and their name in the legend."""
        runs = self.result.run_values
        if not self.zoom or len(self.result.values) == 1:
            return runs, "runs"
        low, high = self.result.lower.min(axis=0), self.result.upper.max(axis=0)
        reach = _REACH * (high - low)
        is_near = np.all((low - reach <= runs) & (runs <= high + reach), axis=1)
        if is_near.all() or not is_near.any():  # with no run in view there is nothing to compare
            return runs, "runs"
        return runs[is_near], f"runs ({is_near.sum()} of {len(runs)})"

    def _draw_pair(self, ax: Any, runs: Array, i: int, j: int) -> list[Any]:
        """Draw objective j against i, and return the front, its intervals and the runs."""
        values, lower, upper = self.result.values, self.result.lower, self.result.upper
        # The settings are not joined, since a front may have gaps.
        # A surface is paler than a line, or it would hide the runs and the intervals.
        marks = {"markersize": 4, "markeredgewidth": 0, "alpha": 1 if values.shape[1] == 2 else 0.3}
        (front,) = ax.plot(values[:, i], values[:, j], "o", color="C0", **marks)
        runs = runs[spread_positions(len(runs), _MOST_RUNS)]
        (dots,) = ax.plot(runs[:, i], runs[:, j], "x", color="0.15", markersize=4)

        some = spread_positions(len(values), _MOST_CROSSES)
        style = {"color": "C1", "linewidth": 0.9, "zorder": 3}
        crosses = ax.hlines(values[some, j], lower[some, i], upper[some, i], **style)
        ax.vlines(values[some, i], lower[some, j], upper[some, j], **style)
        return [front, crosses, dots]
