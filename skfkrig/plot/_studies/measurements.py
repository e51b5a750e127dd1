"""The display of a calibrated prediction against the measurements."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.inflation import normal_width
from ..._inputs.checks import check_number
from ..._inputs.tables import missing
from ..._inputs.tables.times import as_times, clock_of
from ...analysis import CalibratedInputs, calibrate
from .._base import (
    PLAIN_TEXT,
    Display,
    add_legend,
    as_texts,
    grid_for,
    is_numeric,
    label_axes,
    label_ticks,
    name_of_band,
    row_numbers,
    spread_positions,
    wrapped,
)
from .._ends import EndMarks, draw_curve
from .._maps import colour_scale, draw_field, is_field, signed_scale
from .._scales import points_on_axis, scale_outputs, scale_t

_MOST_CURVES = 12  # conditions that are shown by default, a panel each
_MOST_FIELDS = 4  # the same, with a row of panels each
_MOST_SENSORS = 100  # a field with no more points is drawn as dots: shading would invent values
_LEAST_POINTS = 60  # along a line: with fewer its corners show
_TITLE_WIDTH = 30  # the characters that fit above a small panel
_LEAST_STDS = 3  # on the scale of a field's errors, so that errors of the usual size look pale


class _Panel(NamedTuple):
    """Measurements at x, and the prediction on a grid that holds those x."""

    x: Array
    observed: Array
    observed_std: Array
    grid: Array
    mean: Array
    std: Array
    end: EndMarks | None = None  # of one curve


@dataclass(eq=False)
class MeasurementsDisplay(Display):
    """The calibrated prediction of the real system, with its band, against the measurements.

    Separate outputs have a panel each, against the condition that varies or else the row. Curves
    have a panel for each row of the measurements. The band leaves out a measurement's noise, which
    its own bar shows. Fields have a row of maps, whose last is the error over the std of both.
    A curve that ends at an event stops at its predicted end, where a bar shows that end's interval.

    Parameters
    ----------
    result : CalibratedInputs
        From `calibrate`.
    rows : sequence of int, default=None
        The rows of the measurements to show. By default all, up to 12 curves or 4 fields.
    level : float, default=0.95
        The probability of the band and the bars, which are normal.
    xscale, yscale : {"auto", "linear", "log"}, default="auto"
        "auto" takes a log axis for positive values that span decades.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging, plot
    >>> X = np.random.default_rng(0).random((15, 2))
    >>> model = Kriging().fit(X, np.exp(X[:, 0] * X[:, 1]))
    >>> plot.MeasurementsDisplay.from_estimator(
    ...     model, [1.35, 1.72], ["x1"], conditions={"x0": [0.5, 0.9]}, noise_std=0.02
    ... ).ax_.get_xlabel()
    'x0'
    """

    result: CalibratedInputs
    rows: Any = None
    level: float = 0.95
    xscale: str = "auto"
    yscale: str = "auto"

    @classmethod
    def from_result(
        cls,
        result: CalibratedInputs,
        *,
        rows: Any = None,
        level: float = 0.95,
        xscale: str = "auto",
        yscale: str = "auto",
        ax: Any = None,
    ) -> Self:
        """Plot a result of `calibrate`."""
        if not isinstance(result, CalibratedInputs):
            raise TypeError(f"result must come from calibrate; got {type(result).__name__}.")
        return cls(result, rows, level, xscale, yscale).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        observed: Any,
        unknown: Any,
        *,
        rows: Any = None,
        level: float = 0.95,
        xscale: str = "auto",
        yscale: str = "auto",
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Calibrate the `unknown` inputs to `observed`, passing on `options`, and plot the fit."""
        result = calibrate(estimator, observed, unknown, **options)
        return cls(result, rows, level, xscale, yscale).plot(ax)

    def _shown_rows(self) -> Array:
        observed, t = self.result.observed, self.result.t
        if self.rows is not None:
            return row_numbers(self.rows, len(observed), "rows")
        rows = np.flatnonzero(~np.isnan(observed).reshape(len(observed), -1).all(axis=1))
        if t is None:
            return rows
        return rows[spread_positions(len(rows), _MOST_FIELDS if is_field(t) else _MOST_CURVES)]

    def _measured_outputs(self) -> Array:
        observed = self.result.observed
        return np.flatnonzero(~np.isnan(observed.reshape(len(observed), -1)).all(axis=0))

    def _shape(self) -> tuple[int, int]:
        check_number(self.level, "level", 0, 1, open_ended=True)
        n_rows = len(self._shown_rows())
        if is_field(self.result.t):
            return n_rows, 3
        return grid_for(len(self._measured_outputs()) if self.result.t is None else n_rows)

    def _draw(self, axes: Array) -> None:
        rows, t = self._shown_rows(), self.result.t
        if t is None:
            self._draw_outputs(axes, rows)
        elif is_field(t):
            self._draw_fields(axes, rows, t)
        else:
            self._draw_curves(axes, rows, t)

    def _conditions(self, rows: Array) -> dict[str, Array] | None:
        """Return some rows' conditions, as `predict` takes them."""
        return {name: column[rows] for name, column in self.result.conditions.items()} or None

    def _varying(self) -> dict[str, Array]:
        """Return the conditions that differ between the rows."""
        conditions = self.result.conditions.items()
        return {name: column for name, column in conditions if len(set(map(str, column))) > 1}

    def _title(self, row: int) -> str:
        """Name a row by the conditions that it has, and that vary."""
        varying = self._varying().items()
        own = {name: column[row] for name, column in varying if not missing(column)[row]}
        if own or len(self.result.observed) == 1:
            return wrapped(own, _TITLE_WIDTH)
        return f"row {row}"

    def _predict(self, rows: Array, t: Array | None = None) -> tuple[Array, Array]:
        """Return the mean and the std at some rows."""
        conditions = self._conditions(rows)
        mean, std = self.result.predict(conditions, return_std=True, t=t)
        return (mean, std) if conditions else (mean[rows], std[rows])

    def _draw_outputs(self, axes: Array, rows: Array) -> None:
        """Draw each output against the one condition that varies, or else against the row."""
        result, varying = self.result, self._varying()
        name, column = next(iter(varying.items())) if len(varying) == 1 else ("row", None)
        clock = None if column is None else clock_of(column, name)
        if column is not None and clock is not None:
            column = clock.counts(column)
        is_line = column is not None and is_numeric(column) and np.ptp(column[rows]) > 0
        labels = None
        if column is not None and is_line:
            finer = _finer(column[rows])
            conditions = (self._conditions(rows[:1]) or {}) | {name: as_times(finer, clock)}
            mean, std = result.predict(conditions, return_std=True)
            grid, _ = points_on_axis(finer, clock, name)
            x, name = points_on_axis(column[rows], clock, name)
        else:
            x = grid = rows
            if column is not None:
                labels, x = _places_of_labels(varying[name][rows])
            mean, std = self._predict(rows)

        measured = result.observed[rows], result.observed_std[rows]
        observed, observed_std, mean, std = (
            part.reshape(len(part), -1).T for part in (*measured, mean, std)
        )
        outputs = self._measured_outputs()
        for ax, k in zip(axes.flat, outputs, strict=False):
            panel = _Panel(x, observed[k], observed_std[k], grid if is_line else x, mean[k], std[k])
            self._draw_panel(ax, panel, is_line, has_legend=k == outputs[0])
            label_axes(ax, x=name, y=result.output_names[k])
            if labels is not None:
                label_ticks(ax.xaxis, labels)
            elif not is_line:
                ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        for ax in axes.flat[len(outputs) :]:
            ax.set_visible(False)

    def _draw_curves(self, axes: Array, rows: Array, t: Array) -> None:
        """Draw each row's curve against t."""
        clock = clock_of(t, "t")
        points = t if clock is None else clock.counts(t)
        finer, ends = _finer(points), self.result.fitted_ends
        if ends is not None:
            ends = ends.take(rows)
            # A record may stop at its event, and then the predicted end may lie just beyond it.
            has_ended = np.array(self.result.ends)[rows] == "event"
            finer = np.union1d(finer, ends.at(normal_width(self.level))[has_ended])
        mean, std = self._predict(rows, as_times(finer, clock))
        x, name = points_on_axis(points, clock, "t")
        grid, _ = points_on_axis(finer, clock, "t")
        for index, (ax, row) in enumerate(zip(axes.flat, rows, strict=False)):
            measured = self.result.observed[row], self.result.observed_std[row]
            end = None if ends is None else EndMarks(ends.take([index]), finer, clock, self.level)
            panel = _Panel(x, *measured, grid, mean[index], std[index], end)
            self._draw_panel(ax, panel, is_line=len(grid) > 1, has_legend=index == 0)
            ax.set_title(self._title(row), fontsize="medium", **PLAIN_TEXT)
            label_axes(ax, x=name)
        for ax in axes[:, 0]:
            label_axes(ax, y="output")
        for ax in axes.flat[len(rows) :]:
            ax.set_visible(False)

    def _draw_panel(self, ax: Any, panel: _Panel, is_line: bool, has_legend: bool) -> None:
        """Draw the prediction as a line in a band, or as marks in broad bars; then the dots."""
        z = normal_width(self.level)
        ends = panel.mean - z * panel.std, panel.mean + z * panel.std
        bar: dict[str, Any] = {}
        if is_line:
            curves = np.array([panel.mean, *ends])
            prediction, band, bar = draw_curve(ax, panel.grid, curves, panel.end, 0, "C0", 0.3)
        else:
            (prediction,) = ax.plot(panel.grid, panel.mean, "_", color="C0", markersize=12)
            band = ax.vlines(panel.grid, *ends, color="C0", alpha=0.3, linewidth=8)
            ax.margins(x=0.5 / len(np.unique(panel.x)))  # room for a bar at each end

        is_measured = ~np.isnan(panel.observed)
        x, observed, std = (part[is_measured] for part in panel[:3])
        ax.vlines(x, observed - z * std, observed + z * std, color="0.55", linewidth=0.7)
        (dots,) = ax.plot(x, observed, ".", color="0.1", markersize=4)
        if is_line:
            scale_t(ax, panel.x, self.xscale)
        scale_outputs(ax, observed, self.yscale)
        if has_legend:
            names = ["prediction", name_of_band(self.level), "measured", *bar]
            add_legend(ax, [prediction, band, dots, *bar.values()], names)

    def _draw_fields(self, axes: Array, rows: Array, t: Array) -> None:
        """Draw each row's prediction, its measurements, and their difference in stds."""
        observed = self.result.observed[rows]
        mean, std = self._predict(rows)
        spread = np.hypot(std, self.result.observed_std[rows])
        errors = (mean - observed) / np.where(spread > 0, spread, np.nan)
        values = {"norm": colour_scale(np.array([mean, observed])), "cmap": "viridis"}
        signed = {"norm": signed_scale(np.append(errors, _LEAST_STDS)), "cmap": "RdBu_r"}
        are_few = observed[0].size <= _MOST_SENSORS
        for index, (left, middle, right) in enumerate(axes):
            title = f"{self._title(rows[index])}\nprediction".strip()
            is_sparse = are_few or np.isnan(observed[index]).sum() > np.isnan(mean[index]).sum()
            draw_field(left, t, mean[index], title, as_dots=are_few, **values)
            draw_field(middle, t, observed[index], "measured", as_dots=is_sparse, **values)
            title = "(prediction - measured) / std"
            draw_field(right, t, errors[index], title, as_dots=is_sparse, **signed)


def _finer(points: Array) -> Array:
    """Return the distinct points in order, with each gap evenly divided if they are few."""
    points = np.unique(points)
    n_gaps = len(points) - 1
    if n_gaps == 0:
        return points
    n_parts = int(np.ceil((_LEAST_POINTS - 1) / n_gaps))
    return np.interp(np.arange(n_gaps * n_parts + 1) / n_parts, np.arange(len(points)), points)


def _places_of_labels(column: Array) -> tuple[list[str], Array]:
    """Return a column's distinct values as texts, and each row's position among them."""
    texts = as_texts(column)
    labels = list(dict.fromkeys(texts))
    return labels, np.array([labels.index(text) for text in texts])
