"""A space's factors together, as a map between tables and the unit cube."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import check_count, column_indices, listed
from .._inputs.encoding import Encoder
from .._inputs.tables import (
    Table,
    default_names,
    missing,
    read_rows,
)
from ._kinds import Factor, Nested, _factor, _nested


def _as_list(space: Any) -> list[Any]:
    """List the factors of a space without names; nothing, if it is no space."""
    if isinstance(space, Integral):
        return [(0, 1)] * check_count(space, "space")
    if isinstance(space, np.ndarray) and space.ndim == 2:
        return [tuple(row) for row in space]
    return list(space) if isinstance(space, list | tuple) else []


def _refuse_bounds_as_lists(specs: list[Any]) -> None:
    pairs = [spec for spec in specs if isinstance(spec, list) and len(spec) == 2]
    if 0 < len(pairs) == len(specs) and all(isinstance(v, Real) for pair in pairs for v in pair):
        raise ValueError(
            f"The list {pairs[0]} would mean two labels. Write {tuple(pairs[0])} for a range, or "
            f"Discrete({pairs[0]}) for the two values."
        )


@dataclass(frozen=True)
class Factors:
    """The factors of a space, in column order."""

    items: list[Factor]
    named: bool

    @classmethod
    def parse(cls, space: Any) -> "Factors":
        """Read a dict or list of factors, an array of bounds, a count or a DesignSpace."""
        if hasattr(space, "_factors"):
            return space._factors()
        if not isinstance(space, Mapping):
            space = _as_list(space)
            _refuse_bounds_as_lists(space)
        if not space:
            raise ValueError(
                "space must be a dict of factors by name, a list of them, or the number of inputs "
                "of a unit cube."
            )
        if isinstance(space, Mapping):
            specs = {str(name): spec for name, spec in space.items()}
        else:
            specs = dict(zip(default_names(len(space)), space, strict=True))
        items = [
            _nested(name, spec, specs) if isinstance(spec, Nested) else _factor(name, spec)
            for name, spec in specs.items()
        ]
        return cls(items, isinstance(space, Mapping))

    @classmethod
    def learn(cls, table: Table, categorical_features: Any, nested_features: Any) -> "Factors":
        """Take ranges and labels from data."""
        encoder = Encoder.learn(table, categorical_features, nested_features)
        return cls.from_encoder(encoder, table.has_names)

    @classmethod
    def from_encoder(cls, encoder: Encoder, named: bool) -> "Factors":
        """Take the ranges and labels that a model has learnt."""
        parts = zip(
            encoder.names, encoder.low, encoder.span, encoder.levels, encoder.nested, strict=True
        )
        items = [
            Factor(name, float(low), float(low + span), levels=levels, optional=bool(nested))
            for name, low, span, levels, nested in parts
        ]
        return cls(items, named)

    @classmethod
    def of(cls, space: Any, table: Table) -> "Factors":
        """Parse a space or, if there is none, learn one from the table.

        NaN is then allowed in a column only if it follows the labels of another.
        """
        if space is not None:
            return cls.parse(space)
        factors = cls.learn(
            table, "from_dtype", [missing(column).any() for column in table.columns]
        )
        items = factors.with_parents(table).items
        return replace(factors, items=[replace(f, optional=f.parent is not None) for f in items])

    def overridden(self, space: Any, argument: str = "space") -> "Factors":
        """Replace some factors by a dict of names or positions, or all by a list."""
        space = getattr(space, "space", space)
        if space is None:
            return self
        if not isinstance(space, Mapping):
            space = dict(enumerate(_as_list(space)))
            if len(space) != len(self.items):
                raise ValueError(
                    f"{argument} must be a dict by name, or a list for {listed(self.names)}."
                )
        items, indices = list(self.items), column_indices(list(space), self.names, argument)
        for index, spec in zip(indices, space.values(), strict=True):
            old = items[index]
            if old.levels is None:
                _refuse_bounds_as_lists([spec])
            new = _factor(old.name, spec.factor if isinstance(spec, Nested) else spec)
            items[index] = replace(new, parent=old.parent, optional=old.optional)
        for index, factor in enumerate(items):  # a parent's levels may have moved
            if factor.parent:
                before, after = (f[factor.parent[0]].levels or [] for f in (self.items, items))
                active = [before[code] for code in factor.parent[1]]
                codes = [code for code, level in enumerate(after) if level in active]
                items[index] = replace(factor, parent=(factor.parent[0], codes))
        return replace(self, items=items)

    def with_parents(self, table: Table) -> "Factors":
        """Find, for each column with NaN, the labels under which it applies."""
        items = list(self.items)
        for index, column in enumerate(table.columns):
            absent = missing(column)
            for other, factor in enumerate(self.items if absent.any() else ()):
                labels = table.columns[other]
                if factor.levels and not missing(labels).any():
                    codes = factor.codes(factor.to_unit(labels)).astype(int)
                    if not set(codes[absent]) & set(codes[~absent]):
                        active = sorted(set(codes[~absent].tolist()))
                        items[index] = replace(items[index], parent=(other, active))
                        break
        return replace(self, items=items)

    def on_unit_range(self) -> "Factors":
        """Give the range [0, 1] to the factors whose ranges lie within it."""
        items = [
            replace(f, low=0.0, high=1.0) if f.low >= 0 and f.high <= 1 else f for f in self.items
        ]
        return replace(self, items=items)

    @property
    def is_label(self) -> Array:
        """Mask of the factors whose levels have no order."""
        return np.array([factor.is_label for factor in self.items])

    @property
    def names(self) -> list[str]:
        """The factors' names."""
        return [factor.name for factor in self.items]

    def columns_of(self, table: Table) -> list[Array]:
        """Return a table's columns in the space's order, matching by name where both have names."""
        by_name = self.named and table.has_names
        if len(table.names) != len(self.items) or (by_name and set(table.names) != set(self.names)):
            raise ValueError(
                f"X has the columns {listed(table.names)}, but the space has {listed(self.names)}."
            )
        return (
            [table.columns[table.names.index(n)] for n in self.names] if by_name else table.columns
        )

    def read_rows(self, rows: Any, argument: str) -> Table:
        """Read a table, one row, or a dict of values or columns by name."""
        return read_rows(rows, self.names, argument, [f.name for f in self.items if f.optional])

    def to_unit(self, table: Table) -> Array:
        """Map a table to the unit cube."""
        pairs = zip(self.items, self.columns_of(table), strict=True)
        return np.column_stack([factor.to_unit(column) for factor, column in pairs])

    def applies(self, U: Array, index: int) -> Array:
        """Return the rows in which a factor exists."""
        if (parent := self.items[index].parent) is None:
            return np.ones(len(U), dtype=bool)
        return np.isin(self.items[parent[0]].codes(U[:, parent[0]]), parent[1])

    def table(self, columns: list[Array]) -> Table:
        """Join columns of physical values."""
        return Table(columns, self.names, [factor.is_label for factor in self.items], self.named)

    def snapped(self, U: Array) -> Array:
        """Move levels to their centres, and blank the values that do not apply."""
        pairs = zip(self.items, self.from_unit(U), U.T, strict=True)
        return np.column_stack(
            [
                f.to_unit(values) if f.levels else np.where(missing(values), np.nan, u)
                for f, values, u in pairs
            ]
        )

    def from_unit(self, U: Array) -> list[Array]:
        """Map the unit cube to columns of physical values, blanking those that do not apply."""
        return [
            factor.from_unit(np.where(self.applies(U, index), U[:, index], np.nan))
            for index, factor in enumerate(self.items)
        ]
