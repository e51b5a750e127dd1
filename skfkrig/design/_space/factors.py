"""A space's factors together, as a map between tables and the unit cube."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._core.sampling import unit_draws
from ..._inputs.checks import column_indices, listed
from ..._inputs.encoding import Encoder
from ..._inputs.periods import read_periods
from ..._inputs.tables import Table, default_names, missing, read_rows, to_array
from ..._inputs.tables.times import as_times
from .comparisons import Comparisons
from .copula import Copula
from .correlated import copula_of
from .equalities import Equalities
from .kinds import Factor, Nested, Parent, read_factor, read_nested_factor
from .mixture import Blend, Mixture
from .specs import Specs, read_distributions, read_specs, refuse_bounds_as_lists

_ROUNDED_SHARE = 0.005  # of a range: a row that is no further outside may have been rounded
_N_TRIAL_ROWS = 4096  # at which a constraint is watched for equalities

_BONDS = {Blend: "sum to a total", Copula: "are correlated", Equalities: "an equality binds"}


def _relinked(parent: Parent, before: list[Factor], after: list[Factor]) -> Parent:
    """Return a link to the same levels of a parent, whose list of levels may have changed."""
    old_levels = before[parent.position].levels or []
    new_levels = after[parent.position].levels or []
    active_levels = [old_levels[code] for code in parent.codes]
    codes = [code for code, level in enumerate(new_levels) if level in active_levels]
    return Parent(parent.position, codes)


def _groups_of(specs: Specs, positions: list[int]) -> tuple[Blend | Copula, ...]:
    """Return the groups among some specifications, whose factors have these positions."""
    position_of = dict(zip(specs.by_key, positions, strict=True))
    groups: list[Blend | Copula] = []
    for name, group, keys in specs.groups:
        own = [position_of[key] for key in keys]
        if isinstance(group, Mixture):
            groups.append(Blend.of(name, group, own))
        else:
            groups.append(copula_of(name, group, own))
    return tuple(group for group in groups if len(group.positions) > 1)


@dataclass(frozen=True)
class Factors:
    """The factors of a space in column order, and the rules that bind them together."""

    items: list[Factor]
    named: bool  # whether the names are the user's own
    groups: tuple[Blend | Copula, ...] = ()  # the mixtures, and the correlated factors
    constraint: Callable[[Any], Any] | None = None
    equalities: Equalities | None = None  # within the constraint, if they have been looked for

    @classmethod
    def parse(cls, space: Any) -> "Factors":
        """Read a dict or list of factors, an array of bounds, a count or a DesignSpace."""
        if hasattr(space, "_factors"):  # a DesignSpace
            return space._factors()
        given = read_specs(space)
        names = [str(key) for key in given.by_key]
        if not given.is_named:
            refuse_bounds_as_lists(list(given.by_key.values()))
            names = default_names(len(names))
        specs = dict(zip(names, given.by_key.values(), strict=True))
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
        factors = cls(items, given.is_named, _groups_of(given, list(range(len(items)))))
        factors._refuse_correlated_parents()
        return factors

    def _refuse_correlated_parents(self) -> None:
        members = [index for copula in self.copulas for index in copula.positions]
        for factor in self.items:
            if factor.parent is not None and factor.parent.position in members:
                raise ValueError(
                    f"Factor {factor.name!r} is nested in {self.names[factor.parent.position]!r}, "
                    "which is correlated with others. Take that parent out of Correlated."
                )

    @classmethod
    def learn(
        cls,
        table: Table,
        categorical_features: Any,
        nested_features: Any,
        periodic_features: Any = None,
    ) -> "Factors":
        """Take ranges and labels from data."""
        encoder = Encoder.learn(table, categorical_features, nested_features, periodic_features)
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
                period=dict(encoder.periods).get(index),
            )
            items.append(factor)
        return cls(items, named)

    @classmethod
    def of(cls, space: Any, table: Table, periodic_features: Any = None) -> "Factors":
        """Parse a space or, if there is none, learn one from the table.

        NaN is then allowed in a column only if it follows the labels of another.
        """
        if space is not None:
            return cls.parse(space).with_periods(periodic_features)
        has_missing = [missing(column).any() for column in table.columns]
        factors = cls.learn(table, "from_dtype", has_missing, periodic_features)
        factors = factors.with_parents(table)
        items = [replace(factor, optional=factor.parent is not None) for factor in factors.items]
        return replace(factors, items=items)

    def with_periods(self, periodic_features: Any) -> "Factors":
        """Return the space with the user's periods, and refuse a factor of more than one turn."""
        items = list(self.items)
        is_label = [factor.is_label and factor.n_levels > 1 for factor in items]
        clocks = [factor.clock for factor in items]
        for index, period in read_periods(periodic_features, self.names, is_label, clocks).items():
            if items[index].n_levels == 1:  # it is held
                continue
            items[index] = replace(items[index], period=period)
            if items[index].overlaps:
                raise ValueError(
                    f"Factor {self.names[index]!r} has values that are a whole period apart, by "
                    "periodic_features, and so are one setting. Keep it within one turn."
                )
        return replace(self, items=items)

    def overridden(self, space: Any, argument: str = "space") -> "Factors":
        """Replace some factors by a dict of names or positions, or all by a list.

        Each stays nested as it was. `argument` is what messages call the space.
        """
        if getattr(space, "space", space) is None:  # a DesignSpace gives its specification
            return self
        given = read_distributions(space, len(self.items))
        if not given.is_named and len(given.by_key) != len(self.items):
            raise ValueError(
                f"{argument} must be a dict by name, or a list for {listed(self.names)}. A table "
                "of samples needs names, or a column for each of those."
            )

        items = list(self.items)
        indices = column_indices(list(given.by_key), self.names, argument)
        self.refuse_split_groups(indices, argument)
        kept_groups = tuple(each for each in self.groups if each.positions[0] not in indices)
        for index, spec in zip(indices, given.by_key.values(), strict=True):
            old = items[index]
            if old.levels is None:
                refuse_bounds_as_lists([spec])
            if isinstance(spec, Nested):
                spec = spec.factor
            new = read_factor(old.name, spec)
            items[index] = replace(
                new,
                parent=old.parent,
                optional=old.optional,
                clock=new.clock or old.clock,
                period=old.period if new.levels is None else None,
            )

        for index, factor in enumerate(items):
            if factor.parent is not None:
                parent = _relinked(factor.parent, before=self.items, after=items)
                items[index] = replace(factor, parent=parent)
        return replace(self, items=items, groups=kept_groups + _groups_of(given, indices))

    def refuse_split_groups(self, positions: Collection[int], argument: str) -> None:
        """Refuse a selection of factors that has only some of a group's members."""
        for group in filter(None, [*self.groups, self.equalities]):
            is_chosen = np.isin(group.positions, list(positions))
            if is_chosen.any() and not is_chosen.all():
                names = listed(self.names[index] for index in group.positions)
                bond = _BONDS[type(group)]
                raise ValueError(
                    f"{argument} has only some of {names}, which {bond}. Give all or none."
                )

    @property
    def blends(self) -> tuple[Blend, ...]:
        """The groups that are mixtures."""
        return tuple(group for group in self.groups if isinstance(group, Blend))

    @property
    def copulas(self) -> tuple[Copula, ...]:
        """The groups of correlated factors."""
        return tuple(group for group in self.groups if isinstance(group, Copula))

    def constrained(self, constraint: Any) -> "Factors":
        """Return the space with the user's rule on its rows, which may be None."""
        if constraint is not None and not callable(constraint):
            raise TypeError(
                "constraint must be a function that returns a bool for each row; got "
                f"{constraint!r}. A Mixture goes in the space."
            )
        return replace(self, constraint=constraint, equalities=None)

    def with_equalities(self) -> "Factors":
        """Return the space in which any equality in the constraint binds rows, as a mixture does.

        Designs do without, since a seed must keep giving the same one.
        """
        if self.constraint is None:
            return self
        U = self.spread(unit_draws(_N_TRIAL_ROWS, len(self.items), np.random.default_rng(0)))
        is_continuous = np.array([factor.is_continuous for factor in self.items])
        return replace(self, equalities=Equalities.find(self._asked, U, is_continuous))

    @property
    def has_rules(self) -> bool:
        """Whether some rows of the unit cube are not in the space."""
        return bool(self.blends) or self.constraint is not None

    def spread(self, U: Array, held: Collection[int] = ()) -> Array:
        """Turn uniform unit rows into rows that follow each group, given the `held` factors."""
        for group in self.groups:
            U = group.spread(U, held)
        return U if self.equalities is None else self.equalities.projected(self._asked, U, held)

    def dependent(self, U: Array) -> Array:
        """Return independent unit rows as correlated ones. Mixtures stay as they are."""
        for copula in self.copulas:
            U = copula.spread(U)
        return U

    def independent(self, U: Array) -> Array:
        """Undo `dependent`. Designs are built and judged in these coordinates."""
        for copula in self.copulas:
            U = copula.independent(U)
        return U

    def likely(self, U: Array, positions: Collection[int]) -> Array:
        """Return unit rows with these factors, if correlated, moved to where they are likely."""
        for copula in self.copulas:
            if copula.positions[0] in positions:
                U = copula.likely(U)
        return U

    def repaired(self, U: Array) -> Array:
        """Return unit rows that are moved onto any equalities, and each mixture onto its total."""
        if self.equalities is not None:
            U = self.equalities.projected(self._asked, U)
        for blend in self.blends:
            U = blend.repaired(U)
        return U

    def has_totals(self, U: Array) -> Array:
        """Return a mask of the unit rows that have their totals, and any equalities, already."""
        masks = [np.ones(len(U), dtype=bool), *(each.holds(U) for each in self.blends)]
        if self.equalities is not None:
            masks.append(self._asked(U, self.equalities.comparisons()))
        return np.all(masks, axis=0)

    def require_totals(self, table: Table, argument: str) -> None:
        """Refuse rows whose mixtures miss their totals by more than rounding."""
        for blend in self.blends:
            U = np.nan_to_num(self.to_unit(table))
            if not blend.holds(U, _ROUNDED_SHARE * len(blend.positions)).all():
                names = listed(self.names[index] for index in blend.positions)
                raise ValueError(f"In {argument}, {names} do not sum to their Mixture's total.")

    def allows(self, U: Array) -> Array:
        """Return a mask of the unit rows that the constraint accepts."""
        if self.constraint is None or len(U) == 0:
            return np.ones(len(U), dtype=bool)
        if self.equalities is None:
            return self._asked(U)
        return self._asked(self.repaired(U), self.equalities.comparisons())

    def _asked(self, U: Array, comparisons: Comparisons | None = None) -> Array:
        """Return the constraint's answer for rows that are not moved onto its equalities."""
        assert self.constraint is not None
        columns = self.with_times(replace(self, equalities=None).from_unit(U))
        given = np.asarray if comparisons is None else comparisons.watching
        if self.named:
            answer = self.constraint(dict(zip(self.names, map(given, columns), strict=True)))
        else:
            answer = self.constraint(given(to_array(columns)))
        mask = np.asarray(answer)
        if mask.shape != (len(U),) or mask.dtype != bool:
            raise ValueError(
                f"constraint must return one bool for each of the {len(U)} candidate rows that it "
                f"is given at once; got shape {mask.shape} and dtype {mask.dtype}."
            )
        return mask

    def contains(self, columns: list[Array]) -> Array:
        """Mask the rows of physical columns that lie in the space, and keep its rules."""
        pairs = zip(self.items, columns, strict=True)
        mask = np.all([factor.has_levels_of(column) for factor, column in pairs], axis=0)
        if mask.any():
            U = self.unit_rows([column[mask] for column in columns])
            is_within = np.all(np.abs(self.repaired(U.clip(0, 1)) - U) < _ROUNDED_SHARE, axis=1)
            mask[mask] = is_within & self.allows(U)
        return mask

    def rows_within(self, columns: list[Array]) -> list[Array]:
        """Return those rows."""
        mask = self.contains(columns)
        return [column[mask] for column in columns]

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
            if factor.low >= 0 and factor.high <= 1 and factor.period is None:
                items[index] = replace(factor, low=0.0, high=1.0)
        return replace(self, items=items)

    @property
    def is_label(self) -> Array:
        """Mask of the factors whose levels have no order."""
        return np.array([factor.is_label for factor in self.items])

    @property
    def turns(self) -> Array:
        """Each factor's period in unit values; infinite for most."""
        return np.array([factor.turn for factor in self.items])

    @cached_property
    def goes_round(self) -> Array:
        """Mask of the factors that are a whole turn."""
        return np.array([factor.goes_round for factor in self.items])

    def in_one_turn(self, U: Array) -> Array:
        """Return unit rows in which a factor that has passed the end of its turn starts again."""
        return np.where(self.goes_round, U % 1, U) if self.goes_round.any() else U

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

    def read_columns(
        self, rows: Any, argument: str, omissible: Collection[str] = ()
    ) -> list[Array]:
        """Return physical columns from the same, or from a list of dicts.

        Rows with names may leave out the nested factors and the `omissible` ones.
        """
        optional = [each.name for each in self.items if each.optional or each.name in omissible]
        if isinstance(rows, list | tuple) and rows and all(isinstance(r, Mapping) for r in rows):
            parts = [self.read_columns(row, argument, omissible) for row in rows]
            pieces = zip(self.names, zip(*parts, strict=True), strict=True)
            rows = {name: [value for part in own for value in part] for name, own in pieces}
        table = read_rows(rows, self.names, argument, optional)
        if self.named and table.has_names:
            by_name = dict(zip(table.names, table.columns, strict=True))
            table = read_rows(by_name, self.names, argument, optional)
        if len(table.columns) != len(self.items):
            raise ValueError(
                f"{argument} has {len(table.columns)} columns, but needs one for each of "
                f"{listed(self.names)}."
            )
        return self.columns_of(table)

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

    def unit_rows(self, columns: list[Array]) -> Array:
        """Map physical columns there too, with 0.5 for a factor that does not apply."""
        return np.nan_to_num(self.to_unit(self.table(columns)), nan=0.5)

    def from_unit(self, U: Array) -> list[Array]:
        """Map the unit cube to columns of physical values, blanking those that do not apply.

        Whatever the rows, their mixtures come out with the right totals.
        """
        pairs = self._where_they_apply(self.repaired(U))
        return [factor.from_unit(unit) for factor, unit in pairs]

    def snapped(self, U: Array) -> Array:
        """Return U with levels at their centres, and NaN for the values that do not apply."""
        return np.column_stack([factor.snapped(unit) for factor, unit in self._where_they_apply(U)])

    def _where_they_apply(self, U: Array) -> Iterator[tuple[Factor, Array]]:
        """Yield each factor with its column of U, which is NaN where the factor does not exist."""
        for index, factor in enumerate(self.items):
            yield factor, np.where(self.applies(U, index), U[:, index], np.nan)
