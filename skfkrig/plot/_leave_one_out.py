"""The display of how well a model predicts the runs that it leaves out."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._core.linalg import Array
from ._base import Display, final_with, label, output_name, plotting_positions


@dataclass(eq=False)
class LeaveOneOutDisplay(Display):
    """Left-out predictions against the runs, and their standardised errors against a normal.

    Parameters
    ----------
    observed, predicted, std : ndarray of shape (n_runs,) or (n_runs, n_points)
        The outputs, and the results of ``loo_predict(return_std=True)``.
    name : str, default="output"
        The output's name.

    Examples
    --------
    >>> from skfkrig import Kriging, plot
    >>> from skfkrig.datasets import load_engine_sealing
    >>> model = Kriging().fit(*load_engine_sealing(return_X_y=True))
    >>> plot.LeaveOneOutDisplay.from_estimator(model).ax_.shape
    (1, 2)
    """

    observed: Array
    predicted: Array
    std: Array
    name: str = "output"

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot any fitted estimator or Pipeline."""
        final = final_with(estimator, "loo_rmse_", "skfkrig estimator")
        predicted, std = final.loo_predict(return_std=True)
        return cls(final.y_train_, predicted, std, output_name(final)).plot(ax)

    def _shape(self) -> tuple[int, int]:
        return 1, 2

    def _draw(self, axes: Array) -> None:
        (left, right), shown = axes[0], np.flatnonzero(self.std > 0)
        shown = np.random.default_rng(0).permutation(shown)[:5000]  # more only hide each other
        observed, predicted, std = (
            v.ravel()[shown] for v in (self.observed, self.predicted, self.std)
        )
        size = 4 if len(shown) <= 300 else 1.5
        left.errorbar(
            observed, predicted, 1.96 * std if len(shown) <= 300 else None, fmt="o", ms=size, lw=0.7
        )
        right.plot(
            ndtri(plotting_positions(len(shown))),
            np.sort((observed - predicted) / std),
            "o",
            ms=size,
        )
        for ax, middle in [(left, np.nanmean(self.observed)), (right, 0)]:
            ax.axline((middle, middle), slope=1, color="0.5", lw=0.8)
        label(left, self.name, "left-out prediction")
        label(right, "normal quantile", "error / std")
