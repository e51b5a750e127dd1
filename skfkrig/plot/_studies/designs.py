"""The display of a design."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import column_indices
from ..._inputs.round_trip import training_inputs
from ..._inputs.tables import level_codes, read_table, sorted_levels
from ..._inputs.tables.times import clock_of
from .._base import Display, fitted_final, is_numeric, label_axes, label_ticks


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
        if features is None:
            features = range(len(names))
        chosen = column_indices(features, names, "features")
        if len(chosen) < 2:
            raise ValueError("A projection needs two or more inputs.")
        columns = {names[index]: table.columns[index] for index in chosen}
        return cls(columns).plot(ax)

    @classmethod
    def from_estimator(
        cls, estimator: Any, features: Any = None, *, X: Any = None, ax: Any = None
    ) -> Self:
        """Plot the runs of a fitted model, in the user's units. `X` is as for `main_effects`."""
        fitted_final(estimator, attribute="X_train_", kind="skfkrig estimator")
        return cls.from_design(training_inputs(estimator, X), features, ax=ax)

    def _shape(self) -> tuple[int, int]:
        side = len(self.columns) - 1  # no input is drawn against itself
        return side, side

    def _draw(self, axes: Array) -> None:
        inputs = [_on_axis(name, values) for name, values in self.columns.items()]
        for (row, column), ax in np.ndenumerate(axes):
            if column > row:  # the lower triangle has every pair
                ax.set_visible(False)
                continue
            x = inputs[column]
            y = inputs[row + 1]
            ax.plot(x.coordinates, y.coordinates, "o", markersize=3.5)
            ax.margins(0.08)
            if x.levels is not None:
                label_ticks(ax.xaxis, x.levels)
            if y.levels is not None:
                label_ticks(ax.yaxis, y.levels)

            is_bottom = row == len(axes) - 1
            is_left = column == 0
            ax.tick_params(labelbottom=is_bottom, labelleft=is_left)
            if is_bottom:
                label_axes(ax, x=x.name)
            if is_left:
                label_axes(ax, y=y.name)


class _InputOnAxis(NamedTuple):
    name: str
    coordinates: Array  # of each run
    levels: list[Any] | None  # the labels at 0, 1, 2, ..., or None for numbers


def _on_axis(name: str, values: Array) -> _InputOnAxis:
    """Return where an input's runs lie along an axis."""
    if is_numeric(values):
        return _InputOnAxis(name, values, levels=None)
    if clock := clock_of(values, f"Column {name!r}"):
        if clock.is_date:
            return _InputOnAxis(name, values, levels=None)
        return _InputOnAxis(f"{name} ({clock.unit})", clock.counts(values), levels=None)
    levels = sorted_levels(values)
    no_advice = ""  # for an unknown label, of which there can be none
    return _InputOnAxis(name, level_codes(values, levels, name, no_advice), levels)
