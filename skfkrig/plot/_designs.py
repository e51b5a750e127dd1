"""The display of a design."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import column_indices
from .._inputs.tables import level_codes, read_table, sorted_levels
from ._base import Display, final_with, input_names, label, ticks


@dataclass(eq=False)
class DesignDisplay(Display):
    """A design's projections onto each pair of inputs.

    Parameters
    ----------
    columns : dict of str to ndarray of shape (n_runs,)
        The inputs by name.

    Examples
    --------
    >>> from skfkrig import plot
    >>> from skfkrig.design import MaxProSampler
    >>> plot.DesignDisplay.from_design(MaxProSampler(3, 12).sample()).ax_.shape
    (2, 2)
    """

    columns: dict[str, Array]

    @classmethod
    def from_design(
        cls, X: Any, features: Any = None, *, names: Any = None, ax: Any = None
    ) -> Self:
        """Plot the runs X, or only some `features` of them; `names` name an array's columns."""
        table = read_table(X)
        names = table.names if names is None else [str(name) for name in names]
        chosen = column_indices(
            range(len(names)) if features is None else features, names, "features"
        )
        if len(chosen) < 2:
            raise ValueError("A projection needs two or more inputs.")
        return cls({names[index]: table.columns[index] for index in chosen}).plot(ax)

    @classmethod
    def from_estimator(cls, estimator: Any, features: Any = None, *, ax: Any = None) -> Self:
        """Plot the runs that an estimator was fitted to."""
        final = final_with(estimator, "X_train_", "skfkrig estimator")
        return cls.from_design(final.X_train_, features, names=input_names(final), ax=ax)

    def _shape(self) -> tuple[int, int]:
        return len(self.columns) - 1, len(self.columns) - 1

    def _draw(self, axes: Array) -> None:
        names, columns = list(self.columns), list(self.columns.values())
        levels = [
            None if column.dtype.kind in "fiu" else sorted_levels(column) for column in columns
        ]
        places = [
            c if own is None else level_codes(c, own, "", "")
            for c, own in zip(columns, levels, strict=True)
        ]
        for (row, column), ax in np.ndenumerate(axes):
            if column > row:
                ax.set_visible(False)
                continue
            ax.plot(places[column], places[row + 1], "o", ms=3.5)
            ax.margins(0.08)
            for axis, own in [(ax.xaxis, levels[column]), (ax.yaxis, levels[row + 1])]:
                if own is not None:
                    ticks(axis, own)
            is_bottom, is_left = row == len(axes) - 1, column == 0
            ax.tick_params(labelbottom=is_bottom, labelleft=is_left)
            label(ax, names[column] if is_bottom else None, names[row + 1] if is_left else None)
