"""The display of Sobol indices."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from ..analysis import SobolIndices, sobol_indices
from ._base import Display, label, legend, ticks


@dataclass(eq=False)
class SobolDisplay(Display):
    """First-order and total Sobol indices, with their Monte Carlo errors.

    Parameters
    ----------
    result : SobolIndices
        From `sobol_indices`.
    along_t : bool, default=False
        Whether to draw a curve's total indices against t.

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

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, along_t: bool = False, ax: Any = None, **options: Any
    ) -> Self:
        """Compute the indices, passing on `options`, and plot them."""
        return cls(sobol_indices(estimator, **options), along_t).plot(ax)

    def _draw(self, axes: Array) -> None:
        ax, result = axes.item(), self.result
        if self.along_t and result.t is not None and result.total_order_along_t is not None:
            order = np.argsort(result.t)
            legend(ax, ax.plot(result.t[order], result.total_order_along_t.T[order]), result.names)
            label(ax, "t", "total share of the variance")
            return
        order, rows = np.argsort(result.total_order), np.arange(len(result.names))
        bars = [
            ax.barh(
                rows + 0.2, result.first_order[order], 0.4, xerr=result.first_order_error[order]
            ),
            ax.barh(
                rows - 0.2, result.total_order[order], 0.4, xerr=result.total_order_error[order]
            ),
        ]
        ticks(ax.yaxis, [result.names[index] for index in order])
        label(ax, "share of the variance")
        legend(ax, bars, ["alone", "with interactions"])
