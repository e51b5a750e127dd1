"""The column of X that says how good each run is, such as the fineness of its mesh."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._core.linalg import Array
from .checks import column_indices, listed, plain, rows_of
from .encoding import Encoder
from .tables import Table, missing
from .tables.frames import is_frame, ordered_labels, series_of

# With more levels, or fewer settings in one, the column is an input like any other.
MOST_LEVELS = 5  # [saved format]
LEAST_SETTINGS = 3  # [saved format]
_SAME_LEVEL = 1e-6  # of the levels' range, as rounding leaves it after a scaler [saved format]
_ROUNDING = 1e-12  # of the largest level: runs whose levels are closer share one [saved format]
_UNCORRELATED = 1e-8  # a cosine between columns, as rounding leaves it after a PCA


@dataclass(frozen=True)
class Fidelity:
    """Which column holds the level. A run's *rank* is that number, or its label's place."""

    column: int
    order: tuple[Any, ...] | None = None  # of an ordered categorical's labels, the cheapest first

    @classmethod
    def read(cls, selection: Any, X: Any, inputs: Table) -> "Fidelity | None":
        """Check the user's `fidelity_feature` against X, whose columns are `inputs`."""
        if selection is None:
            return None
        positions = column_indices(selection, inputs.names, "fidelity_feature")
        if len(positions) != 1:
            raise ValueError(f"fidelity_feature must name one column of X; got {selection!r}.")
        (column,) = positions
        name, values = inputs.names[column], inputs.columns[column]
        if missing(values).any():
            raise ValueError(
                f"fidelity_feature {name!r} is empty in {rows_of(missing(values))}. Give every run "
                "a level."
            )
        order = ordered_labels(list(series_of(X))[column]) if is_frame(X) else None
        if order is not None:
            return cls(column, tuple(map(plain, order)))
        if values.dtype == object and not all(isinstance(plain(each), Real) for each in values):
            raise ValueError(
                f"fidelity_feature {name!r} holds labels with no order. Use numbers of which the "
                "greater is the better, or an ordered categorical with the cheapest first, such as "
                "pandas.Categorical(values, ['coarse', 'fine'], ordered=True). In a Pipeline, keep "
                "that dtype with set_output(transform='pandas')."
            )
        _refuse_a_component(inputs, column)
        return cls(column)

    def ranks(self, encoder: Encoder, columns: list[Array] | Array) -> Array:
        """Return the rank of each row, given its encoded columns."""
        values, labels = columns[self.column], encoder.levels[self.column]
        if labels is None and self.order is None:
            return values
        if labels is None:  # ordered numbers, which the user has not listed as labels
            return np.array([self._place(value) for value in values], dtype=float)
        of_labels = labels if self.order is None else [self._place(label) for label in labels]
        return np.array(of_labels, dtype=float)[values.astype(int)]

    def _place(self, label: Any) -> int:
        assert self.order is not None
        if label not in self.order:
            raise ValueError(
                f"fidelity_feature has the level {label!r}, and the model's are "
                f"{listed(self.order)}. Fit it again, with that among the ordered categories."
            )
        return self.order.index(label)

    def codes(self, encoder: Encoder, columns: list[Array] | Array) -> Array:
        """Return the column's distinct encoded values, the cheapest first."""
        ranks, firsts = np.unique(self.ranks(encoder, columns), return_index=True)
        is_distinct = np.diff(ranks, prepend=-np.inf) > _ROUNDING * np.abs(ranks).max()
        return columns[self.column][firsts[is_distinct]]

    def separate_levels(self, encoder: Encoder, X: Array) -> Array | None:
        """Return the same for some runs, if each level has enough for a model of its own."""
        codes = self.codes(encoder, X.T)
        if not 1 < len(codes) <= MOST_LEVELS:
            return None
        settings = np.nan_to_num(X)
        settings[:, self.column] = nearest_levels(X[:, self.column], codes)
        n_settings = np.bincount(np.unique(settings, axis=0)[:, self.column].astype(int))
        return codes if n_settings.min() >= LEAST_SETTINGS else None

    def refuse_others(self, encoder: Encoder, columns: list[Array], codes: Array) -> None:
        """Refuse rows at other levels than those that have a model."""
        is_other = lie_between(columns[self.column], codes)
        if is_other.any():
            raise ValueError(
                f"Column {encoder.names[self.column]!r} holds another level than the runs' "
                f"{listed(self.labels(encoder, codes))} in {rows_of(is_other)}. Use one of those, "
                "or add runs at that level. To predict between levels or beyond them, fit without "
                "fidelity_feature."
            )

    def labels(self, encoder: Encoder, codes: Array) -> list[Any]:
        """Return some encoded values as the user gave them."""
        labels = encoder.levels[self.column]
        return codes.tolist() if labels is None else [labels[int(code)] for code in codes]


def nearest_levels(values: Array, codes: Array) -> Array:
    """Return the position among some levels' codes of each encoded value."""
    return np.abs(values[:, None] - codes).argmin(axis=1)


def lie_between(values: Array, codes: Array) -> Array:
    """Mask the encoded values that are none of some levels' codes."""
    scale = np.ptp(codes) if len(codes) > 1 else np.abs(codes[0])
    return np.abs(values[:, None] - codes).min(axis=1) > _SAME_LEVEL * scale


def _refuse_a_component(inputs: Table, column: int) -> None:
    """Refuse a column that differs in every run, and is exactly uncorrelated with the others."""
    is_numeric = all(each.dtype.kind == "f" for each in inputs.columns)
    if not is_numeric or len(inputs.columns) < 2 or len(inputs) <= MOST_LEVELS:
        return
    X = np.column_stack(inputs.columns)
    products = np.abs(X[:, column] @ np.c_[np.delete(X, column, axis=1), np.ones(len(X))])
    sizes = np.linalg.norm(X[:, column]) * np.linalg.norm(np.c_[X, np.ones(len(X))], axis=0).max()
    if len(np.unique(X[:, column])) == len(X) and np.all(products < _UNCORRELATED * sizes):
        raise ValueError(
            f"fidelity_feature {inputs.names[column]!r} is a principal component, and holds no "
            "levels. In a Pipeline, take the level past that step with a ColumnTransformer and "
            "remainder='passthrough', and name the column where it then stands."
        )
