"""The kinds of factor, each a map between physical values and [0, 1]."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import check_count, column_indices, listed, plain, rows_of
from .._inputs.encoding import Encoder
from .._inputs.tables import (
    Table,
    default_names,
    labels_of,
    level_codes,
    missing,
    numbers,
    read_rows,
)


@dataclass(frozen=True)
class Discrete:
    """A numeric factor that takes only some values. Unlike labels, they are ordered.

    Parameters
    ----------
    values : sequence of numbers
        The values, in any order.

    Examples
    --------
    >>> from skfkrig.design import Discrete, MaxProSampler
    >>> X = MaxProSampler({"flutes": Discrete([4, 2, 3])}, n_samples=3).sample()
    >>> sorted(X[:, 0].tolist())
    [2.0, 3.0, 4.0]
    """

    values: Any


@dataclass(frozen=True)
class Nested:
    """A factor that exists for one level of another, and is NaN elsewhere.

    Parameters
    ----------
    parent : str
        The name of a factor with labels or `Discrete` values.
    level : object
        The parent's level for which this factor exists.
    factor : tuple, distribution, Discrete or list
        The factor itself.

    Examples
    --------
    >>> from skfkrig.design import MaxProSampler, Nested
    >>> space = {"edge": ["chamfer", "hone"], "angle": Nested("edge", "chamfer", (17, 20))}
    >>> sorted(MaxProSampler(space, n_samples=2).sample().tolist())
    [['chamfer', 18.5], ['hone', nan]]
    """

    parent: str
    level: Any
    factor: Any


@dataclass(frozen=True)
class Factor:
    """A checked factor: levels, a distribution, or else the range from low to high."""

    name: str
    low: float = 0.0
    high: float = 1.0
    distribution: Any = None
    levels: list[Any] | None = None
    ordered: bool = False
    parent: tuple[int, list[int]] | None = None  # the parent's position, and its levels'
    optional: bool = False  # may be NaN

    @property
    def is_label(self) -> bool:
        """Whether the levels have no order."""
        return self.levels is not None and not self.ordered

    def to_unit(self, column: Array) -> Array:
        """Map values to [0, 1]; a level goes to the centre of its share."""
        if self.levels is not None:
            codes = level_codes(column, self.levels, self.name, "Add it to the space.")
            unit = (codes + 0.5) / len(self.levels)
        else:
            values = numbers(column, self.name, "Convert it to numbers.").astype(float)
            if self.distribution is None:
                unit = (values - self.low) / (self.high - self.low or 1.0)
            else:
                unit = np.where(np.isinf(values), values, self.distribution.cdf(values))
        if (bad := np.isinf(unit) | (missing(unit) & (not self.optional))).any():
            raise ValueError(
                f"Column {self.name!r} has NaN or infinity in {rows_of(bad)}. Fill them in, or "
                "make it a Nested factor of the space."
            )
        return unit

    def codes(self, unit: Array) -> Array:
        """Return the positions of the levels at these unit values."""
        count = len(self.levels or ())
        return np.clip(np.floor(unit * count), 0, count - 1)

    def from_unit(self, unit: Array) -> Array:
        """Undo `to_unit`."""
        if self.levels is not None:
            return labels_of(self.codes(unit), self.levels)
        if self.distribution is None:
            return self.low + unit * (self.high - self.low)
        return self.distribution.ppf(np.clip(unit, 1e-15, 1 - 1e-15))


def _levels(name: str, values: Any) -> list[Any]:
    levels = [plain(value) for value in values]
    if not levels or len(set(levels)) < len(levels) or any(v is None or v != v for v in levels):
        raise ValueError(
            f"Factor {name!r} needs distinct levels, none None or NaN; got {listed(levels)}."
        )
    return levels


def _factor(name: str, spec: Any) -> Factor:
    if isinstance(spec, Discrete):
        if np.asarray(spec.values).dtype.kind not in "fiu":
            raise ValueError(f"Discrete factor {name!r} must hold numbers. For labels, use a list.")
        return Factor(name, levels=sorted(_levels(name, spec.values)), ordered=True)
    if hasattr(spec, "ppf") and hasattr(spec, "cdf"):
        if np.ndim(median := spec.ppf(0.5)) or not np.isfinite(median):
            raise ValueError(f"The distribution of {name!r} has no median. Check its parameters.")
        return Factor(name, distribution=spec)
    if isinstance(spec, list | range | np.ndarray):
        return Factor(name, levels=_levels(name, spec))
    if isinstance(spec, Real | str):  # a value that is held
        return Factor(name, levels=[plain(spec)])
    is_pair = isinstance(spec, tuple) and len(spec) == 2 and np.asarray(spec).dtype.kind in "fiu"
    if is_pair and np.isfinite(spec).all() and spec[0] < spec[1]:
        return Factor(name, float(spec[0]), float(spec[1]))
    raise ValueError(
        f"Factor {name!r} must be a tuple (low, high) with low < high, a frozen scipy.stats "
        f"distribution, a list of labels, Discrete, Nested or one value; got {spec!r}."
    )


def _nested(name: str, spec: Nested, specs: dict[str, Any]) -> Factor:
    outer = specs.get(spec.parent)
    levels = None if isinstance(outer, Nested | None) else _factor(spec.parent, outer).levels
    if levels is None or spec.level not in levels:
        raise ValueError(
            f"Factor {name!r} is nested in level {spec.level!r} of {spec.parent!r}, which must be "
            "a factor of the space that has this level and is not nested itself."
        )
    parent = list(specs).index(spec.parent), [levels.index(spec.level)]
    return replace(_factor(name, spec.factor), parent=parent, optional=True)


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
