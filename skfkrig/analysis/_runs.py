"""The finished runs of a study."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import warn
from .._inputs.tables import (
    Table,
    as_objects,
    for_users,
    read_table,
    rows_of_table,
    sorted_levels,
)
from .._inputs.targets import padded
from ..design._factors import Factors
from ..simulation import run_design
from ..simulation._cache import key_of


class FinishedRuns:
    """Finished runs, by their inputs."""

    def __init__(self, factors: Factors, simulator: Any, **options: Any) -> None:
        self.factors, self.simulator, self.options = factors, simulator, options
        self.done: dict[str, tuple[Any, Array]] = {}

    def rows(self, X: Any) -> list[Any]:
        """Return a table's rows as the simulator takes them."""
        return rows_of_table(self.factors.table(self.factors.columns_of(read_table(X))))

    def table(self, rows: list[Any]) -> Table:
        """Undo `rows`."""
        names = self.factors.names
        values = [[row[name] for name in names] if isinstance(row, dict) else row for row in rows]
        return self.factors.table(read_table(np.array([as_objects(row) for row in values])).columns)

    def add(self, rows: list[Any], outputs: Any) -> None:
        """Keep the runs that finished."""
        for row, output in zip(rows, map(np.asarray, outputs), strict=True):
            if np.isinf(output).any():
                warn(UserWarning(f"The run at {key_of(row)} gave infinity, which is left out."))
                output = np.where(np.isinf(output), np.nan, output)
            if not np.isnan(output).all():
                self.done[key_of(row)] = row, output

    def make(self, rows: list[Any]) -> None:
        """Run the rows that are not done yet."""
        if rows := [row for row in rows if key_of(row) not in self.done]:
            self.add(rows, run_design(self.simulator, self.table(rows), **self.options))

    def data(self) -> tuple[Any, Array]:
        """Return the inputs and outputs."""
        if len(self.done) < 2:
            raise RuntimeError(
                f"Only {len(self.done)} runs finished, too few to fit. See the warning."
            )
        rows, outputs = zip(*self.done.values(), strict=True)
        return for_users(self.table(list(rows))), padded(list(outputs))

    def has_labels_of(self, design: list[Any]) -> bool:
        """Tell whether every label in a design has been run; a model cannot predict the others."""
        planned, made = self.table(design), self.table([row for row, _ in self.done.values()])
        return all(
            sorted_levels(planned.columns[index]) == sorted_levels(made.columns[index])
            for index in np.flatnonzero(self.factors.is_label)
        )

    def kinds(self) -> dict[str, Any]:
        """Return the estimator arguments that describe the columns."""
        nested = [index for index, factor in enumerate(self.factors.items) if factor.optional]
        return {
            "categorical_features": self.factors.is_label.tolist(),
            "nested_features": nested or None,
        }

    @contextmanager
    def kept_on_error(self) -> Iterator[None]:
        """Attach the runs to any exception, so that they are not lost with it."""
        try:
            yield
        except BaseException as error:
            error.runs = list(self.done.values())  # type: ignore[attr-defined]
            error.add_note(
                f"This error's `runs` holds {len(self.done)} finished (inputs, output) pairs."
            )
            raise
