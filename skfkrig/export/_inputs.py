"""The inputs as an export takes them, every one a number, and some rows at which to check it."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.encoding import Encoder
from .._inputs.fidelity import MOST_LEVELS
from .._inputs.prepared.query import Query
from .._inputs.tables.times import Clock

_N_CHECKED_RUNS = 4
_N_OTHER_ROWS = 16
_BEYOND = 0.1  # of a range: the last of those rows lie so far outside it
_N_BEYOND = 4


@dataclass(frozen=True)
class Input:
    """One column. A label that is a number stands for itself, and any other is its position."""

    name: str
    labels: tuple[Any, ...]
    may_be_absent: bool  # as NaN
    period: float | None
    unit: str  # of dates and durations; else nothing
    low: float = 0.0  # of the runs
    high: float = 0.0

    @property
    def has_text(self) -> bool:
        """Whether it has labels that are not all numbers."""
        return not all(isinstance(label, Real) for label in self.labels)

    @property
    def numbers(self) -> Array:
        """The number that stands for each label."""
        return np.array(range(len(self.labels)) if self.has_text else self.labels, dtype=float)

    def encoded(self, values: Array) -> tuple[Array, Array]:
        """Return values as a model takes them, and a mask of those that it would not refuse."""
        is_absent = np.isnan(values) if self.may_be_absent else np.zeros(len(values), dtype=bool)
        if not self.labels:
            return values, np.isfinite(values) | is_absent
        matches = values[:, None] == self.numbers
        codes = matches @ np.arange(len(self.labels))
        return np.where(is_absent, np.nan, codes), (matches.sum(axis=1) > 0) | is_absent

    def decoded(self, column: Array) -> Array:
        """Undo `encoded`."""
        if not self.labels:
            return column
        return np.where(np.isnan(column), np.nan, self.numbers[np.nan_to_num(column).astype(int)])


def unit_of(clock: Clock | None) -> str:
    """Say what the numbers count that stand for dates or durations."""
    if clock is None:
        return ""
    unit = "seconds" if clock.tick == 1 else f"units of {clock.tick:g} seconds"
    if not clock.is_date:
        return unit
    return f"{unit} since 1970-01-01{'' if clock.zone is None else ' UTC'}"


def inputs_of(encoder: Encoder) -> list[Input]:
    """Describe the columns of some runs."""
    inputs, periods = [], dict(encoder.periods)
    for index, name in enumerate(encoder.names):
        labels = tuple(encoder.levels[index] or ())
        draft = Input(
            name,
            labels,
            bool(encoder.nested[index]),
            periods.get(index),
            unit_of(encoder.clock(index)),
        )
        ends = draft.numbers if labels else encoder.low[index] + np.array([0, encoder.span[index]])
        inputs.append(replace(draft, low=float(ends.min()), high=float(ends.max())))
    return inputs


def is_free(encoder: Encoder, runs: list[Array]) -> Array:
    """Mask the columns that surely take values between their runs'. Levels of fidelity do not."""
    n_values = np.array([len(np.unique(column[~np.isnan(column)])) for column in runs])
    return (n_values > MOST_LEVELS) & ~np.array(encoder.is_label)


def check_columns(encoder: Encoder, runs: list[Array]) -> list[Array]:
    """Return encoded columns of rows among some runs, a little beyond them, and on them."""
    rng, free = np.random.default_rng(0), is_free(encoder, runs)
    spread, columns = Query.of(encoder, runs).test_points(_N_OTHER_ROWS).columns, []
    for index, (of_runs, own) in enumerate(zip(runs, spread, strict=True)):
        applies = ~np.isnan(own)
        if free[index]:
            shares = rng.permutation(np.resize([-_BEYOND, 1 + _BEYOND], _N_BEYOND))
            own[-_N_BEYOND:] = encoder.low[index] + encoder.span[index] * shares
            own[~applies] = np.nan
        elif not encoder.is_label[index] and applies.any():
            own[applies] = rng.choice(of_runs[~np.isnan(of_runs)], applies.sum())
        columns.append(np.r_[own, of_runs[:_N_CHECKED_RUNS]])
    return columns
