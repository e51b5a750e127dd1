"""The display of how well a model predicts the runs that it leaves out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from ..._core.linalg import Array
from ..._estimators.base.access import Outputs, best_level_rows
from .._base import (
    PLAIN_TEXT,
    add_legend,
    fitted_final,
    label_axes,
    limit_ticks,
    only_rows,
    output_name,
    plotting_positions,
)
from .._outputs import MAX_POINTS, MAX_POINTS_WITH_BARS, PairedDisplay

_MAX_NUMBERED = 10  # suspect runs: more numbers would cover each other
_STDS_PER_BAR = 1.96  # either side, for a normal 95% interval


@dataclass(eq=False)
class LeaveOneOutDisplay(PairedDisplay):
    """Left-out predictions against the runs, and their standardised errors against a normal.

    Each of up to eight separate outputs has its own two panels. ``ax_`` always has the shape
    (1, 2), and holds the first two; ``figure_.axes`` holds them all.

    Parameters
    ----------
    observed, predicted, std : ndarray of shape (n_runs,) or (n_runs, n_points)
        The outputs, and the results of ``loo_predict(return_std=True)``.
    name : str, default="output"
        The output's name.
    suspects : tuple of int, default=()
        The rows to ring and number. `from_estimator` takes the estimator's ``suspect_runs_``.
    output_names : sequence of str, default=()
        The names of separate outputs, to draw them apart. `from_estimator` takes the estimator's.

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
    output_names: Sequence[str] = ()

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot any fitted estimator or Pipeline; with levels of fidelity, the runs at the best."""
        final = fitted_final(estimator, attribute="loo_rmse_", kind="skfkrig estimator")
        predicted, std = final.loo_predict(return_std=True)
        is_shown = best_level_rows(final)
        observed, predicted, std = (
            only_rows(part, is_shown) for part in (final.y_train_, predicted, std)
        )
        suspects = tuple(row for row in getattr(final, "suspect_runs_", ()) if is_shown[row])
        names = Outputs.of(final).separate_names
        return cls(observed, predicted, std, output_name(final), suspects, names).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure, and return the display.

        Give two axes for each separate output to draw them apart. Given two in all, or one to
        divide, the outputs share two panels.
        """
        super().plot(ax)
        self.ax_ = self.ax_[:1, :2]  # programs unpack two axes, however many outputs there are
        return self

    def _names(self) -> Sequence[str]:
        return self.output_names

    def _outputs_shape(self) -> tuple[int, ...]:
        return self.observed.shape[1:]

    def _draw_together(self, prediction_ax: Any, quantile_ax: Any, /) -> None:
        _draw_runs(prediction_ax, quantile_ax, self)
        if len(self.output_names) > 1:  # which share no units, and so no RMSE
            prediction_ax.set_title(f"{len(self.output_names)} outputs", fontsize="medium")

    def _draw_output(self, prediction_ax: Any, quantile_ax: Any, index: int, /) -> None:
        name = str(self.output_names[index])
        parts = self.observed, self.predicted, self.std
        observed, predicted, std = (part[:, index] for part in parts)
        alone = LeaveOneOutDisplay(observed, predicted, std, name, self.suspects)
        _draw_runs(prediction_ax, quantile_ax, alone)
        limit_ticks(prediction_ax, "x")
        quantile_ax.set_title(name, fontsize="medium", **PLAIN_TEXT)


def _draw_runs(prediction_ax: Any, quantile_ax: Any, left_out: LeaveOneOutDisplay) -> None:
    """Draw the predictions against the runs, and the errors against a normal."""
    uncertain = np.flatnonzero(left_out.std > 0)  # the others have no standardised error
    shown = np.random.default_rng(0).permutation(uncertain)[:MAX_POINTS]
    observed = left_out.observed.ravel()[shown]
    predicted = left_out.predicted.ravel()[shown]
    std = left_out.std.ravel()[shown]

    has_bars = len(shown) <= MAX_POINTS_WITH_BARS
    bars = _STDS_PER_BAR * std if has_bars else None
    marker_size = 4 if has_bars else 1.5
    prediction_ax.errorbar(
        observed, predicted, yerr=bars, fmt="o", markersize=marker_size, linewidth=0.7
    )
    if left_out.suspects:
        _ring_suspects(prediction_ax, left_out)
    _draw_diagonal(prediction_ax, through=float(np.nanmean(left_out.observed)))
    label_axes(prediction_ax, x=left_out.name, y="left-out prediction")
    errors = (left_out.observed - left_out.predicted).ravel()  # of all runs, not only those shown
    prediction_ax.set_title(f"RMSE {np.sqrt(np.nanmean(errors**2)):.3g}", fontsize="medium")

    standardised_errors = np.sort((observed - predicted) / std)
    normal_quantiles = ndtri(plotting_positions(len(shown)))
    quantile_ax.plot(normal_quantiles, standardised_errors, "o", markersize=marker_size)
    _draw_diagonal(quantile_ax, through=0)
    label_axes(quantile_ax, x="normal quantile", y="error / std")


def _ring_suspects(ax: Any, left_out: LeaveOneOutDisplay) -> None:
    """Ring each suspect run at its largest error, whether or not the sample holds it."""
    runs = list(left_out.suspects)
    observed = left_out.observed[runs].reshape(len(runs), -1)
    predicted = left_out.predicted[runs].reshape(len(runs), -1)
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
