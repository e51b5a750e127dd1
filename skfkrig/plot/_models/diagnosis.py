"""The display of how well a model, or its refits, predict the runs that they never saw."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import as_percent
from ...analysis import Diagnosis, diagnose
from ...analysis._diagnosis.result import has_separate_outputs
from .._base import PLAIN_TEXT, add_legend, fitted_final, label_axes, output_name
from .._outputs import MAX_POINTS, MAX_POINTS_WITH_BARS, PairedDisplay

_MOST_TICKS = 5  # along the outputs, whose labels can be long
_ROUNDING = 1e-12  # a miss below this share of an output's size counts as none


@dataclass(eq=False)
class DiagnosisDisplay(PairedDisplay):
    """Predictions of held-out or fresh runs, and their errors by row, with 95% intervals.

    Outputs outside their intervals have another colour, and suspect runs are ringed. Each of up
    to eight separate outputs has its own two panels, with its own error and coverage. Outputs
    that share two panels are each drawn in their own stds.

    Parameters
    ----------
    diagnosis : Diagnosis
        The result of `skfkrig.analysis.diagnose`.
    name : str, default="output"
        The output's name.

    Examples
    --------
    >>> import numpy as np
    >>> from skfkrig import Kriging, plot
    >>> X = np.linspace(0, 1, 8)[:, None]
    >>> model = Kriging().fit(X, np.sin(5 * X[:, 0]))
    >>> plot.DiagnosisDisplay.from_estimator(model, cv=4).ax_.shape
    (1, 2)
    """

    diagnosis: Diagnosis
    name: str = "output"

    @classmethod
    def from_estimator(
        cls, estimator: Any, cv: Any = None, *, test: Any = None, ax: Any = None
    ) -> Self:
        """Diagnose and plot a fitted estimator or Pipeline. `cv` and `test` go to `diagnose`."""
        final = fitted_final(estimator, attribute="loo_rmse_", kind="skfkrig estimator")
        return cls(diagnose(estimator, cv, test=test), output_name(final)).plot(ax)

    def _names(self) -> Sequence[str]:
        return self.diagnosis.output_names

    def _outputs_shape(self) -> tuple[int, ...]:
        return self.diagnosis.observed.shape[1:]

    def _draw_together(self, prediction_ax: Any, error_ax: Any, /) -> None:
        found = self.diagnosis
        if has_separate_outputs(found):
            _draw_tests(prediction_ax, error_ax, _in_stds(found), "each output, in its stds")
            title = f"mean R² {found.r2:.3f} over {found.observed.shape[1]} outputs"
        else:
            _draw_tests(prediction_ax, error_ax, found, self.name)
            title = f"{_error_text(found)}, R² {found.r2:.3f}"
        prediction_ax.set_title(title, fontsize="medium")

    def _draw_output(self, prediction_ax: Any, error_ax: Any, index: int, /) -> None:
        name = str(self.diagnosis.output_names[index])
        if np.isnan(self.diagnosis.observed[:, index]).all():
            prediction_ax.set_title(f"{name} was not tested", fontsize="medium", **PLAIN_TEXT)
            return
        found = of_output(self.diagnosis, index)
        _draw_tests(prediction_ax, error_ax, found, name)
        prediction_ax.set_title(_error_text(found), fontsize="medium")
        label_axes(error_ax, y=f"{name}\nprediction - run")


def _error_text(found: Diagnosis) -> str:
    return f"{'test' if found.on_fresh_runs else 'held-out'} RMSE {found.held_out_rmse:.3g}"


def _in_stds(found: Diagnosis) -> Diagnosis:
    """Return the tests with each output centred and scaled, so that none hides the others."""
    seen = np.ma.masked_invalid(found.observed)
    centre, stds = seen.mean(axis=0).filled(0), seen.std(axis=0).filled(0)
    scale = np.where(stds > _ROUNDING * np.abs(centre), stds, np.where(centre, np.abs(centre), 1))
    parts = found.observed, found.predicted, found.lower, found.upper
    observed, predicted, lower, upper = ((part - centre) / scale for part in parts)
    return replace(found, observed=observed, predicted=predicted, lower=lower, upper=upper)


def of_output(found: Diagnosis, index: int) -> Diagnosis:
    """Return the tests of one output, with their own held-out error and coverage."""
    is_tested = ~np.isnan(found.observed[:, index])
    parts = found.observed, found.predicted, found.lower, found.upper
    observed, predicted, lower, upper = (part[is_tested, index] for part in parts)
    # A constant output's intervals have no width, so rounding alone could miss them.
    is_exact = np.isclose(predicted, observed, rtol=_ROUNDING, atol=0)
    lower = np.where(is_exact, np.minimum(lower, observed), lower)
    upper = np.where(is_exact, np.maximum(upper, observed), upper)
    return replace(
        found,
        held_out_rmse=float(np.sqrt(np.mean((predicted - observed) ** 2))),
        coverage=float(np.mean((lower <= observed) & (observed <= upper))),
        output_names=(),
        by_output={},
        rows=found.rows[is_tested],
        observed=observed,
        predicted=predicted,
        lower=lower,
        upper=upper,
    )


def _draw_tests(prediction_ax: Any, error_ax: Any, found: Diagnosis, name: str) -> None:
    """Draw the predictions against the runs, and the errors by row under their coverage."""
    rows, observed, predicted, lower, upper = _shown_cells(found)
    is_missed = (observed < lower) | (observed > upper)
    is_suspect = np.isin(rows, found.suspect_runs) & (
        not found.on_fresh_runs
    )  # those are the fit's

    _draw_points(prediction_ax, observed, (lower, predicted, upper), is_missed, is_suspect)
    middle = float(np.mean(observed))  # the axes grow to hold this point
    prediction_ax.axline((middle, middle), slope=1, color="0.5", linewidth=0.8)
    prediction_ax.locator_params(axis="x", nbins=_MOST_TICKS)
    label_axes(
        prediction_ax, x=name, y="prediction" if found.on_fresh_runs else "held-out prediction"
    )

    errors = lower - observed, predicted - observed, upper - observed
    marks = _draw_points(error_ax, rows, errors, is_missed, is_suspect)
    error_ax.axhline(0, color="0.5", linewidth=0.8)
    error_ax.xaxis.get_major_locator().set_params(integer=True)
    label_axes(error_ax, x="row of test" if found.on_fresh_runs else "row", y="prediction - run")
    error_ax.set_title(f"{as_percent(found.coverage)} in the 95% intervals", fontsize="medium")
    if marks:
        add_legend(prediction_ax, list(marks.values()), list(marks))


def _shown_cells(found: Diagnosis) -> list[Array]:
    """Return the row, output, prediction and limits of each observed cell, or of a sample."""
    n_outputs = found.observed.size // len(found.rows)
    rows = np.repeat(found.rows, n_outputs)
    cells = np.flatnonzero(~np.isnan(found.observed))
    shown = np.sort(np.random.default_rng(0).permutation(cells)[:MAX_POINTS])
    parts = rows, found.observed, found.predicted, found.lower, found.upper
    return [part.ravel()[shown] for part in parts]


def _draw_points(
    ax: Any, x: Array, heights: tuple[Array, Array, Array], is_missed: Array, is_suspect: Array
) -> dict[str, Any]:
    """Draw points between their limits, and return the marks that need a legend, by name."""
    lower, y, upper = heights
    has_bars = len(x) <= MAX_POINTS_WITH_BARS
    size = 4 if has_bars else 1.5
    if has_bars:
        ax.vlines(x, lower, upper, colors=np.where(is_missed, "C1", "C0").tolist(), linewidth=0.7)
    ax.plot(x[~is_missed], y[~is_missed], "o", color="C0", markersize=size)

    marks = {}
    if is_missed.any():
        (marks["outside"],) = ax.plot(x[is_missed], y[is_missed], "s", color="C1", markersize=size)
    if is_suspect.any():
        ring = {"color": "C3", "markerfacecolor": "none", "markersize": 2.5 * size}
        (marks["suspect"],) = ax.plot(x[is_suspect], y[is_suspect], "o", **ring)
    return marks
