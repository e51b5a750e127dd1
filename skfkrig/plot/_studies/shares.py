"""The display of Sobol indices."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ...analysis import SobolIndices, sobol_indices
from .._base import Display, add_legend, grid_for, label_axes, label_ticks
from .._maps import draw_fields, is_field
from .._outputs import plot_along

_BAR_HEIGHT = 0.4  # an input's two bars leave a gap before the next, one unit away


@dataclass(eq=False)
class SobolDisplay(Display):
    """First-order and total Sobol indices, with their standard errors.

    Parameters
    ----------
    result : SobolIndices
        From `sobol_indices`.
    along_t : bool, default=False
        Whether to draw a curve's total indices against t, or a field's as a map for each input.
        Separate outputs get points above their names.
    xscale : {"auto", "linear", "log"}, default="auto"
        The axis along t. "auto" takes the log where t spans decades.

    Examples
    --------
    >>> from skfkrig import Kriging, plot
    >>> from skfkrig.datasets import load_engine_sealing
    >>> model = Kriging().fit(*load_engine_sealing(return_X_y=True))
    >>> plot.SobolDisplay.from_estimator(model, n_samples=256).ax_.get_xlabel()
    'share of the variance'
    """

    result: SobolIndices
    along_t: bool = False
    xscale: str = "auto"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        along_t: bool = False,
        xscale: str = "auto",
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Compute the indices, passing on `options`, and plot them."""
        return cls(sobol_indices(estimator, **options), along_t, xscale).plot(ax)

    def _shape(self) -> tuple[int, int]:
        has_maps = self.along_t and is_field(self.result.t)
        return grid_for(len(self.result.names) if has_maps else 1)

    def _draw(self, axes: Array) -> None:
        t = self.result.t
        totals = self.result.total_order_along_t
        if not self.along_t or t is None or totals is None:
            self._draw_bars(axes.item())
        elif is_field(t):
            titles = [f"total share of {name}" for name in self.result.names]
            draw_fields(axes, t, dict(zip(titles, totals, strict=True)), vmin=0, vmax=1)
        else:
            self._draw_along_t(axes.item(), t, totals)

    def _draw_along_t(self, ax: Any, t: Array, totals: Array) -> None:
        """Draw each input's total indices: a line along t, or a point for each separate output."""
        shares = np.where(totals.any(axis=0), totals, np.nan)  # a constant point has none
        lines = plot_along(ax, t, self.result.output_names, shares, self.xscale)
        add_legend(ax, lines, self.result.names)
        label_axes(ax, y="total share of the variance")

    def _draw_bars(self, ax: Any) -> None:
        """Draw two bars for each input, with the largest total at the top."""
        result = self.result
        order = np.argsort(result.total_order)
        rows = np.arange(len(result.names))
        first_order_bars = ax.barh(
            rows + _BAR_HEIGHT / 2,
            result.first_order[order],
            height=_BAR_HEIGHT,
            xerr=result.first_order_error[order],
        )
        total_order_bars = ax.barh(
            rows - _BAR_HEIGHT / 2,
            result.total_order[order],
            height=_BAR_HEIGHT,
            xerr=result.total_order_error[order],
        )
        label_ticks(ax.yaxis, [result.names[index] for index in order])
        label_axes(ax, x="share of the variance")
        add_legend(ax, [first_order_bars, total_order_bars], ["alone", "with interactions"])
