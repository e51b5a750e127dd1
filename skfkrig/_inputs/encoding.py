"""A table's columns as kernel columns: numbers on [0, 1], and categories one-hot.

Three things are counted here. A *column* is one of the user's. An *input* is a column that varies
over the runs; the model ignores the others. Z, the matrix that the kernel sees, has the columns
that each input's `InputKind` gives.
"""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import Any

import numpy as np

from .._core.kernels.kinds import Angle, InputKind, Label, Layout, Number
from .._core.linalg import EPS, Array
from .checks import column_indices, rows_of
from .periods import arc_of, read_periods, wrapped
from .tables import (
    REAL_KINDS,
    Table,
    holds_labels,
    labels_of,
    level_codes,
    missing,
    numbers,
    sorted_levels,
)
from .tables.times import Clock, as_times, clock_of, refuse_other_kind

# A column whose range is at most this share of its size is constant. Any less, and rounding would
# be stretched over [0, 1]; any more, and a real input with a large offset could be dropped.
_CONSTANT_TOLERANCE = 8 * EPS

# Runs that cover more of a turn than this are put on a circle. On a shorter arc the ends have
# little to tell each other, and a plain number does better, since it can be warped.
_LEAST_OF_TURN = 0.45  # [saved format]

# Up to here a call for each column costs more than a copy of them all.
_FEW_ROWS = 256

_DECLARE_CATEGORICAL = "list it in categorical_features"


@dataclass(frozen=True)
class Encoder:
    """What was learnt about each column. Its fields are what a saved model holds."""

    names: list[str]
    levels: list[list[Any] | None]  # a categorical column's labels; None for a numeric one
    nested: Array  # true where NaN is allowed, and means "does not apply"
    low: Array  # the least value in the runs, or the start of a periodic column's arc
    span: Array  # the range in the runs, or that arc's length; 0 for a column that does not vary
    clocks: tuple[Clock | None, ...] = ()  # of each column, if any holds dates or durations
    library: str | None = None  # of the runs' table, in which results go back
    periods: tuple[tuple[int, float], ...] = ()  # each periodic column's position and period

    @classmethod
    def learn(
        cls,
        table: Table,
        categorical_features: Any,
        nested_features: Any,
        periodic_features: Any = None,
    ) -> "Encoder":
        """Return the encoder of these runs, with each column's kind and its range or levels."""
        names = table.names
        n_columns = len(names)
        is_categorical = _categorical_mask(table, categorical_features)
        levels = [
            sorted_levels(column) if has_levels else None
            for column, has_levels in zip(table.columns, is_categorical, strict=True)
        ]
        nested = _selection_mask(nested_features, names, "nested_features")
        if table.has_names and n_columns > 1 and not nested.all():  # as from a file
            _refuse_empty_rows(table)

        clocks = tuple(
            None if has_levels else clock_of(column, f"Column {name!r}")
            for column, name, has_levels in zip(table.columns, names, is_categorical, strict=True)
        )
        clocks = clocks if any(clocks) else ()
        periods = read_periods(periodic_features, names, is_categorical, clocks)

        # Reading needs no ranges, so an encoder without them can read the values that set them.
        unscaled = cls(names, levels, nested, np.zeros(n_columns), np.ones(n_columns), clocks)
        values = np.column_stack(unscaled.read(table)).astype(float)
        low = np.fmin.reduce(values)  # fmin and fmax skip NaN
        high = np.fmax.reduce(values)
        magnitude = np.maximum(np.abs(low), np.abs(high))
        span = high - low
        for index, period in periods.items():
            low[index], span[index] = arc_of(values[:, index], period)
        span = np.where(span > _CONSTANT_TOLERANCE * magnitude, span, 0.0)
        return cls(names, levels, nested, low, span, clocks, table.library, tuple(periods.items()))

    def without_range(self, index: int) -> "Encoder":
        """Return the encoder under which a kernel ignores one column."""
        return replace(self, span=np.where(np.arange(len(self.span)) == index, 0.0, self.span))

    def with_number(self, name: str, low: float, span: float) -> "Encoder":
        """Return the encoder with one more column, of numbers."""
        return replace(
            self,
            names=[*self.names, name],
            levels=[*self.levels, None],
            nested=np.r_[self.nested, False],
            low=np.r_[self.low, low],
            span=np.r_[self.span, span],
            clocks=(*self.clocks, None) if self.clocks else (),
        )

    def clock(self, index: int) -> Clock | None:
        """Return what counts a column's dates or durations in seconds, if it holds those."""
        return self.clocks[index] if self.clocks else None

    @property
    def periodic_features(self) -> dict[int, Any]:
        """The periods by position, as the argument of that name takes them."""
        return {
            index: period if self.clock(index) is None else timedelta(seconds=period)
            for index, period in self.periods
        }

    @cached_property
    def circles(self) -> dict[int, float]:
        """The periods of the columns that a kernel sees as a cosine and a sine, by position."""
        return {
            index: period
            for index, period in self.periods
            if self.span[index] > _LEAST_OF_TURN * period
        }

    def lacks_a_circle(self, X: Array) -> bool:
        """Tell whether (rows, columns) runs have gone further round than a plain number serves."""
        return any(
            arc_of(X[:, index], period)[1] > _LEAST_OF_TURN * period
            for index, period in self.periods
            if index not in self.circles
        )

    @cached_property
    def kinds(self) -> list[InputKind]:
        """How each column enters a model."""
        kinds: list[InputKind] = [
            Number() if levels is None else Label(levels) for levels in self.levels
        ]
        for index, period in self.circles.items():
            kinds[index] = Angle(start=2 * np.pi * (self.low[index] / period % 1))
        return kinds

    @cached_property
    def is_label(self) -> list[bool]:
        """Whether each column holds labels, which `read` turns into codes."""
        return [levels is not None for levels in self.levels]

    @cached_property
    def active(self) -> Array:
        """Positions of the columns that vary: the model's inputs."""
        return np.flatnonzero(self.span > 0)

    @cached_property
    def layout(self) -> Layout:
        """How the inputs map to the columns of Z. With no input, Z has one dummy column."""
        if len(self.active) == 0:
            return Layout(kinds=[Number()])
        return Layout(kinds=[self.kinds[index] for index in self.active])

    @cached_property
    def continuous(self) -> Array:
        """Positions of the columns that vary and have a slope."""
        return self.active[[self.kinds[index].is_continuous for index in self.active]]

    @cached_property
    def units(self) -> Array:
        """Each column's range, or its circle's diameter; 1 for labels and constants."""
        units = np.ones(len(self.names))
        units[self.continuous] = self.span[self.continuous]
        for index, period in self.circles.items():
            units[index] = period / np.pi
        return units

    def read(self, table: Table) -> list[Array]:
        """Return checked numeric columns, with codes in place of labels."""
        if self._are_finite_numbers(table.columns):
            return list(table.columns)
        described = zip(table.columns, self.names, self.levels, self.nested, strict=True)
        return [
            _read_column(column, name, levels, is_nested, self.clock(index))
            for index, (column, name, levels, is_nested) in enumerate(described)
        ]

    def _are_finite_numbers(self, columns: list[Array]) -> bool:
        """Tell whether a few rows need neither coding nor an error, checking all at once."""
        if len(columns[0]) > _FEW_ROWS or self.clocks or any(self.is_label):
            return False
        values = np.concatenate(columns)
        return (
            values.dtype.kind in REAL_KINDS and np.count_nonzero(np.isfinite(values)) == values.size
        )

    def decode(self, columns: list[Array]) -> list[Array]:
        """Return columns with labels and times in place of numbers, undoing `read`."""
        return [
            as_times(column, self.clock(index)) if levels is None else labels_of(column, levels)
            for index, (column, levels) in enumerate(zip(columns, self.levels, strict=True))
        ]

    def wrapped(self, columns: list[Array]) -> list[Array]:
        """Return columns from `read`, with each periodic one in the turn where the runs lie."""
        columns = list(columns)
        for index, period in self.periods:
            values = columns[index].astype(float)
            columns[index] = wrapped(values, self.low[index], self.span[index], period)
        return columns

    def scaled(self, columns: list[Array]) -> Array:
        """Return the (inputs, rows) values that the kinds take, for columns from `read`."""
        if len(self.active) == 0:
            return np.zeros((1, len(columns[0])), like=columns[0])  # the dummy column
        values = np.array(self.wrapped(columns), dtype=float, like=columns[0])
        values -= self.low[:, None]  # the least code of a label is 0
        values /= self.units[:, None]
        return values.take(self.active, axis=0)

    def scale(self, columns: list[Array]) -> Array:
        """Return Z for columns from `read`. An absent nested value stands at the centre."""
        layout, scaled = self.layout, self.scaled(columns)
        Z = layout.columns(scaled)
        for index in self.nested[self.active].nonzero()[0]:
            own, is_absent = layout.owner == index, np.isnan(scaled[index])[:, None]
            Z[:, own] = np.where(is_absent, layout.kinds[index].centre, Z[:, own])
        return Z

    def per_column(self, per_input: Array, fill: float) -> Array:
        """Return a value for each of the user's columns, with `fill` for the constant ones."""
        values = np.full(len(self.names), fill, dtype=float)
        values[self.active] = per_input[: len(self.active)]  # without the dummy column's
        return values

    def per_input(self, per_column: Array) -> Array:
        """Return the values of the varying columns; the dummy column takes the first value."""
        if len(self.active) == 0:
            return per_column[[0]]
        return per_column[self.active]


def _refuse_empty_rows(table: Table) -> None:
    is_empty = np.all([missing(column) for column in table.columns], axis=0)
    if is_empty.any():
        raise ValueError(
            f"X is empty, or all NaN, in {rows_of(is_empty)}. Drop such rows, as with "
            "dropna(how='all')."
        )


def _selection_mask(selection: Any, names: list[str], argument: str) -> Array:
    """Return a mask of the columns that a user's argument selects."""
    mask = np.zeros(len(names), dtype=bool)
    mask[column_indices(selection, names, argument)] = True
    return mask


def _categorical_mask(table: Table, categorical_features: Any) -> list[bool]:
    """Return which columns hold labels: those that the user lists, or those that look so."""
    if isinstance(categorical_features, str) and categorical_features == "from_dtype":
        described = zip(table.columns, table.names, table.labelled, strict=True)
        return [
            holds_labels(column, name, labelled, remedy=_DECLARE_CATEGORICAL)
            for column, name, labelled in described
        ]
    return _selection_mask(categorical_features, table.names, "categorical_features").tolist()


def _read_column(
    column: Array, name: str, levels: list[Any] | None, is_nested: bool, clock: Clock | None
) -> Array:
    """Return one column as finite numbers or level codes. Only a nested one may hold NaN."""
    if levels is None:
        if clock is not None and column.dtype != object and not missing(column).all():
            refuse_other_kind(f"Column {name!r}", None, clock)
        values = numbers(column, name, f"Convert it to numbers, or {_DECLARE_CATEGORICAL}.", clock)
    else:
        values = level_codes(column, levels, name, remedy="Fit on runs that include it.")

    is_bad = np.isinf(values) if is_nested else ~np.isfinite(values)
    if is_bad.any():
        nested = "if NaN means 'does not apply', list the column in nested_features."
        message = (
            f"X has NaN or infinity in column {name!r}, {rows_of(is_bad)}. Fill or drop "
            f"those rows; {nested}"
        )
        if missing(column).all() and len(column) > 1:
            message = f"Column {name!r} of X is empty, or all NaN. Fill or drop it; {nested}"
        if column.dtype == object:
            message += " If a label is 'None' or 'NA', read the file with keep_default_na=False."
        raise ValueError(message)
    return values
