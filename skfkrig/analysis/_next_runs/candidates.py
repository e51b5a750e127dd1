"""A table of the runs that could be made, to choose from in place of a search."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..._inputs.checks import column_indices
from ..._inputs.tables import columns_of_frame, is_frame
from ...design._space.factors import Factors
from ...design._space.kinds import Factor
from ...design._space.specs import read_distributions
from .._emulator import EmulatorOnSpace


@dataclass(frozen=True, eq=False)
class Candidates:
    """Those of the user's rows that lie in the space."""

    columns: list[Array]  # physical, exactly as they were given
    U: Array
    positions: Array  # in the user's table

    @classmethod
    def within(cls, factors: Factors, columns: list[Array]) -> "Candidates":
        """Keep the rows that lie in a space, and refuse a table that has none."""
        positions = np.flatnonzero(factors.contains(columns))
        if len(positions) == 0:
            raise ValueError(
                "No row of candidates lies in the space and keeps the constraint. Widen those, or "
                "check the columns' order and units."
            )
        columns = [column[positions] for column in columns]
        return cls(columns, factors.unit_rows(columns), positions)

    def places_of(self, U: Array) -> list[int]:
        """Return where some unit rows stand among these."""
        return [int(np.all(row == self.U, axis=1).argmax()) for row in U]


def candidate_columns(factors: Factors, table: Any) -> list[Array]:
    """Return the physical columns of the user's table, which may have others such as an ID."""
    if factors.named and is_frame(table):
        given = columns_of_frame(table)
        table = {name: given[name] for name in factors.names if name in given}
    return factors.read_columns(table, "candidates")


def read_candidates(
    emulator: EmulatorOnSpace, table: Any, space: Any
) -> tuple[EmulatorOnSpace, Candidates]:
    """Return the candidates, and an emulator that reaches them in the inputs that `space` omits."""
    columns = candidate_columns(emulator.run_factors, table)
    emulator.require_known_labels(columns, "candidates")
    keys = list(read_distributions(space, emulator.n_inputs).by_key)
    items = list(emulator.factors.items)
    for index in emulator.positions_except(column_indices(keys, emulator.names, "space")):
        if items[index].levels is None:
            items[index] = _widened(items[index], columns[index])
    emulator = replace(emulator, factors=replace(emulator.factors, items=items))
    return emulator, Candidates.within(emulator.factors, columns)


def _widened(factor: Factor, column: Array) -> Factor:
    """Return a range that also holds a column's values."""
    values = factor.low + factor.to_unit(column) * (factor.high - factor.low or 1.0)
    low, high = np.nanmin([factor.low, *values]), np.nanmax([factor.high, *values])
    return replace(factor, low=float(low), high=float(high))
