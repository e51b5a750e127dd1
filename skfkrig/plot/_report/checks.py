"""The chapter on how well the model predicts runs that it has not seen."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ...analysis import Diagnosis, diagnose
from ...analysis._diagnosis.diagnosis import diagnose_without_refits
from ...analysis._diagnosis.result import spelled_share
from .._base import PLAIN_TEXT, add_legend, grid_for, label_axes, spread_positions
from .._maps import colour_scale, draw_field, signed_scale
from .._models.curves import axis_of_t
from .._models.diagnosis import DiagnosisDisplay, of_output
from .._scales import scale_t
from . import page
from .subject import Subject, counted, in_words

# Ten refits take about a minute at these sizes. Beyond them the closed form serves.
_MOST_REFITTED_RUNS = 200
_MOST_REFITTED_SIZE = 2000  # runs times inputs times separate outputs
_MOST_REFITTED_VALUES = 100_000  # of y
_MOST_DRAWN_OUTPUTS = 6
_N_DRAWN_CURVES = 3


def checked(model: Any, subject: Subject, test: Any) -> tuple[Diagnosis, str]:
    """Return the best check that takes little time, and say how it was made."""
    if test is not None:
        found = diagnose(model, test=test)
        runs = counted(len(found.rows), "fresh run")
        return found, f"The model was tested on {runs}."
    size = subject.n_runs * subject.emulator.n_inputs * len(subject.names)
    reason = "Refits of so large a model would take long"
    is_small = subject.n_runs <= _MOST_REFITTED_RUNS and size <= _MOST_REFITTED_SIZE
    if is_small and subject.runs.Y.size <= _MOST_REFITTED_VALUES:
        try:
            found = diagnose(model)
            rows = zip(subject.names, found.by_output.values(), strict=False)
            held_out = in_words(f"{row['held_out_rmse']:.3g} for {name}" for name, row in rows)
            return found, (
                "No fresh runs were given. So the model was fitted again and again without some of "
                f"its runs, and tested on those. Their RMSE was {held_out}. The typical error is "
                "an estimate for a new run, which lies nearer to the others than a held-out one "
                "does. With few runs it can be several times too small."
            )
        except ValueError:
            reason = "The model could not be fitted without some of its runs"
    return diagnose_without_refits(model), (
        f"No fresh runs were given. {reason}, so each run was predicted from the others with the "
        "parameters held. That can flatter the model: fresh runs would be a better check."
    )


def figures_table(subject: Subject, found: Diagnosis) -> str:
    """Return a row of figures for each output."""
    names = [*subject.names, "end, in units of t"]
    figures = zip(names, found.by_output.values(), strict=False)
    rows = [[name, *_cells(row)] for name, row in figures]
    header = ["output", "typical error (RMSE)", "largest miss", "R²", "in 95% intervals", "tests"]
    return page.table(header, rows, "outputs", numeric=range(1, 6))


def _cells(row: dict[str, float]) -> list[str]:
    if row["n_tests"] == 0:
        return ["not tested", "", "", "", "0"]
    errors = f"{row['rmse']:.3g}", f"{row['largest_error']:.3g}"
    r2 = "constant" if np.isnan(row["r2"]) else f"{row['r2']:.4f}"
    return [*errors, r2, spelled_share(row["coverage"]), f"{row['n_tests']:,}"]


def checks_chapter(subject: Subject, found: Diagnosis, method: str) -> list[str]:
    """Explain and draw the tests."""
    key = (
        "In the table at the top, errors are in each output's own units. R² is 1 for a perfect "
        "model, and 0 for one that does no better than the mean. About "
        "95% of the tests should lie in their intervals; far fewer means that the "
        "model is too sure of itself."
    )
    if found.on_fresh_runs and found.end_rmse is not None:
        method += " A run shows its end only to within a step of t, which adds to the end's error."
    if found.best_level_only:
        method += " Only the best level of fidelity was tested."
    parts = [page.paragraph(method), page.paragraph(key), _tests_picture(subject, found)]
    if subject.outputs.is_field:
        parts.append(_field_picture(subject, found))
    elif subject.is_curve and len(subject.outputs) > 1:
        parts.append(_curves_picture(subject, found))
    return parts


def _tests_picture(subject: Subject, found: Diagnosis) -> str:
    """Draw each output, or of many, the worst."""
    names, rows = page.short_names(subject.names), list(found.by_output.values())
    caption = (
        "Left: predictions against the runs, which should lie on the line. Right: the errors, "
        "by row from 0. Any bars are 95% intervals, and orange marks a run outside its interval."
    )
    displays = [DiagnosisDisplay(found, names[0])]
    if len(names) > 1:
        r2 = np.array([row["r2"] for row in rows])
        n_drawn = np.clip(np.count_nonzero(~np.isnan(r2)), 1, _MOST_DRAWN_OUTPUTS)  # no constants
        chosen = [k for k in np.argsort(r2) if rows[k]["n_tests"] > 0][:n_drawn]
        displays = [
            DiagnosisDisplay(replace(of_output(found, k), r2=r2[k]), names[k])
            for k in sorted(chosen)
        ]
        if len(chosen) < len(names):
            caption += f" Only the worst {len(chosen)} of the {len(names)} outputs are drawn."

    def draw(axes: Array) -> None:
        for display, pair in zip(displays, axes, strict=True):
            display.plot(pair)

    return page.picture(draw, (len(displays), 2), caption, zoom=1.15)


def _worst_first(found: Diagnosis) -> Array:
    """Order the tests of curves or fields by their mean square error."""
    errors = np.ma.masked_invalid(found.predicted - found.observed).reshape(len(found.rows), -1)
    return np.argsort(-np.ma.filled((errors**2).mean(axis=1), 0))


def _curves_picture(subject: Subject, found: Diagnosis) -> str:
    t, name_of_t = axis_of_t(subject.final)
    order = _worst_first(found)
    shown = order[spread_positions(len(order), _N_DRAWN_CURVES)]
    along = np.argsort(t)

    def draw(axes: Array) -> None:
        for ax, test in zip(axes.flat, shown, strict=True):
            points = along[~np.isnan(found.observed[test, along])]
            limits = found.lower[test, points], found.upper[test, points]
            band = ax.fill_between(t[points], *limits, color="C0", alpha=0.25, linewidth=0)
            (mean,) = ax.plot(t[points], found.predicted[test, points], color="C0")
            (run,) = ax.plot(t[points], found.observed[test, points], "k.", markersize=3)
            ax.set_title(f"row {found.rows[test]}", fontsize="medium", **PLAIN_TEXT)
            label_axes(ax, x=name_of_t)
            scale_t(ax, t, "auto")
        label_axes(axes.flat[0], y=page.short_names(subject.names)[0])
        add_legend(axes.flat[0], [run, mean, band], ["run", "prediction", "95% band"])

    caption = "Tested curves, from the worst predicted on the left to the best on the right."
    return page.picture(draw, grid_for(len(shown)), caption, zoom=1.1)


def _field_picture(subject: Subject, found: Diagnosis) -> str:
    worst, t = _worst_first(found)[0], subject.final.t_
    run, predicted = found.observed[worst], found.predicted[worst]

    def draw(axes: Array) -> None:
        scale = colour_scale(np.array([run, predicted]))
        draw_field(axes[0, 0], t, run, "run", norm=scale)
        draw_field(axes[0, 1], t, predicted, "prediction", norm=scale)
        error = predicted - run
        draw_field(axes[0, 2], t, error, "error", norm=signed_scale(error), cmap="RdBu_r")

    return page.picture(draw, (1, 3), f"The worst predicted field, in row {found.rows[worst]}.")
