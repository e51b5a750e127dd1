"""The display of curves."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._estimators.base.access import ends_at, runs_of
from ..._estimators.base.ended_readout import Ends
from ..._inputs.pipelines import through, unwrap
from ..._inputs.tables import read_column
from ..._inputs.tables.times import clock_of
from ..._inputs.targets import as_floats
from .._base import Display, add_legend, fitted_final, label_axes, name_of_band
from .._ends import EndMarks, draw_curve
from .._maps import is_field
from .._scales import points_on_axis, scale_outputs, scale_t

_N_COLOURS = 10  # in matplotlib's default cycle
_MAX_NAMED_CURVES = 6  # more would fill the legend, so they share one entry


@dataclass(eq=False)
class CurveDisplay(Display):
    """Curves with their bands, observed values and specification limits.

    Parameters
    ----------
    t : ndarray of shape (n_points,)
        The grid.
    mean, band_lower, band_upper : ndarray of shape (n_curves, n_points)
        The curves and their bands.
    observed : ndarray of shape (n_curves, n_points), default=None
        Observed values. Gaps stay open.
    lower, upper : float or ndarray of shape (n_points,), default=None
        Specification limits; NaN where there is none.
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
    >>> plot.CurveDisplay.from_estimator(model, [[1.5], [2.5]], upper=0.9).mean.shape
    (2, 20)
    """

    t: Array
    mean: Array
    band_lower: Array
    band_upper: Array
    observed: Array | None = None
    lower: Any = None
    upper: Any = None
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
        X: Any,
        y: Any = None,
        *,
        level: float = 0.95,
        include_noise: bool = False,
        lower: Any = None,
        upper: Any = None,
        xlabel: str | None = None,
        ylabel: str = "output",
        xscale: str = "auto",
        yscale: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Plot a curve model's predictions at the rows of X, beside observed curves y if given."""
        final = fitted_curve_model(estimator)
        transformers, _ = unwrap(estimator)
        X = through(transformers, X)
        mean = final.predict(X)
        band_lower, band_upper = final.predict_interval(X, level, include_noise=include_noise)

        target = runs_of(final).target
        observed = None if y is None else as_floats(target.aligned(y))
        if observed is not None and observed.shape != mean.shape:
            raise ValueError(f"y has shape {observed.shape}, but the prediction has {mean.shape}.")

        t, name_of_t = axis_of_t(final, _name_of_t(y))
        n_curves = len(mean)
        display = cls(
            t=t,
            mean=mean.reshape(n_curves, -1),
            band_lower=band_lower.reshape(n_curves, -1),
            band_upper=band_upper.reshape(n_curves, -1),
            observed=observed,
            lower=lower,
            upper=upper,
            xlabel=xlabel or name_of_t,
            ylabel=ylabel,
            xscale=xscale,
            yscale=yscale,
            band_name=name_of_band(level),
            ends=end_marks(final, ends_at(final, X), level),
        )
        return display.plot(ax)

    @classmethod
    def from_propagation(
        cls,
        result: Any,
        t: Any = None,
        *,
        lower: Any = None,
        upper: Any = None,
        xlabel: str = "t",
        ylabel: str = "output",
        xscale: str = "auto",
        yscale: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Plot the mean and the outer quantiles from ``propagate`` or ``propagate_uncertainty``."""
        if np.ndim(result.mean) > 1:
            raise TypeError("This plot needs a result for curves. For fields, use FieldDisplay.")
        mean = np.atleast_2d(result.mean)
        if t is None:
            t = np.arange(mean.size)
        elif clock := clock_of(read_column(t), "t"):
            t, xlabel = points_on_axis(clock.counts(read_column(t)), clock, xlabel)
        display = cls(
            t=np.asarray(t),
            mean=mean,
            band_lower=np.atleast_2d(result.lower),
            band_upper=np.atleast_2d(result.upper),
            lower=lower,
            upper=upper,
            xlabel=xlabel,
            ylabel=ylabel,
            xscale=xscale,
            yscale=yscale,
        )
        if hasattr(result, "probabilities"):
            display.band_name = name_of_band(np.ptp(result.probabilities))
        return display.plot(ax)

    def _draw(self, axes: Array) -> None:
        ax = axes.item()
        order = np.argsort(self.t)
        t = self.t[order]
        name_each_curve = 1 < len(self.mean) <= _MAX_NAMED_CURVES
        # The legend shows the first artist of each name, and the curves before the rest.
        curve_handles: dict[str, Any] = {}
        other_handles: dict[str, Any] = {}

        curves = zip(self.mean, self.band_lower, self.band_upper, strict=True)
        for index, parts in enumerate(curves):
            colour = f"C{index % _N_COLOURS}"
            name = f"row {index}" if name_each_curve else "prediction"
            line, band, bar = draw_curve(
                ax, self.t, np.array(parts), self.ends, index, colour, 0.25
            )
            curve_handles.setdefault(name, line)
            for name, handle in {self.band_name: band, **bar}.items():
                other_handles.setdefault(name, handle)
            if self.observed is not None:
                observed = self.observed.reshape(self.mean.shape)[index]
                (dots,) = ax.plot(t, observed[order], ".", color=colour, markersize=4)
                other_handles.setdefault("observed", dots)

        for limit in (self.lower, self.upper):
            if limit is not None:
                values = np.broadcast_to(np.array(limit, dtype=float), len(t))
                # The marker shows a limit at a lone point, which makes no line.
                (line,) = ax.plot(t, values[order], "k--", linewidth=1, marker="_", markersize=3)
                other_handles.setdefault("limit", line)

        label_axes(ax, x=self.xlabel, y=self.ylabel)
        scale_t(ax, t, self.xscale)
        scale_outputs(ax, self.mean if self.observed is None else self.observed, self.yscale)
        handles = curve_handles | other_handles
        add_legend(ax, list(handles.values()), list(handles))


def fitted_curve_model(estimator: Any) -> Any:
    """Return a fitted model of curves, which may be a Pipeline's last step."""
    final = fitted_final(estimator, attribute="t_", kind="curve model")
    if is_field(final.t_):
        raise TypeError("This plot needs a model of curves. For fields, use FieldDisplay.")
    return final


def axis_of_t(final: Any, name: str = "t") -> tuple[Array, str]:
    """Return a model's grid as matplotlib can draw it, and the name of its axis."""
    grid = runs_of(final).target.grid
    assert grid is not None
    return points_on_axis(*grid, name)


def end_marks(final: Any, ends: Ends | None, level: float) -> EndMarks | None:
    """Return any ends, on a model's grid."""
    grid = runs_of(final).target.grid
    assert grid is not None
    return None if ends is None else EndMarks(ends, *grid, level)


def _name_of_t(y: Any) -> str:
    """Return the name of a DataFrame's column index, or else "t"."""
    columns = getattr(y, "columns", None)
    return getattr(columns, "name", None) or "t"
