"""The display of how well a model predicts the runs that it leaves out."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._core.linalg import Array
from ._base import Display, add_legend, fitted_final, label_axes, output_name, plotting_positions

_MAX_POINTS = 5000  # more only hide each other, so a random sample is drawn
_MAX_POINTS_WITH_BARS = 300  # beyond this the bars merge, so small bare points are drawn
_MAX_NUMBERED = 10  # suspect runs: more numbers would cover each other
_STDS_PER_BAR = 1.96  # either side, for a normal 95% interval


@dataclass(eq=False)
class LeaveOneOutDisplay(Display):
    """Left-out predictions against the runs, and their standardised errors against a normal.

    Parameters
    ----------
    observed, predicted, std : ndarray of shape (n_runs,) or (n_runs, n_points)
        The outputs, and the results of ``loo_predict(return_std=True)``.
    name : str, default="output"
        The output's name.
    suspects : tuple of int, default=()
        The rows to ring and number. `from_estimator` takes the estimator's ``suspect_runs_``.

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
    suspects: tuple[int, ...] = ()

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot any fitted estimator or Pipeline."""
        final = fitted_final(estimator, attribute="loo_rmse_", kind="skfkrig estimator")
        predicted, std = final.loo_predict(return_std=True)
        suspects = tuple(getattr(final, "suspect_runs_", ()))
        return cls(final.y_train_, predicted, std, output_name(final), suspects).plot(ax)

    def _shape(self) -> tuple[int, int]:
        return 1, 2

    def _draw(self, axes: Array) -> None:
        prediction_ax, quantile_ax = axes[0]
        uncertain = np.flatnonzero(self.std > 0)  # the others have no standardised error
        shown = np.random.default_rng(0).permutation(uncertain)[:_MAX_POINTS]
        observed = self.observed.ravel()[shown]
        predicted = self.predicted.ravel()[shown]
        std = self.std.ravel()[shown]

        has_bars = len(shown) <= _MAX_POINTS_WITH_BARS
        bars = _STDS_PER_BAR * std if has_bars else None
        marker_size = 4 if has_bars else 1.5
        prediction_ax.errorbar(
            observed, predicted, yerr=bars, fmt="o", markersize=marker_size, linewidth=0.7
        )
        if self.suspects:
            self._ring_suspects(prediction_ax)
        _draw_diagonal(prediction_ax, through=float(np.nanmean(self.observed)))
        label_axes(prediction_ax, x=self.name, y="left-out prediction")
        errors = (self.observed - self.predicted).ravel()  # of all runs, not only those shown
        prediction_ax.set_title(f"RMSE {np.sqrt(np.nanmean(errors**2)):.3g}", fontsize="medium")

        standardised_errors = np.sort((observed - predicted) / std)
        normal_quantiles = ndtri(plotting_positions(len(shown)))
        quantile_ax.plot(normal_quantiles, standardised_errors, "o", markersize=marker_size)
        _draw_diagonal(quantile_ax, through=0)
        label_axes(quantile_ax, x="normal quantile", y="error / std")

    def _ring_suspects(self, ax: Any) -> None:
        """Ring each suspect run at its largest error, whether or not the sample holds it."""
        runs = list(self.suspects)
        observed = self.observed[runs].reshape(len(runs), -1)
        predicted = self.predicted[runs].reshape(len(runs), -1)
        worst = np.arange(len(runs)), np.nan_to_num(np.abs(observed - predicted)).argmax(axis=1)
        x, y = observed[worst], predicted[worst]
        (rings,) = ax.plot(x, y, "o", color="C3", markerfacecolor="none", markersize=9)
        if len(runs) <= _MAX_NUMBERED:
            for run, place in zip(runs, zip(x, y, strict=True), strict=True):
                ax.annotate(str(run), place, (-6, 6), textcoords="offset points", ha="right")
        add_legend(ax, [rings], ["suspect run"], loc="upper left")


def _draw_diagonal(ax: Any, through: float) -> None:
    """Draw y = x. The axes grow to hold the point `through`, so it should lie among the data."""
    ax.axline((through, through), slope=1, color="0.5", linewidth=0.8)
