"""A space's factors together, as a map between tables and the unit cube."""

from collections.abc import Iterator, Mapping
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
from .._inputs.tables.times import as_times
from ._kinds import Factor, Nested, Parent, read_factor, read_nested_factor


def _as_list(space: Any) -> list[Any]:
    """List the factors of a space without names; nothing, if it is no space."""
    if isinstance(space, Integral):
        return [(0, 1)] * check_count(space, "space")
    if isinstance(space, np.ndarray) and space.ndim == 2:
        return [tuple(bounds) for bounds in space]
    if isinstance(space, list | tuple):
        return list(space)
    return []


def _is_list_of_two_numbers(spec: Any) -> bool:
    if not isinstance(spec, list) or len(spec) != 2:
        return False
    return all(isinstance(value, Real) for value in spec)


def _refuse_bounds_as_lists(specs: list[Any]) -> None:
    """Refuse factors that are all like ``[0, 1]``, which was likely meant as a range."""
    if specs and all(map(_is_list_of_two_numbers, specs)):
        pair = specs[0]
        raise ValueError(
            f"The list {pair} would mean two labels. Write {tuple(pair)} for a range, or "
            f"Discrete({pair}) for the two values."
        )


def _relinked(parent: Parent, before: list[Factor], after: list[Factor]) -> Parent:
    """Return a link to the same levels of a parent, whose list of levels may have changed."""
    old_levels = before[parent.position].levels or []
    new_levels = after[parent.position].levels or []
    active_levels = [old_levels[code] for code in parent.codes]
    codes = [code for code, level in enumerate(new_levels) if level in active_levels]
    return Parent(parent.position, codes)


@dataclass(frozen=True)
class Factors:
    """The factors of a space, in column order."""

    items: list[Factor]
    named: bool  # whether the names are the user's own

    @classmethod
    def parse(cls, space: Any) -> "Factors":
        """Read a dict or list of factors, an array of bounds, a count or a DesignSpace."""
        if hasattr(space, "_factors"):  # a DesignSpace
            return space._factors()
        if isinstance(space, Mapping):
            specs = {str(name): spec for name, spec in space.items()}
        else:
            unnamed = _as_list(space)
            _refuse_bounds_as_lists(unnamed)
            specs = dict(zip(default_names(len(unnamed)), unnamed, strict=True))
        if not specs:
            raise ValueError(
                "space must be a dict of factors by name, a list of them, or the number of inputs "
                "of a unit cube."
            )
        items = []
        for name, spec in specs.items():
            if isinstance(spec, Nested):
                items.append(read_nested_factor(name, spec, specs))
            else:
                items.append(read_factor(name, spec))
        return cls(items, named=isinstance(space, Mapping))

    @classmethod
    def learn(cls, table: Table, categorical_features: Any, nested_features: Any) -> "Factors":
        """Take ranges and labels from data."""
        encoder = Encoder.learn(table, categorical_features, nested_features)
        return cls.from_encoder(encoder, table.has_names)

    @classmethod
    def from_encoder(cls, encoder: Encoder, named: bool) -> "Factors":
        """Take the ranges and labels that a model has learnt."""
        items = []
        for index, name in enumerate(encoder.names):
            low = encoder.low[index]
            factor = Factor(
                name,
                low=float(low),
                high=float(low + encoder.span[index]),
                levels=encoder.levels[index],
                optional=bool(encoder.nested[index]),
                clock=encoder.clock(index),
            )
            items.append(factor)
        return cls(items, named)

    @classmethod
    def of(cls, space: Any, table: Table) -> "Factors":
        """Parse a space or, if there is none, learn one from the table.

        NaN is then allowed in a column only if it follows the labels of another.
        """
        if space is not None:
            return cls.parse(space)
        has_missing = [missing(column).any() for column in table.columns]
        factors = cls.learn(table, categorical_features="from_dtype", nested_features=has_missing)
        factors = factors.with_parents(table)
        items = [replace(factor, optional=factor.parent is not None) for factor in factors.items]
        return replace(factors, items=items)

    def overridden(self, space: Any, argument: str = "space") -> "Factors":
        """Replace some factors by a dict of names or positions, or all by a list.

        Each stays nested as it was. `argument` is what messages call the space.
        """
        space = getattr(space, "space", space)  # a DesignSpace gives its specification
        if space is None:
            return self
        if not isinstance(space, Mapping):
            space = dict(enumerate(_as_list(space)))
            if len(space) != len(self.items):
                raise ValueError(
                    f"{argument} must be a dict by name, or a list for {listed(self.names)}."
                )

        items = list(self.items)
        indices = column_indices(list(space), self.names, argument)
        for index, spec in zip(indices, space.values(), strict=True):
            old = items[index]
            if old.levels is None:
                _refuse_bounds_as_lists([spec])
            if isinstance(spec, Nested):
                spec = spec.factor
            new = read_factor(old.name, spec)
            items[index] = replace(
                new, parent=old.parent, optional=old.optional, clock=new.clock or old.clock
            )

        for index, factor in enumerate(items):
            if factor.parent is not None:
                parent = _relinked(factor.parent, before=self.items, after=items)
                items[index] = replace(factor, parent=parent)
        return replace(self, items=items)

    def with_parents(self, table: Table) -> "Factors":
        """Find, for each column with NaN, the labels under which it applies."""
        items = list(self.items)
        for index, column in enumerate(table.columns):
            is_absent = missing(column)
            if not is_absent.any():
                continue
            parent = self._find_parent(table, is_absent)
            if parent is not None:
                items[index] = replace(items[index], parent=parent)
        return replace(self, items=items)

    def _find_parent(self, table: Table, is_absent: Array) -> Parent | None:
        """Return the first factor whose level tells in which rows a value is absent, if any."""
        for position, factor in enumerate(self.items):
            labels = table.columns[position]
            if factor.n_levels == 0 or missing(labels).any():
                continue
            codes = factor.codes(factor.to_unit(labels)).astype(int)
            where_present = set(codes[~is_absent].tolist())
            if where_present.isdisjoint(codes[is_absent].tolist()):
                return Parent(position, sorted(where_present))
        return None

    def on_unit_range(self) -> "Factors":
        """Give the range [0, 1] to the factors whose ranges lie within it."""
        items = list(self.items)
        for index, factor in enumerate(items):
            if factor.low >= 0 and factor.high <= 1:
                items[index] = replace(factor, low=0.0, high=1.0)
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
        """Return a table's columns in the space's order, matching by name where both have names.

        What an array of floats loses is restored: integers, and the last digits of levels.
        """
        match_names = self.named and table.has_names
        count_differs = len(table.names) != len(self.items)
        names_differ = match_names and set(table.names) != set(self.names)
        if count_differs or names_differ:
            raise ValueError(
                f"X has the columns {listed(table.names)}, but the space has {listed(self.names)}."
            )
        columns = table.columns
        if match_names:
            columns = [columns[table.names.index(name)] for name in self.names]
        pairs = zip(self.items, columns, strict=True)
        return [factor.with_integers(factor.with_exact_levels(column)) for factor, column in pairs]

    def read_rows(self, rows: Any, argument: str) -> Table:
        """Read a table, one row, or a dict of values or columns by name."""
        optional = [factor.name for factor in self.items if factor.optional]
        return read_rows(rows, self.names, argument, optional)

    def with_times(self, columns: list[Array]) -> list[Array]:
        """Return physical columns with dates and durations in place of their seconds."""
        pairs = zip(self.items, columns, strict=True)
        return [as_times(column, factor.clock) for factor, column in pairs]

    def table(self, columns: list[Array]) -> Table:
        """Join columns of physical values, with whole numbers as integers and times as times."""
        # Rows with no names are arrays, which a column of objects would turn into objects too.
        columns = [
            factor.with_integers(column, despite_gaps=self.named)
            for factor, column in zip(self.items, self.with_times(columns), strict=True)
        ]
        is_label = [factor.is_label for factor in self.items]
        return Table(columns, self.names, is_label, self.named)

    def applies(self, U: Array, index: int) -> Array:
        """Return a mask of the unit-cube rows in which a factor exists."""
        parent = self.items[index].parent
        if parent is None:
            return np.ones(len(U), dtype=bool)
        parent_codes = self.items[parent.position].codes(U[:, parent.position])
        return np.isin(parent_codes, parent.codes)

    def to_unit(self, table: Table) -> Array:
        """Map a table to the unit cube."""
        pairs = zip(self.items, self.columns_of(table), strict=True)
        return np.column_stack([factor.to_unit(column) for factor, column in pairs])

    def from_unit(self, U: Array) -> list[Array]:
        """Map the unit cube to columns of physical values, blanking those that do not apply."""
        return [factor.from_unit(unit) for factor, unit in self._where_they_apply(U)]

    def snapped(self, U: Array) -> Array:
        """Return U with levels at their centres, and NaN for the values that do not apply."""
        return np.column_stack([factor.snapped(unit) for factor, unit in self._where_they_apply(U)])

    def _where_they_apply(self, U: Array) -> Iterator[tuple[Factor, Array]]:
        """Yield each factor with its column of U, which is NaN where the factor does not exist."""
        for index, factor in enumerate(self.items):
            yield factor, np.where(self.applies(U, index), U[:, index], np.nan)
