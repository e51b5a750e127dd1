"""What the displays share: axes, and text that is never read as markup."""

from math import ceil
from types import ModuleType
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._inputs.pipelines import unwrap

# matplotlib's options for text that may hold a user's "$" or "_".
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}

# The (width, height) of a new figure, in inches.
_SINGLE_PANEL_SIZE = (6.4, 4.2)
_PANEL_SIZE = (2.9, 2.4)
_MARGIN_SIZE = (1.0, 0.6)
_MAX_PANELS_PER_ROW = 4  # more make each too narrow to read
_LONGEST_SIDE = 14  # beyond this the panels shrink, so that the figure still fits a screen


def label_axes(ax: Any, x: object = None, y: object = None) -> None:
    """Name the x axis, the y axis or both."""
    if x is not None:
        ax.set_xlabel(str(x), **PLAIN_TEXT)
    if y is not None:
        ax.set_ylabel(str(y), **PLAIN_TEXT)


def label_ticks(axis: Any, names: Any) -> None:
    """Put names at 0, 1, 2, ... of an axis."""
    axis.set_ticks(range(len(names)), [str(name) for name in names], **PLAIN_TEXT)


def add_legend(ax: Any, handles: list[Any], names: list[str], **options: Any) -> None:
    """Add a legend. The names go in afterwards: matplotlib hides one that starts with "_"."""
    placeholders = ["name"] * len(handles)
    legend = ax.legend(handles, placeholders, fontsize="small", **options)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=str(name), **PLAIN_TEXT)


def is_numeric(values: Array) -> bool:
    """Tell whether values are numbers to place on an axis, and not labels."""
    return values.dtype.kind in "fiu"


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
        if ax is None:
            ax = _new_axes(n_rows, n_columns)
        elif np.size(ax) == 1 and n_panels > 1:
            ax = _divide_axes(ax, n_rows, n_columns)
        if np.size(ax) != n_panels:
            raise ValueError(f"ax must be one axes or {n_panels} of them; got {np.size(ax)}.")

        axes = np.reshape(ax, (n_rows, n_columns))
        self._draw(axes)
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


def _divide_axes(ax: Any, n_rows: int, n_columns: int) -> list[Any]:
    """Hide one axes, and return a grid of new ones in its place, row by row."""
    ax.set_axis_off()
    grid = ax.get_subplotspec().subgridspec(n_rows, n_columns)
    return [ax.figure.add_subplot(cell) for cell in grid]
