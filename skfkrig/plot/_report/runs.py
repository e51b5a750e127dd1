"""The chapters on the runs, and on the range in which the model holds."""

import numpy as np

from ..._core.linalg import Array
from ..._estimators.base.access import n_runs_by_level
from ..._inputs.checks import as_percent
from ..._inputs.printing import spelled, spelled_together
from ..._inputs.tables import missing
from ...design._space.kinds import Factor
from .._base import is_numeric, label_axes, spread_positions
from .._models.curves import axis_of_t
from .._outputs import plot_along
from .._studies.designs import DesignDisplay
from . import page
from .subject import Subject, counted, in_words

_MOST_DRAWN_INPUTS = 5  # their pairs fill a page's width
_MOST_DRAWN_RUNS = 1000
_MOST_DRAWN_CURVES = 60
_MOST_DRAWN_POINTS = 2000
_MOST_LISTED_RUNS = 500
_MOST_LISTED_COLUMNS = 12  # of the inputs, and again of the outputs
_FEW_VALUES = 4  # between so few, an input's effect is mostly assumed

_UNFILLED = (
    "The runs do not fill all combinations of these ranges. The model holds only for combinations "
    "like those of the runs."
)
_DESIGNS = {
    "scattered": "The runs are scattered over the inputs.",
    "clustered": "The runs lie in clusters.",
    "grid": "The runs form a grid.",
    "sweeps": "The runs are sweeps of one input at a time.",
}


def runs_chapter(subject: Subject, design: str, ranking: list[str]) -> list[str]:
    """Describe and draw the runs. `ranking` names the inputs, the most influential first."""
    sentences = [f"The model was fitted to {counted(subject.n_runs, 'run')}.", _DESIGNS[design]]
    if (gaps := np.isnan(subject.Y).mean()) > 0:
        where = "lie after a run's end, or are" if subject.emulator.has_ends else "are"
        sentences.append(f"Of the outputs' values, {as_percent(gaps)} {where} missing.")
    if subject.runs.level_codes is not None:
        labels = subject.final.fidelity_levels_
        if subject.emulator.levels is not None:
            labels = subject.emulator.levels.labels
        levels = zip(n_runs_by_level(subject.final), labels, strict=True)
        counts = in_words(f"{count} at {spelled(label)}" for count, label in levels)
        sentences.append(f"By level of fidelity there are {counts}. The table is of the last.")

    rows = [
        [name, *_statistics(values)]
        for name, values in zip(subject.names, subject.by_output, strict=True)
    ]
    header = ["output", "least", "median", "greatest", "standard deviation"]
    return [
        page.paragraph(" ".join(sentences)),
        page.table(header, rows, "outputs", numeric=range(1, 5)),
        _design_picture(subject, ranking),
        _curves_picture(subject) if subject.is_curve and not subject.outputs.is_field else "",
        _listing(subject),
    ]


def _statistics(values: Array) -> list[str]:
    if len(values) == 0:
        return ["none"] * 4
    return [*spelled_together(np.quantile(values, [0, 0.5, 1])), spelled(np.std(values))]


def _design_picture(subject: Subject, ranking: list[str]) -> str:
    runs = subject.emulator.runs
    names = list(dict.fromkeys([*ranking, *runs.names]))[:_MOST_DRAWN_INPUTS]
    if len(names) < 2:
        return ""
    rows = spread_positions(len(runs), _MOST_DRAWN_RUNS)
    columns = [runs.columns[runs.names.index(name)][rows] for name in names]
    display = DesignDisplay(dict(zip(page.short_names(names), columns, strict=True)))
    caption = "Where the runs lie, in each pair of inputs."
    if len(names) < len(runs.names):
        caption += (
            f" Only the {len(names)} most influential of the {len(runs.names)} inputs are drawn."
        )
    if len(rows) < len(runs):
        caption += f" Only {len(rows):,} of the runs are drawn."
    side = len(names) - 1
    return page.picture(display.plot, (side, side), caption, zoom=1.0 if side < 3 else 0.7)


def _curves_picture(subject: Subject) -> str:
    t, name = axis_of_t(subject.final)
    rows = spread_positions(len(subject.Y), _MOST_DRAWN_CURVES)
    points = np.argsort(t)[spread_positions(len(t), _MOST_DRAWN_POINTS)]
    curves = subject.Y[np.ix_(rows, points)]

    def draw(axes: Array) -> None:
        ax = axes.item()
        for line in plot_along(ax, t[points], (), curves, "auto"):
            x, y = line.get_data()
            is_seen = ~np.isnan(y)  # runs may have grids of their own
            line.set(data=(x[is_seen], y[is_seen]), color="C0", alpha=0.5, linewidth=0.9)
        label_axes(ax, x=name, y=page.short_names(subject.names)[0])

    which = "the runs" if len(rows) == len(subject.Y) else f"{len(rows)} of the runs"
    return page.picture(draw, (1, 1), f"The curves of {which}.", zoom=1.4)


def _listing(subject: Subject) -> str:
    """Return the runs as a table that opens on a click."""
    runs = subject.emulator.runs
    inputs = list(zip(runs.names, runs.columns, strict=True))
    outputs = []
    if not subject.is_curve:
        Y = subject.outputs.flat(subject.final.y_train_)
        outputs = list(zip(subject.names, Y.T, strict=True))
    shown = inputs[:_MOST_LISTED_COLUMNS] + outputs[:_MOST_LISTED_COLUMNS]
    cells = [spelled_together(column[:_MOST_LISTED_RUNS]) for _, column in shown]
    rows = [[str(row), *texts] for row, texts in enumerate(zip(*cells, strict=True))]
    numeric = [0, *(k for k, (_, column) in enumerate(shown, start=1) if is_numeric(column))]
    header = ["row", *(name for name, _ in shown)]
    parts = [
        page.table(header, rows, "runs", numeric, most=_MOST_LISTED_RUNS),
        page.first_of(_MOST_LISTED_RUNS, len(runs), "runs"),
        page.first_of(_MOST_LISTED_COLUMNS, len(inputs), "inputs"),
        page.first_of(_MOST_LISTED_COLUMNS, len(outputs), "outputs"),
    ]
    return page.folded("The table of runs", parts)


def range_chapter(subject: Subject, are_filled: bool) -> list[str]:
    """Give the range of each input. Say so if the runs do not fill the box of those ranges."""
    emulator = subject.emulator
    rows = [
        [factor.name, _extent(factor, column), " ".join(_remarks(subject, index))]
        for index, (factor, column) in enumerate(
            zip(emulator.run_factors.items, emulator.runs.columns, strict=True)
        )
    ]
    sentences = [
        "Outside these ranges the model extrapolates. It still gives an answer, but no check "
        "above speaks for it.",
        "Errors are usually largest at the edges and in the corners, where runs are fewest. "
        "Confirm a chosen design with a real run.",
        "The model imitates the runs, so any error of the simulator or the rig is in it too.",
    ]
    if any(factor.is_label for factor in emulator.run_factors.items):
        sentences.insert(1, "The model cannot predict a label that no run has.")
    if subject.is_curve and not subject.outputs.is_field:
        t, name = axis_of_t(subject.final)
        first, last = spelled_together([t.min(), t.max()])
        sentences.insert(0, f"Curves hold for {name} from {first} to {last}.")
    header = ["input", "range of the runs", "remarks"]
    n_columns = 3 if any(row[2] for row in rows) else 2
    return [
        page.table(header[:n_columns], [row[:n_columns] for row in rows], "inputs", most=len(rows)),
        "" if are_filled else page.paragraph(_UNFILLED, "caution"),
        page.bullets(sentences),
    ]


def _extent(factor: Factor, column: Array) -> str:
    if factor.levels is not None:
        return in_words(spelled_together(factor.levels))
    values = column[~missing(column)]
    if len(values) == 0:
        return "none"
    return " to ".join(dict.fromkeys(spelled_together([values.min(), values.max()])))


def _remarks(subject: Subject, index: int) -> list[str]:
    emulator = subject.emulator
    factor, column = emulator.run_factors.items[index], emulator.runs.columns[index]
    if emulator.levels is not None and index == emulator.levels.position:
        return [f"The level of fidelity; {spelled(emulator.levels.best)} is the best."]
    remarks = []
    n_values = factor.n_levels or len(np.unique(column[~missing(column)]))
    if n_values == 1:
        remarks.append("Never varied, so the model knows nothing of other values.")
    elif factor.levels is None and n_values <= _FEW_VALUES:
        remarks.append(f"Only {n_values} values were run; little is known between them.")
    if factor.period is not None:
        remarks.append("Periodic.")
    if missing(column).any():
        remarks.append("Applies to some runs only.")
    return remarks
