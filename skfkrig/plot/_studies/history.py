"""The display of how a search for the best setting went."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ...analysis import OptimizationStudy
from .._base import Display, add_legend, grid_for, label_axes
from .._scales import scale_outputs


@dataclass(eq=False)
class HistoryDisplay(Display):
    """Each run's objective in the order of finishing, and the best so far within the limits.

    Several objectives get a panel each. For their front, see `ParetoDisplay`.

    Parameters
    ----------
    result : OptimizationStudy
        From `optimize_simulator`.
    yscale : {"auto", "linear", "log"}, default="auto"
        "auto" takes a log axis for an objective whose values are positive and span decades.

    Examples
    --------
    >>> from skfkrig import analysis, plot
    >>> study = analysis.optimize_simulator(lambda x: {"drag": (x[0] - 0.3) ** 2}, 1, "drag", 6)
    >>> plot.HistoryDisplay.from_result(study).ax_.get_ylabel()
    'drag (minimised)'
    """

    result: OptimizationStudy
    yscale: str = "auto"

    @classmethod
    def from_result(
        cls, result: OptimizationStudy, *, yscale: str = "auto", ax: Any = None
    ) -> Self:
        """Plot a result of `optimize_simulator`."""
        if not isinstance(result, OptimizationStudy):
            raise TypeError(
                f"result must come from optimize_simulator; got {type(result).__name__}."
            )
        return cls(result, yscale).plot(ax)

    def _shape(self) -> tuple[int, int]:
        return grid_for(len(self.result.names))

    def _draw(self, axes: Array) -> None:
        n_objectives = len(self.result.names)
        drawn = [self._draw_objective(axes.flat[index], index) for index in range(n_objectives)]
        n_columns = len(drawn[0]) if n_objectives == 1 else 1
        above = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": n_columns}
        add_legend(axes[0, 0], list(drawn[0].values()), list(drawn[0]), **above)
        for ax in axes.flat[n_objectives:]:
            ax.set_visible(False)

    def _draw_objective(self, ax: Any, index: int) -> dict[str, Any]:
        """Draw one objective's history, and return the lines by their names in the legend."""
        result = self.result
        values, is_within = result.values[:, index], result.meets_limits
        numbers = np.arange(1, len(values) + 1)
        better = np.fmax if result.maximize[index] else np.fmin
        best_so_far = better.accumulate(np.where(is_within, values, np.nan))

        lines = {}
        (lines["best so far"],) = ax.step(numbers, best_so_far, where="post", color="C1")
        (lines["runs"],) = ax.plot(
            numbers[is_within], values[is_within], "o", markersize=4, color="C0"
        )
        if not is_within.all():
            outside = numbers[~is_within], values[~is_within]
            (lines["outside the limits"],) = ax.plot(*outside, "x", markersize=4, color="0.4")
        way = "maximised" if result.maximize[index] else "minimised"
        failures = "" if result.failed is None else f" ({len(result.failed)} more failed)"
        label_axes(ax, x=f"finished runs{failures}", y=f"{result.names[index]} ({way})")
        ax.locator_params(axis="x", integer=True)
        scale_outputs(ax, values, self.yscale, "y")
        return lines
