"""The displays of how well a model predicts the curves that it leaves out."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.linalg import Array
from ..._estimators.base.access import best_level_rows, ends_left_out, left_out_interval
from ..._inputs.checks import check_number
from .._base import Display, add_legend, grid_for, label_axes, name_of_band, only_rows, row_numbers
from .._ends import EndMarks, draw_curve
from .._scales import scale_for, scale_outputs, scale_t
from .curves import axis_of_t, end_marks, fitted_curve_model

_N_PANELS = 6  # runs shown by default: more are each too small to read
_ROUNDING = 1e-14  # of the largest output: by so much may the runs differ at a constant point


class _LeftOutCurves(NamedTuple):
    """The (runs, points) curves, and what the other runs say of each; NaN where they cannot."""

    observed: Array
    predicted: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, final: Any, level: float) -> "_LeftOutCurves":
        level = check_number(level, "level", 0, 1, open_ended=True)
        observed = final.y_train_
        parts = observed, final.loo_predict(), *left_out_interval(final, level)
        return cls(*(part.reshape(len(observed), -1) for part in parts))

    def at_best_level(self, final: Any) -> "_LeftOutCurves":
        """Return them with NaN for the runs at any cheaper levels of fidelity."""
        return _LeftOutCurves(*(only_rows(part, best_level_rows(final)) for part in self))


def _mean(values: Array, axis: int) -> Array:
    """Return the means of the values that are not NaN; NaN where there are none."""
    return np.ma.masked_invalid(values).mean(axis).filled(np.nan)


def _is_outside(observed: Array, lower: Array, upper: Array) -> Array:
    """Mask the values beyond their band by more than rounding."""
    slack = _ROUNDING * np.nanmax(np.abs(observed))
    return (observed < lower - slack) | (observed > upper + slack)


@dataclass(eq=False)
class LeftOutCurvesDisplay(Display):
    """Some runs' curves, a panel each, against the bands that the other runs give them.

    Parameters
    ----------
    t : ndarray of shape (n_points,)
        The grid.
    runs : ndarray of shape (n_shown,)
        The runs' row numbers.
    observed, predicted, band_lower, band_upper : ndarray of shape (n_shown, n_points)
        Their curves, left-out predictions and pointwise bands. Gaps stay open.
    xlabel, ylabel : str
        The names of t and of the output.
    xscale, yscale : {"auto", "linear", "log"}, default="auto"
        "auto" takes a log axis for positive values that span decades.
    band_name : str, default="band"
        What the legend calls the band.
    ends : object, default=None
        The predicted ends, which `from_estimator` gives if the curves end at an event. A curve and
        its band stop at the end, and a bar shows that end's interval.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import FunctionalKriging, plot
    >>> t, X = np.linspace(0, 1, 20), np.linspace(1, 3, 6)[:, None]
    >>> model = FunctionalKriging(t=t).fit(X, np.exp(-X * t))
    >>> plot.LeftOutCurvesDisplay.from_estimator(model, [0, 3]).ax_.shape
    (1, 2)
    """

    t: Array
    runs: Array
    observed: Array
    predicted: Array
    band_lower: Array
    band_upper: Array
    xlabel: str = "t"
    ylabel: str = "output"
    xscale: str = "auto"
    yscale: str = "auto"
    band_name: str = "band"
    ends: EndMarks | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        runs: Any = None,
        *,
        level: float = 0.95,
        xlabel: str | None = None,
        ylabel: str = "output",
        xscale: str = "auto",
        yscale: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Plot the runs with these row numbers; by default six, from the worst to the best."""
        final = fitted_curve_model(estimator)
        curves = _LeftOutCurves.of(final, level)
        shown = (
            _worst_to_best(curves.at_best_level(final))
            if runs is None
            else row_numbers(runs, len(curves.observed), "runs")
        )
        t, name_of_t = axis_of_t(final)
        observed, predicted, lower, upper = (part[shown] for part in curves)
        labels = xlabel or name_of_t, ylabel
        display = cls(t, shown, observed, predicted, lower, upper, *labels, xscale, yscale)
        display.band_name = name_of_band(level)
        if ends := ends_left_out(final):
            display.ends = end_marks(final, ends.take(shown), level)
        return display.plot(ax)

    def _shape(self) -> tuple[int, int]:
        return grid_for(len(self.runs))

    def _draw(self, axes: Array) -> None:
        yscale = scale_for(self.observed, self.yscale, "yscale")  # one for all the panels
        handles: dict[str, Any] = {}
        for index, ax in enumerate(axes.flat):
            ax.set_visible(index < len(self.runs))
            if index < len(self.runs):
                handles |= self._draw_run(ax, index)
                scale_t(ax, self.t, self.xscale)
                scale_outputs(ax, self.observed[index], yscale)
        for ax in axes[:, 0]:
            label_axes(ax, y=self.ylabel)
        add_legend(axes[0, 0], list(handles.values()), list(handles))

    def _draw_run(self, ax: Any, index: int) -> dict[str, Any]:
        """Draw one run, and return its artists by their names in the legend."""
        order = np.argsort(self.t)
        t = self.t[order]
        parts = self.observed, self.predicted, self.band_lower, self.band_upper
        observed, predicted, lower, upper = (part[index, order] for part in parts)
        # Where runs have their own grids, a run's points have no neighbours to be joined to.
        is_lone = np.isnan(np.roll(predicted, -1)) & np.isnan(np.roll(predicted, 1))
        is_lone &= ~np.isnan(predicted)

        if self.ends is not None:
            is_lone &= self.ends.ends.reach(self.ends.points[order])[index]

        curves = np.array([part[index] for part in parts[1:]])
        line, band, bar = draw_curve(ax, self.t, curves, self.ends, index, "C0", 0.25)
        handles = {"left out": line, self.band_name: band, **bar}
        ax.vlines(t[is_lone], lower[is_lone], upper[is_lone], color="C0", alpha=0.5, linewidth=2)
        (handles["run"],) = ax.plot(t, observed, ".", color="0.2", markersize=2.5)
        is_outside = _is_outside(observed, lower, upper)
        if is_outside.any():
            missed = t[is_outside], observed[is_outside]
            (handles["outside"],) = ax.plot(*missed, "s", color="C1", markersize=3)
        rmse = np.sqrt(_mean((observed - predicted)[None] ** 2, axis=1))[0]
        ax.set_title(f"row {self.runs[index]}, RMSE {rmse:.3g}", fontsize="medium")
        label_axes(ax, x=self.xlabel)
        return handles


def _worst_to_best(curves: _LeftOutCurves) -> Array:
    """Return a few runs, evenly spread over the ranks of their errors."""
    errors = _mean((curves.observed - curves.predicted) ** 2, axis=1)
    ranked = np.argsort(-errors, kind="stable")[: np.sum(~np.isnan(errors))]  # NaN sorts last
    if len(ranked) == 0:
        raise ValueError("No run can be predicted from the others. Add runs.")
    return ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), _N_PANELS)).round().astype(int)]


@dataclass(eq=False)
class CurveErrorDisplay(Display):
    """The left-out error along t beside the model's std, and the bands' coverage along t.

    Parameters
    ----------
    t : ndarray of shape (n_points,)
        The grid.
    rmse, std : ndarray of shape (n_points,)
        The root mean squares, over the runs, of the left-out errors and of their stds.
    spread : ndarray of shape (n_points,)
        The std of the runs themselves, which is the error of predicting their mean.
    coverage : ndarray of shape (n_points,)
        The share of the runs that lie in their left-out bands.
    level : float, default=0.95
        The share that the bands are meant to hold.
    xlabel, ylabel : str
        The names of t and of the output.
    xscale, yscale : {"auto", "linear", "log"}, default="auto"
        "auto" takes a log axis for positive values that span decades. `yscale` is for the errors.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import FunctionalKriging, plot
    >>> t, X = np.linspace(0, 1, 20), np.linspace(1, 3, 6)[:, None]
    >>> model = FunctionalKriging(t=t).fit(X, np.exp(-X * t))
    >>> plot.CurveErrorDisplay.from_estimator(model).rmse.shape
    (20,)
    """

    t: Array
    rmse: Array
    std: Array
    spread: Array
    coverage: Array
    level: float = 0.95
    xlabel: str = "t"
    ylabel: str = "output"
    xscale: str = "auto"
    yscale: str = "auto"

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        level: float = 0.95,
        xlabel: str | None = None,
        ylabel: str = "output",
        xscale: str = "auto",
        yscale: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Plot a curve model's leave-one-run-out errors."""
        final = fitted_curve_model(estimator)
        observed, predicted, lower, upper = _LeftOutCurves.of(final, level).at_best_level(final)
        errors = observed - predicted
        std = final.loo_predict(return_std=True)[1].reshape(errors.shape)
        is_inside = np.where(np.isnan(errors), np.nan, ~_is_outside(observed, lower, upper))
        spread = np.sqrt(_mean((observed - _mean(observed, axis=0)) ** 2, axis=0))
        spread[np.sum(~np.isnan(observed), axis=0) < 2] = np.nan
        t, name_of_t = axis_of_t(final)
        display = cls(
            t=t,
            rmse=np.sqrt(_mean(errors**2, axis=0)),
            std=np.sqrt(_mean(np.where(np.isnan(errors), np.nan, std**2), axis=0)),
            spread=spread,
            coverage=_mean(is_inside, axis=0),
            level=level,
            xlabel=xlabel or name_of_t,
            ylabel=ylabel,
            xscale=xscale,
            yscale=yscale,
        )
        return display.plot(ax)

    def _shape(self) -> tuple[int, int]:
        return 1, 2

    def _draw(self, axes: Array) -> None:
        error_ax, coverage_ax = axes[0]
        order = np.argsort(self.t)
        t = self.t[order]
        lines = [
            *error_ax.plot(t, self.rmse[order], color="C0"),
            *error_ax.plot(t, self.std[order], "--", color="C1"),
            *error_ax.plot(t, self.spread[order], color="0.6"),
        ]
        add_legend(
            error_ax, lines, ["left-out RMSE", "model's std", "std of the runs"], framealpha=0.5
        )
        label_axes(error_ax, x=self.xlabel, y=f"error in {self.ylabel}")
        has_error = (self.std > 0) & (self.spread > 0)  # a constant point has none
        scale_outputs(error_ax, np.r_[self.rmse[has_error], self.spread[has_error]], self.yscale)

        coverage_ax.plot(t, self.coverage[order], color="C0")
        coverage_ax.set_ylim(0, 1.05)
        coverage_ax.axhline(self.level, color="0.5", linewidth=0.8)
        label_axes(coverage_ax, x=self.xlabel, y=f"share in the {name_of_band(self.level)}")
        for ax in axes[0]:
            scale_t(ax, t, self.xscale)
