"""What the displays share: axes, and text that is never read as markup."""

from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._inputs.pipelines import unwrap
from .._inputs.tables import default_names

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def _pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("Plots need matplotlib: install skfkrig's 'plot' extra.") from error
    return plt


def label(ax: Any, x: Any = None, y: Any = None) -> None:
    """Name the axes."""
    for setter, text in [(ax.set_xlabel, x), (ax.set_ylabel, y)]:
        if text is not None:
            setter(str(text), **PLAIN)


def ticks(axis: Any, names: Any) -> None:
    """Put names at 0, 1, 2, ... of an axis."""
    axis.set_ticks(range(len(names)), [str(name) for name in names], **PLAIN)


def legend(ax: Any, handles: list[Any], names: list[Any], **options: Any) -> None:
    """Add a legend. The names go in afterwards: matplotlib hides one that starts with "_"."""
    box = ax.legend(handles, ["name"] * len(handles), fontsize="small", **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=str(name), **PLAIN)


def final_with(estimator: Any, attribute: str, kind: str) -> Any:
    """Return a Pipeline's last step or the estimator itself, if it has an attribute."""
    final = unwrap(estimator)[1]
    if not hasattr(final, attribute):
        raise TypeError(f"This plot needs a fitted {kind}; got {final!r}.")
    return final


def output_name(final: Any) -> str:
    """Return the user's name for y."""
    return final.target_name_ or "output"


def input_names(final: Any) -> list[str]:
    """Return the user's names for the inputs."""
    return list(getattr(final, "feature_names_in_", default_names(final.n_features_in_)))


class Display:
    """A plot's data, and after `plot`, its ``ax_`` and ``figure_``."""

    def _shape(self) -> tuple[int, int]:
        """Return the rows and columns of the grid of axes."""
        return 1, 1

    def _draw(self, axes: Array) -> None:
        raise NotImplementedError

    def plot(self, ax: Any = None) -> Self:
        """Draw on `ax`, or in a new figure, and return the display.

        A display of several panels takes an array of as many axes, or divides a single one.
        """
        rows, columns = self._shape()
        if ax is None:
            size = (6.4, 4.2) if rows * columns == 1 else (1 + 2.9 * columns, 0.6 + 2.4 * rows)
            scale = min(1, 14 / max(size))
            ax = _pyplot().subplots(
                rows, columns, figsize=np.multiply(size, scale), layout="constrained"
            )[1]
        elif np.size(ax) == 1 < rows * columns:
            ax.set_axis_off()
            grid = ax.get_subplotspec().subgridspec(rows, columns)
            ax = [ax.figure.add_subplot(cell) for cell in grid]
        if np.size(ax) != rows * columns:
            raise ValueError(f"ax must be one axes or {rows * columns} of them; got {np.size(ax)}.")
        axes = np.reshape(ax, (rows, columns))
        self._draw(axes)
        self.ax_, self.figure_ = axes.item() if axes.size == 1 else axes, axes[0, 0].figure
        return self


def plotting_positions(count: int) -> Array:
    return (np.arange(count) + 0.5) / count
