"""What the displays share: axes, and text that is never read as markup."""

from math import ceil
from types import ModuleType
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import as_percent
from .._inputs.pipelines import unwrap

# matplotlib's options for text that may hold a user's "$" or "_".
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

# The (width, height) of a new figure, in inches.
_SINGLE_PANEL_SIZE = (6.4, 4.2)
_PANEL_SIZE = (2.9, 2.4)
_MARGIN_SIZE = (1.0, 0.6)
_MAX_PANELS_PER_ROW = 4  # more make each too narrow to read
_MOST_TICKS = 4  # in a small panel, where long numbers would overlap
_TEXT_SHARE = 0.35  # of a panel's height: its title, ticks and label
_LONGEST_SIDE = 14  # beyond this the panels shrink, so that the figure still fits a screen
_LEVEL_DECIMALS = 4  # of a percentage: enough for any level that a user would type


def label_axes(ax: Any, x: object = None, y: object = None) -> None:
    """Name the x axis, the y axis or both."""
    if x is not None:
        ax.set_xlabel(str(x), **PLAIN_TEXT)
    if y is not None:
        ax.set_ylabel(str(y), **PLAIN_TEXT)


def label_ticks(axis: Any, names: Any) -> None:
    """Put names at 0, 1, 2, ... of an axis."""
    axis.set_ticks(range(len(names)), [str(name) for name in names], **PLAIN_TEXT)


def limit_ticks(ax: Any, which: str) -> None:
    """Keep few ticks on the "x" or "y" axis, and spell them in full."""
    if getattr(ax, f"get_{which}scale")() == "log":
        ax.locator_params(axis=which, numticks=_MOST_TICKS + 1)
    else:
        ax.locator_params(axis=which, nbins=_MOST_TICKS)
        ax.ticklabel_format(axis=which, useOffset=False)


def name_of_level(level: float) -> str:
    """Spell the level of an interval as a percentage."""
    return as_percent(level, _LEVEL_DECIMALS)


def name_of_band(level: float) -> str:
    """Name a band that holds this share."""
    return f"{name_of_level(level)} band"


def add_legend(ax: Any, handles: list[Any], names: list[str], **options: Any) -> None:
    """Add a legend. The names go in afterwards: matplotlib hides one that starts with "_"."""
    placeholders = ["name"] * len(handles)
    legend = ax.legend(handles, placeholders, fontsize="small", **options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), **PLAIN_TEXT)


def add_legend_to_pairs(axes: Array, handles: list[Any], names: list[str]) -> None:
    """Add a legend to a lower triangle of panels: beside the first, if there is a space."""
    if axes.size == 1:
        add_legend(axes[0, 0], handles, names)
        return
    axes[0, 1].set_visible(True)
    axes[0, 1].set_axis_off()
    add_legend(axes[0, 1], handles, names, loc="upper left")


def is_numeric(values: Array) -> bool:
    """Tell whether values are numbers to place on an axis, and not labels."""
    return values.dtype.kind in "fiu"


def as_texts(values: Any) -> list[str]:
    """Spell values, with floats cut to three digits."""
    return [f"{value:.3g}" if isinstance(value, float) else str(value) for value in values]


def wrapped(setting: dict[str, Any], width: int) -> str:
    """Return "name = value, ..." in lines of about so many characters."""
    lines: list[str] = []
    for name, text in zip(setting, as_texts(setting.values()), strict=True):
        entry = f"{name} = {text}"
        if lines and len(lines[-1]) + len(entry) < width:
            entry = f"{lines.pop()}, {entry}"
        lines.append(entry)
    return ",\n".join(lines)


def row_numbers(choice: Any, n_rows: int, argument: str) -> Array:
    """Check the user's choice of rows."""
    rows = np.ravel(choice)
    if len(rows) == 0 or rows.dtype.kind not in "iu" or not np.isin(rows, range(n_rows)).all():
        raise ValueError(f"{argument} must be row numbers from 0 to {n_rows - 1}; got {choice!r}.")
    return rows


def spread_positions(count: int, most: int) -> Array:
    """Return at most so many evenly spread positions among `count`, with both ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def only_rows(values: Array, is_shown: Array) -> Array:
    """Return values with NaN in the other rows, so that those shown keep their numbers."""
    return np.where(is_shown, values.T, np.nan).T


def plotting_positions(count: int) -> Array:
    """Return the probabilities at which a quantile plot puts `count` sorted values."""
    return (np.arange(count) + 0.5) / count


def fitted_final(estimator: Any, *, attribute: str, kind: str) -> Any:
    """Return a Pipeline's last step, or the estimator itself.

    One that lacks the fitted `attribute` is refused, as not being a model of this `kind`.
    """
    _, final = unwrap(estimator)
    if not hasattr(final, attribute):
        raise TypeError(f"This plot needs a fitted {kind}; got {final!r}.")
    return final


def output_name(final: Any) -> str:
    """Return the user's name for y."""
    return final.target_name_ or "output"


def grid_for(n_panels: int) -> tuple[int, int]:
    """Return the numbers of rows and columns that hold so many panels."""
    n_rows = ceil(n_panels / _MAX_PANELS_PER_ROW)
    return n_rows, ceil(n_panels / n_rows)


class Display:
    """A plot's data, and after `plot`, its ``ax_`` and ``figure_``."""

    def _shape(self) -> tuple[int, int]:
        """Return the numbers of rows and columns in the grid of axes."""
        return 1, 1

    def _draw(self, axes: Array) -> None:
        """Draw on a two-dimensional array of axes of that shape."""
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure, and return the display.

        A display of several panels takes an array of as many axes, or divides a single one.
        """
        n_rows, n_columns = self._shape()
        n_panels = n_rows * n_columns
        is_new = ax is None
        if is_new:
            ax = _new_axes(n_rows, n_columns)
        elif np.size(ax) == 1 and n_panels > 1:
            ax = _divide_axes(ax, n_rows, n_columns)
        if np.size(ax) != n_panels:
            raise ValueError(f"ax must be one axes or {n_panels} of them; got {np.size(ax)}.")

        axes = np.reshape(ax, (n_rows, n_columns))
        self._draw(axes)
        if is_new:
            _fit_to_wide_maps(axes)
        self.ax_ = axes.item() if n_panels == 1 else axes
        self.figure_ = axes[0, 0].figure
        return self


def _pyplot() -> ModuleType:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: install skfkrig's 'plot' extra.") from error
    return plt


def _new_axes(n_rows: int, n_columns: int) -> Any:
    """Return the axes of a new figure that is sized for this grid."""
    if n_rows * n_columns == 1:
        size = np.array(_SINGLE_PANEL_SIZE)
    else:
        size = np.multiply(_PANEL_SIZE, (n_columns, n_rows)) + _MARGIN_SIZE
    shrinkage = min(1, _LONGEST_SIDE / size.max())
    _, axes = _pyplot().subplots(n_rows, n_columns, figsize=size * shrinkage, layout="constrained")
    return axes


def _fit_to_wide_maps(axes: Array) -> None:
    """Lower a figure of maps that are wider than high, which would leave much of it blank."""
    shown = [ax for ax in axes.flat if ax.get_visible()]
    if all(ax.get_aspect() == 1 for ax in shown):
        height_over_width = min(max(ax.get_data_ratio() for ax in shown), 1.0)
        figure = shown[0].figure
        share = _TEXT_SHARE + (1 - _TEXT_SHARE) * height_over_width
        figure.set_figheight(share * figure.get_figheight())


def _divide_axes(ax: Any, n_rows: int, n_columns: int) -> list[Any]:
    """Hide one axes, and return a grid of new ones in its place, row by row."""
    ax.set_axis_off()
    grid = ax.get_subplotspec().subgridspec(n_rows, n_columns)
    return [ax.figure.add_subplot(cell) for cell in grid]
