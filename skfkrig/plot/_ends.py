"""Curves that end at an event: where a line stops, and a bar for the doubt in that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._core.validation.inflation import normal_width
from .._estimators.base.ended_readout import Ends
from .._inputs.tables.times import Clock
from ._base import name_of_level
from ._scales import points_on_axis


@dataclass(frozen=True, eq=False)
class EndMarks:
    """The predicted ends of some curves on a grid."""

    ends: Ends
    points: Array  # the grid, as numbers
    clock: Clock | None
    level: float

    def _on_axis(self, points: Array) -> Array:
        return points_on_axis(points, self.clock, "t")[0]

    def stopped(self, index: int, curves: Array) -> tuple[Array, Array]:
        """Return one row's t up to its end, from the start, and its (parts, points) curves there.

        A prediction holds its last value, so the first point after the end stands for the end.
        """
        ends = self.ends.take([index])
        order = np.argsort(ends.start.elapsed(self.points))
        is_reached = ends.reach(self.points[order])[0]
        shown = slice(is_reached.sum() + 1)
        t = np.where(is_reached, self.points[order], ends.at())[shown]
        return self._on_axis(t), curves[:, order[shown]]

    def mark(self, ax: Any, index: int, line: Any) -> dict[str, Any]:
        """Draw one row's interval at the last height of its line, and return it by its name."""
        z = normal_width(self.level)
        ends = self.ends.take([index]).at(np.array([-z, 0.0, z]))
        on_grid = ends.clip(self.points.min(), self.points.max())
        heights = line.get_ydata()[~np.isnan(line.get_ydata())]
        if len(heights) == 0 or (on_grid[0] != ends[0] and np.ptp(on_grid) == 0):
            return {}
        (bar,) = ax.plot(
            self._on_axis(on_grid),
            np.full(3, heights[-1]),
            color=line.get_color(),
            linewidth=1.2,
            marker="|",
            markevery=[each for each in (0, 2) if on_grid[each] == ends[each]],  # else it is open
        )
        return {f"end, {name_of_level(self.level)} interval": bar}


def draw_curve(
    ax: Any, t: Array, curves: Array, marks: EndMarks | None, index: int, colour: str, alpha: float
) -> tuple[Any, Any, dict[str, Any]]:
    """Draw a mean and its two limits up to any end. Return the line, the band and any bar."""
    if marks is None:
        order = np.argsort(t)
        t, (mean, lower, upper) = t[order], curves[:, order]
    else:
        t, (mean, lower, upper) = marks.stopped(index, curves)
    (line,) = ax.plot(t, mean, color=colour, linewidth=1.2)
    band = ax.fill_between(t, lower, upper, color=colour, alpha=alpha, linewidth=0)
    return line, band, {} if marks is None else marks.mark(ax, index, line)
