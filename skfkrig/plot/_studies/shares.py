"""The displays of the inputs' shares of the variance: Sobol indices and Shapley effects."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ...analysis import ShapleyEffects, SobolIndices, shapley_effects, sobol_indices
from .._base import Display, add_legend, grid_for, label_axes, label_ticks
from .._maps import draw_fields, is_field
from .._outputs import plot_along

_BARS_HEIGHT = 0.8  # an input's bars leave a gap before the next, one unit away


class _SharesDisplay(Display):
    """Bars for each input, or else its share at each point."""

    result: SobolIndices | ShapleyEffects
    along_t: bool
    xscale: str
    _share_name = "share"  # of what is drawn along t

    def _bars(self) -> dict[str, tuple[Array, Array]]:
        """Return the lengths and the errors of each kind of bar, by its name."""
        raise NotImplementedError

    def _shares_along_t(self) -> Array | None:
        """Return the (inputs, points) shares, if there are several points."""
        raise NotImplementedError

    def _shape(self) -> tuple[int, int]:
        has_maps = self.along_t and is_field(self.result.t)
        return grid_for(len(self.result.names) if has_maps else 1)

    def _draw(self, axes: Array) -> None:
        t, shares = self.result.t, self._shares_along_t()
        if not self.along_t or t is None or shares is None:
            self._draw_bars(axes.item())
        elif is_field(t):
            titles = [f"{self._share_name} of {name}" for name in self.result.names]
            draw_fields(axes, t, dict(zip(titles, shares, strict=True)), vmin=0, vmax=1)
        else:
            self._draw_along_t(axes.item(), t, shares)

    def _draw_along_t(self, ax: Any, t: Array, shares: Array) -> None:
        """Draw each input's shares: a line along t, or a point for each separate output."""
        shares = np.where(shares.any(axis=0), shares, np.nan)  # a constant point has none
        lines = plot_along(ax, t, self.result.output_names, shares, self.xscale)
        add_legend(ax, lines, self.result.names)
        label_axes(ax, y=f"{self._share_name} of the variance")

    def _draw_bars(self, ax: Any) -> None:
        """Draw each input's bars, with the input whose last bar is longest at the top."""
        bars = self._bars()
        last_lengths, _ = list(bars.values())[-1]
        order = np.argsort(last_lengths)
        height = _BARS_HEIGHT / len(bars)
        top_rows = np.arange(len(order)) + (_BARS_HEIGHT - height) / 2
        drawn = [
            ax.barh(top_rows - number * height, lengths[order], height=height, xerr=errors[order])
            for number, (lengths, errors) in enumerate(bars.values())
        ]
        label_ticks(ax.yaxis, [self.result.names[index] for index in order])
        label_axes(ax, x="share of the variance")
        if len(bars) > 1:
            add_legend(ax, drawn, list(bars))


@dataclass(eq=False)
class SobolDisplay(_SharesDisplay):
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
    _share_name = "total share"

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

    def _bars(self) -> dict[str, tuple[Array, Array]]:
        return {
            "alone": (self.result.first_order, self.result.first_order_error),
            "with interactions": (self.result.total_order, self.result.total_order_error),
        }

    def _shares_along_t(self) -> Array | None:
        return self.result.total_order_along_t


@dataclass(eq=False)
class ShapleyDisplay(_SharesDisplay):
    """Shapley effects, with their standard errors.

    Parameters
    ----------
    result : ShapleyEffects
        From `shapley_effects`.
    along_t : bool, default=False
        Whether to draw a curve's effects against t, or a field's as a map for each input.
        Separate outputs get points above their names.
    xscale : {"auto", "linear", "log"}, default="auto"
        The axis along t. "auto" takes the log where t spans decades.

    Examples
    --------
    >>> from skfkrig import Kriging, plot
    >>> from skfkrig.datasets import load_engine_sealing
    >>> model = Kriging().fit(*load_engine_sealing(return_X_y=True))
    >>> plot.ShapleyDisplay.from_estimator(model, n_samples=256).ax_.get_xlabel()
    'share of the variance'
    """

    result: ShapleyEffects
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
        """Compute the effects, passing on `options`, and plot them."""
        return cls(shapley_effects(estimator, **options), along_t, xscale).plot(ax)

    def _bars(self) -> dict[str, tuple[Array, Array]]:
        return {"effect": (self.result.effects, self.result.errors)}

    def _shares_along_t(self) -> Array | None:
        return self.result.effects_along_t
