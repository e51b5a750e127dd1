"""The rows at which members are asked to predict."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from ..._core.kernels.log_scale import LogScale, suggested_log_scale
from ..._core.linalg import Array
from ..._core.sampling import unit_draws
from ..encoding import Encoder

T = TypeVar("T")

_DECADES_MEDIAN = 0.1  # of the greatest value: runs even in the log of two decades have less


class SharedWork:
    """Lets the members of an ensemble share what each would derive from the same data."""

    def _work_done(self) -> dict[Hashable, object]:
        return vars(self).setdefault("_done", {})

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return `compute()`, which runs only the first time that this key is seen."""
        done = self._work_done()
        if key not in done:
            done[key] = compute()
        return cast(T, done[key])


@dataclass(frozen=True, eq=False)
class Query(SharedWork):
    """Some rows of inputs and, for curves, the points along t."""

    encoder: Encoder
    columns: list[Array]  # in the user's units, with codes in place of labels
    Z: Array  # the same rows as a kernel takes them: numbers on [0, 1], and labels one-hot
    t: Array | None = None
    # Set to predict training runs as they were observed, noise included: the run of each row.
    run_indices: Array | None = None
    cells: slice | None = None  # set to ask for only these cells of a field
    # Set to predict curves whose ends are given: the (rows,) mean and variance of the log duration.
    log_durations: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, encoder: Encoder, columns: list[Array], t: Array | None = None) -> "Query":
        """Scale checked columns."""
        return cls(encoder, encoder.wrapped(columns), encoder.scale(columns), t)

    def take(self, rows: Array | slice) -> "Query":
        """Return some of the rows."""
        return Query(self.encoder, [column[rows] for column in self.columns], self.Z[rows], self.t)

    def in_cells(self, cells: slice) -> "Query":
        """Return the same rows in some cells of a field. The work on the rows stays shared."""
        part = replace(self, cells=cells)
        vars(part).update(_done=self._work_done())
        return part

    def with_columns(self, encoder: Encoder, columns: list[Array]) -> "Query":
        """Return the same rows in other terms. The work on them stays shared."""
        other = Query.of(encoder, columns, self.t)
        vars(other).update(_done=self._work_done())
        return other

    def test_points(self, count: int) -> "Query":
        """Return rows in which each number spreads evenly over its range here, or over its decades.

        Labels, and the inputs that do not apply, are those of rows picked at random.
        """
        rng = np.random.default_rng(0)
        places = unit_draws(count, len(self.columns), rng)
        in_order = np.lexsort(self.Z.T)  # so that the order of the rows has no say
        picked = in_order[rng.integers(len(self.Z), size=count)]
        columns = [column[picked] for column in self.columns]
        for index in self.continuous:
            values = np.unique(self.columns[index][~np.isnan(self.columns[index])])
            applies = ~np.isnan(columns[index])
            if applies.any():
                knots = values if _spans_decades(values) else values[[0, -1]]
                columns[index][applies] = np.quantile(knots, places[applies, index])
        return Query.of(self.encoder, columns, self.t)

    @cached_property
    def suggested_log_scale(self) -> LogScale | None:
        """The log scale for the inputs whose rows crowd towards one end, if there are any."""
        encoder = self.encoder
        if len(encoder.active) == 0:
            return None
        layout = encoder.layout
        origins = -encoder.per_input(encoder.low / encoder.units)
        return suggested_log_scale(
            self.Z, layout.may_be_warped[layout.owner], origins[layout.owner]
        )

    @property
    def continuous(self) -> Array:
        """Positions of the columns that have a derivative: numbers that vary among the runs."""
        return self.encoder.continuous

    def slopes_in_inputs(self, slopes_in_Z: Array) -> Array:
        """Turn (rows, outputs, columns of Z) slopes into those in each continuous column.

        They are in the user's units, as are those of `differentiate`.
        """
        encoder, layout = self.encoder, self.encoder.layout
        dZ = self.once("dZ", lambda: layout.slopes(np.nan_to_num(encoder.scaled(self.columns))))
        per_input = layout.per_input_columns(slopes_in_Z * dZ[:, None])
        inputs = np.searchsorted(encoder.active, self.continuous)
        return per_input[..., inputs] / encoder.units[self.continuous]

    def differentiate(self, function: Callable[["Query"], Array], relative_step: float) -> Array:
        """Return central differences in each continuous column, along a new last axis.

        The step is a share of the column's range, and the slopes are in the user's units.
        """
        slopes = np.zeros((*function(self).shape, len(self.continuous)))
        for position, index in enumerate(self.continuous):
            step = relative_step * self.encoder.span[index]
            above = function(self._moved(index, step))
            below = function(self._moved(index, -step))
            slopes[..., position] = (above - below) / (2 * step)
        return slopes

    def _moved(self, index: int, step: float) -> "Query":
        columns = list(self.columns)
        columns[index] = columns[index] + step
        return Query.of(self.encoder, columns, self.t)


def _spans_decades(rising: Array) -> bool:
    return bool(rising[0] > 0 and np.median(rising) < _DECADES_MEDIAN * rising[-1])
