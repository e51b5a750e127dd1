"""A table's columns as kernel columns: numbers on [0, 1], and categories one-hot."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.kernels.correlation import Layout
from .._core.linalg import EPS, Array
from .checks import column_indices, rows_of
from .tables import Table, holds_labels, labels_of, level_codes, numbers, sorted_levels

_DECLARE = "list it in categorical_features"


@dataclass(frozen=True)
class Encoder:
    """What was learnt about each column. Its fields are what a saved model holds."""

    names: list[str]
    levels: list[list[Any] | None]  # None for a number
    nested: Array
    low: Array
    span: Array  # 0 for a column that does not vary, which the model then ignores

    @classmethod
    def learn(cls, table: Table, categorical_features: Any, nested_features: Any) -> "Encoder":
        """Find each column's kind, and its range or levels."""
        names, positions = table.names, np.arange(len(table.names))
        if isinstance(categorical_features, str) and categorical_features == "from_dtype":
            described = zip(table.columns, names, table.labelled, strict=True)
            is_label = [holds_labels(*column, remedy=_DECLARE) for column in described]
        else:
            chosen = column_indices(categorical_features, names, "categorical_features")
            is_label = np.isin(positions, chosen).tolist()
        levels = [
            sorted_levels(c) if k else None for c, k in zip(table.columns, is_label, strict=True)
        ]
        nested = np.isin(positions, column_indices(nested_features, names, "nested_features"))
        unscaled = cls(names, levels, nested, np.zeros(len(names)), np.ones(len(names)))
        values = np.column_stack(unscaled.read(table)).astype(float)
        low, high = np.fmin.reduce(values), np.fmax.reduce(values)
        varies = high - low > 8 * EPS * np.maximum(np.abs(low), np.abs(high))
        return cls(names, levels, nested, low, np.where(varies, high - low, 0.0))

    @cached_property
    def active(self) -> Array:
        """Positions of the columns that vary."""
        return np.flatnonzero(self.span > 0)

    @cached_property
    def layout(self) -> Layout:
        """The kernel's columns. With no varying input there is one dummy column."""
        return Layout(np.array([len(self.levels[j] or ()) for j in self.active] or [0]))

    def read(self, table: Table) -> list[Array]:
        """Return checked numeric columns, with codes in place of labels."""
        columns = []
        for column, name, levels, nested in zip(
            table.columns, self.names, self.levels, self.nested, strict=True
        ):
            is_text = column.dtype == object
            if levels is None:
                column = numbers(column, name, f"Convert it to numbers, or {_DECLARE}.")
            else:
                column = level_codes(column, levels, name, "Fit on runs that include it.")
            bad = np.isinf(column) if nested else ~np.isfinite(column)
            if bad.any():
                hint = " If a label is 'None' or 'NA', read the file with keep_default_na=False."
                raise ValueError(
                    f"X has NaN or infinity in column {name!r}, {rows_of(bad)}. Fill or drop "
                    "those rows; if NaN means 'does not apply', list the column in nested_features."
                    + (hint if is_text else "")
                )
            columns.append(column)
        return columns

    def scale(self, columns: list[Array]) -> Array:
        """Return Z. An absent nested value stands at the centre."""
        Z, start = np.zeros((len(columns[0]), len(self.layout.owner))), 0
        for index, count in zip(self.active, self.layout.n_levels, strict=False):
            values, part = columns[index].astype(float), Z[:, start : start + max(count, 1)]
            if count:
                part[:] = values[:, None] == np.arange(count)
            else:
                part[:, 0] = (values - self.low[index]) / self.span[index]
            if self.nested[index]:
                part[np.isnan(values)] = 1 / (count or 2)
            start += max(count, 1)
        return Z

    def decode(self, columns: list[Array]) -> list[Array]:
        """Undo `read`."""
        pairs = zip(columns, self.levels, strict=True)
        return [column if levels is None else labels_of(column, levels) for column, levels in pairs]

    def per_column(self, per_input: Array, fill: float) -> Array:
        """Spread values for the varying inputs over all the user's columns."""
        spread = np.full(len(self.names), fill, dtype=float)
        spread[self.active] = per_input[: len(self.active)]
        return spread

    def per_input(self, per_column: Array) -> Array:
        """Keep the values of the varying columns."""
        return per_column[self.active if len(self.active) else [0]]

    @property
    def units(self) -> Array:
        """Each column's range in the user's units; 1 for labels and constants."""
        numeric = np.array([levels is None for levels in self.levels]) & (self.span > 0)
        return np.where(numeric, self.span, 1.0)
