"""Nested designs over a simulator's levels: a run of one level is made at all cheaper ones too.

A new design is built from the best level down, since its few runs have most to lose: it is a free
design, which each cheaper level augments. Where runs exist, those of the cheaper levels cannot
move, so the cheapest level is augmented and each better one chooses among the runs below it.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any, Protocol

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import check_count, listed, plain, rows_of
from .._inputs.tables import (
    Table,
    in_library,
    is_frame,
    labels_of,
    level_codes,
    read_table,
    stack,
    to_array,
)
from .._inputs.tables.frames import ordered_labels, series_of, with_ordered_labels
from ._maxpro.build import distinct_rows, refuse_large_design
from ._maxpro.pairs import Geometry
from ._maxpro.subset import select
from ._space.factors import Factors

_EXAMPLE = "n_samples={'coarse': 40, 'fine': 8}, fidelity_feature='mesh'"
_SWEEPS = 3  # of exchanges, when a level chooses among the runs below it
_ROUNDING = 1e-9  # of a factor's range: a run this far outside the space is on its edge


class Search(Protocol):
    """The search for a design of one level."""

    def __call__(self, factors: Factors, fixed: Array, count: int, *, latin: bool) -> list[Array]:
        """Return `count` runs that complement `fixed` unit-cube rows, as physical columns."""


@dataclass(frozen=True)
class Levels:
    """The name of the column of levels, and each level's label and count, cheapest first."""

    name: str
    labels: list[Any]
    counts: list[int]

    @classmethod
    def read(cls, n_samples: Any, fidelity_feature: Any, least_count: int) -> "Levels":
        """Check the two arguments, which go together."""
        if not isinstance(fidelity_feature, str):
            raise TypeError(
                f"With levels in n_samples, fidelity_feature must name their column, as in "
                f"{_EXAMPLE}; got {fidelity_feature!r}."
            )
        if not isinstance(n_samples, Mapping) or not n_samples:
            raise TypeError(
                "With fidelity_feature, n_samples must be a dict of each level's number of runs, "
                f"cheapest first, as in {_EXAMPLE}; got {n_samples!r}."
            )
        labels = [plain(label) for label in n_samples]
        _check_labels(labels)
        counts = [
            check_count(count, f"n_samples[{label!r}]", least_count)
            for label, count in zip(labels, n_samples.values(), strict=True)
        ]
        return cls(fidelity_feature, labels, counts)

    @property
    def are_text(self) -> bool:
        """Whether the labels are text, whose order only a table's dtype can hold."""
        return isinstance(self.labels[0], str)

    def split(self, X: Any) -> tuple[Table, Array]:
        """Return a table without its column of levels, and each row's rank among the levels."""
        table = read_table(X)
        position = len(table.names) - 1
        if table.has_names and self.name in table.names:
            position = table.names.index(self.name)
        elif table.has_names or position == 0:
            raise ValueError(
                f"X needs the factors and a column {self.name!r} with each run's level, but has "
                f"{listed(table.names)}."
            )
        if is_frame(X):
            self._refuse_other_order(ordered_labels(list(series_of(X))[position]) or [])
        column = table.columns[position]
        holds_ranks = self.are_text and column.dtype != object
        known = list(range(len(self.labels))) if holds_ranks else self.labels
        remedy = "Give every level a count in n_samples, which may be 0."
        if not table.has_names:
            remedy += " In an array, the levels are the last column."
        ranks = level_codes(column, known, self.name, remedy)
        if np.isnan(ranks).any():
            raise ValueError(f"Column {self.name!r} has no level in {rows_of(np.isnan(ranks))}.")

        def others(entries: list[Any]) -> list[Any]:
            return entries[:position] + entries[position + 1 :]

        rest = Table(
            others(table.columns), others(table.names), others(table.labelled), table.has_names
        )
        return rest, ranks.astype(int)

    def _refuse_other_order(self, categories: list[Any]) -> None:
        """Refuse an ordered categorical that ranks the levels otherwise."""
        theirs = [label for label in categories if label in self.labels]
        if theirs != [label for label in self.labels if label in categories]:
            raise ValueError(
                f"Column {self.name!r} orders its levels as {listed(theirs)}, but n_samples as "
                f"{listed(self.labels)}. Put the cheapest first in both."
            )

    def table(
        self, settings: list[Array], rows: list[Array], names: list[str], library: str | None
    ) -> Any:
        """Return each level's `rows` of the settings, with the level as a last column."""
        ranks = np.repeat(np.arange(len(rows)), [len(own) for own in rows])
        columns = [column[np.concatenate(rows)] for column in settings]
        if self.are_text and library is None:
            return to_array([*columns, ranks])
        columns.append(labels_of(ranks, self.labels))
        table = in_library(columns, [*names, self.name], library)
        return with_ordered_labels(table, self.name, self.labels) if self.are_text else table

    def refuse_as_factor(self, factors: Factors) -> None:
        """Refuse a space that has the column of levels among its factors."""
        if self.name in factors.names:
            raise ValueError(
                f"fidelity_feature={self.name!r} is also a factor. Leave it out of the space: "
                "its levels are the keys of n_samples."
            )


def _check_labels(labels: list[Any]) -> None:
    """Refuse labels that an estimator would not put in the same order."""
    if all(isinstance(label, str) for label in labels):
        return
    are_numbers = all(isinstance(label, Real) and not isinstance(label, bool) for label in labels)
    if not are_numbers or not np.isfinite(np.array(labels, dtype=float)).all():
        raise ValueError(
            f"The levels in n_samples must be all text or all finite numbers; got {listed(labels)}."
        )
    if labels != sorted(labels):
        raise ValueError(
            f"The levels in n_samples must rise, since the cheapest comes first and greater is "
            f"better; got {listed(labels)}. For a mesh, give its number of cells and not their "
            "size, or name the levels with text."
        )


def _in_unit_cube(factors: Factors, settings: list[Array]) -> Array:
    return factors.to_unit(Table(settings, factors.names, factors.is_label.tolist()))


def nested_design(
    levels: Levels, factors: Factors, fixed: Any, search: Search
) -> tuple[list[Array], list[Array]]:
    """Return the settings as physical columns, and the rows of them that each level runs."""
    levels.refuse_as_factor(factors)
    if any(cheaper < better for cheaper, better in pairwise(levels.counts)):
        raise ValueError(
            f"The counts in n_samples must not rise, since the cheapest level comes first and "
            f"repeats every run of the better ones; got {listed(levels.counts)} for "
            f"{listed(levels.labels)}."
        )
    refuse_large_design(levels.counts[0])

    *cheaper_counts, best_count = levels.counts
    if fixed is None:
        settings = search(factors, np.empty((0, len(factors.items))), best_count, latin=True)
    else:
        given = factors.read_rows(fixed, "fixed")
        if levels.name in given.names:
            raise ValueError(
                f"fixed runs are made at every level, so drop their column {levels.name!r}. To add "
                "to runs that have levels, use augment."
            )
        if len(given) > best_count:
            raise ValueError(
                f"n_samples[{levels.labels[-1]!r}] is {best_count}, but counts the {len(given)} "
                "fixed runs too, which are made at every level."
            )
        new = search(factors, factors.to_unit(given), best_count - len(given), latin=True)
        settings = stack(factors.columns_of(given), new)

    for count in reversed(cheaper_counts):
        settings = _augmented(settings, factors, count - len(settings[0]), search)
    return settings, [np.arange(count) for count in levels.counts]


def _augmented(settings: list[Array], factors: Factors, count: int, search: Search) -> list[Array]:
    """Return the settings and `count` more. These leave the strata, which suit a free design."""
    if count == 0:
        return settings
    return stack(settings, search(factors, _in_unit_cube(factors, settings), count, latin=False))


def nested_additions(
    levels: Levels, factors: Factors, runs: Table, ranks: Array, search: Search
) -> tuple[list[Array], list[Array]]:
    """Return old and new settings as physical columns, and the rows that each level adds.

    A level first makes up the runs that only better ones have. `factors` holds any constraint.
    """
    levels.refuse_as_factor(factors)
    if sum(levels.counts) == 0:
        raise ValueError("n_samples must ask for at least one run.")
    first_rows, setting_of_run = distinct_rows(factors.to_unit(runs))
    settings = [column[first_rows] for column in factors.columns_of(runs)]
    refuse_large_design(len(first_rows) + max(levels.counts))

    additions = []
    below = np.empty(0, dtype=int)
    for rank, count in enumerate(levels.counts):
        U = _in_unit_cube(factors, settings)
        own = np.unique(setting_of_run[ranks == rank])
        lacking = np.setdiff1d(setting_of_run[ranks > rank], own)
        made_up = _chosen(U, factors, lacking, own, count)
        own = np.r_[own, made_up]

        n_more = count - len(made_up)
        if rank == 0:
            more = len(U) + np.arange(n_more)
            settings = _augmented(settings, factors, n_more, search)
        else:
            more = _chosen(U, factors, np.setdiff1d(below, own), own, n_more)
        if len(more) < n_more:
            raise ValueError(
                f"n_samples[{levels.labels[rank]!r}] is {count}, but the cheaper levels offer only "
                f"{len(made_up) + len(more)} runs within the space that it lacks. Add more to them."
            )
        additions.append(np.r_[made_up, more])
        below = np.r_[own, more] if rank == 0 else np.intersect1d(below, np.r_[own, more])
    return settings, additions


def _chosen(U: Array, factors: Factors, offered: Array, own: Array, count: int) -> Array:
    """Return up to `count` of the `offered` rows that lie in the space, to complement `own`."""
    is_outside = np.any(np.abs(U[offered] - 0.5) > 0.5 + _ROUNDING, axis=1)
    offered = offered[~is_outside]
    offered = offered[factors.allows(U[offered])]
    if count == 0 or len(offered) <= count:
        return offered[:count]
    geometry = Geometry.declared(factors, len(own) + count)
    return offered[select(U[offered], geometry, count, U[own], first=0, sweeps=_SWEEPS)]
