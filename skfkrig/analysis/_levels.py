"""A model's levels of fidelity as the user writes them, before any steps of a Pipeline."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from .._core.linalg import Array
from .._estimators.base.access import level_ranks, runs_of
from .._inputs.checks import listed, plain
from .._inputs.fidelity import lie_between, nearest_levels
from .._inputs.pipelines import through
from .._inputs.tables import Table, for_users, is_frame
from .._inputs.tables.frames import header_of, ordered_labels, series_of
from ..design._space.factors import Factors
from ..design._space.kinds import Factor

_ROUNDING = 1e-13  # of the largest level: by so much may a scaler and its inverse move one
_DIGITS = 9  # a level that has no more than these is restored after that


@dataclass(frozen=True)
class Levels:
    """The input that holds the level, and its values in the runs."""

    position: int
    name: str
    labels: list[Any]  # the cheapest first
    are_separate: bool  # whether each has a model of its own; else the level is a plain input
    order: tuple[Any, ...] | None  # the categories, if the user's column is an ordered categorical

    @classmethod
    def of(cls, transformers: list[Any], final: Any, runs: Table, X: Any) -> Self | None:
        """Find them, given the training inputs and any X of the user's; None if there are none."""
        modelled = runs_of(final)
        if modelled.fidelity is None or len(final.fidelity_levels_) == 1:
            return None
        position, labels = modelled.fidelity.column, final.fidelity_levels_
        if transformers:
            position, labels = _before_steps(transformers, final, runs)
        if all(isinstance(label, float) and label.is_integer() for label in labels):
            labels = [int(label) for label in labels]  # as a solver takes a number of cells
        name = runs.names[position]
        order = _order_in(X, name) or modelled.fidelity.order
        if order is not None and not set(labels) <= set(order):  # a step gave other labels
            order = None
        return cls(position, name, labels, modelled.level_codes is not None, order)

    @property
    def best(self) -> Any:
        """The best level."""
        return self.labels[-1]

    def restored(self, runs: Table) -> Table:
        """Return the runs with the exact levels, which undoing a step may have rounded."""
        column = runs.columns[self.position]
        if column.dtype.kind != "f":
            return runs
        return replace(runs, columns=self.put(runs.columns, _without_rounding(column)))

    def as_factor(self, factors: Factors) -> Factors:
        """Return the runs' factors, in which separate levels have no values between them."""
        items = list(factors.items)
        if items[self.position].is_label:
            items[self.position] = Factor(self.name, levels=self.labels)
        elif self.are_separate:
            items[self.position] = Factor(self.name, levels=sorted(self.labels), ordered=True)
        return replace(factors, items=items)

    def put(self, columns: list[Array], values: Any) -> list[Array]:
        """Return physical columns with other levels: one for all the rows, or one for each."""
        dtype = float if all(type(label) in (int, float) for label in self.labels) else object
        column = np.empty(len(columns[0]), dtype=dtype)
        column[:] = values
        return [*columns[: self.position], column, *columns[self.position + 1 :]]

    def index(self, label: Any, argument: str) -> int:
        """Return the place of a level that the user names, counted from the cheapest."""
        if label in self.labels:
            return self.labels.index(label)
        if all(isinstance(each, Real) for each in [label, *self.labels]):  # as from float32
            value, codes = np.array([label], dtype=float), np.array(self.labels, dtype=float)
            if np.isfinite(label) and not lie_between(value, codes)[0]:
                return int(nearest_levels(value, codes)[0])
        raise ValueError(
            f"{argument} has the level {plain(label)!r} of {self.name!r}, but the model's are "
            f"{listed(self.labels)}."
        )

    def checked(self, factors: Factors, argument: str) -> Factors:
        """Return a space with the model's exact levels, and refuse any that has no model."""
        if not self.are_separate:
            return factors
        items = list(factors.items)
        chosen = items[self.position].levels
        if chosen is None:
            raise ValueError(
                f"{argument} gives {self.name!r} a range or a distribution, but the model has only "
                f"the levels {listed(self.labels)}. Give one, or leave it out for the best."
            )
        exact = [self.labels[self.index(label, argument)] for label in chosen]
        items[self.position] = replace(items[self.position], levels=exact)
        return replace(factors, items=items)


def _before_steps(transformers: list[Any], final: Any, runs: Table) -> tuple[int, list[Any]]:
    """Return the input that the steps turn into the level, and its values from the cheapest up."""

    def ranks_of(columns: list[Array]) -> Array:
        return level_ranks(final, through(transformers, for_users(replace(runs, columns=columns))))

    ranks = ranks_of(runs.columns)
    _, firsts = np.unique(ranks, return_index=True)
    if len(firsts) != len(final.fidelity_levels_):
        raise ValueError(
            f"X has {len(firsts)} levels of fidelity, and the model {len(final.fidelity_levels_)}. "
            "Pass X as it was passed to fit, before the Pipeline's steps."
        )
    for position, column in enumerate(runs.columns):
        # It is the input whose value in a best run takes every run to the best level.
        trial = list(runs.columns)
        trial[position] = np.repeat(column[firsts[-1:]], len(column))
        if np.abs(ranks_of(trial) - ranks.max()).max() <= _ROUNDING * np.abs(ranks).max():
            labels = _without_rounding(column) if column.dtype.kind == "f" else column
            return position, [plain(label) for label in labels[firsts]]
    raise ValueError(
        "The Pipeline's steps make fidelity_feature from several inputs, so no analysis can hold "
        "it at the best level. Give the level a column of its own in X."
    )


def _without_rounding(column: Array) -> Array:
    """Return numbers such as 0.30000000000000004 as 0.3, and any others as they are."""
    size = np.abs(column).max() or 1.0
    short = np.round(column, _DIGITS - int(np.ceil(np.log10(size)))) + 0.0  # and no -0.0
    return np.where(np.abs(short - column) <= _ROUNDING * size, short, column)


def _order_in(X: Any, name: str) -> tuple[Any, ...] | None:
    """Return the categories of a column of the user's X, if it is an ordered categorical."""
    if not is_frame(X) or name not in header_of(X):
        return None
    order = ordered_labels(list(series_of(X))[header_of(X).index(name)])
    return None if order is None else tuple(map(plain, order))
