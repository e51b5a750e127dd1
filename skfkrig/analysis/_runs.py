"""The finished runs of a study."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import warn
from .._inputs.tables import Table, as_objects, for_users, read_table, rows_of_table, sorted_levels
from .._inputs.targets import padded
from ..design._factors import Factors
from ..simulation import run_design
from ..simulation._keys import key_of


@dataclass(eq=False)
class FinishedRuns:
    """A simulator, how to run it, and the runs that it has finished.

    A row is what the simulator takes: a dict if the factors are named, else an array.
    """

    factors: Factors
    simulator: Callable[[Any], Any]
    n_jobs: int | None
    cache_dir: Any
    simulator_id: str | None
    verbose: int
    done: dict[str, tuple[Any, Array]] = field(default_factory=dict)  # a row's key: (row, output)

    def rows(self, X: Any) -> list[Any]:
        """Return a table's rows as the simulator takes them."""
        columns = self.factors.columns_of(read_table(X))
        return rows_of_table(self.factors.table(columns))

    def table(self, rows: list[Any]) -> Table:
        """Return the simulator's rows as a table with the factors' names and order."""
        cells = []
        for row in rows:
            if isinstance(row, dict):
                row = [row[name] for name in self.factors.names]
            cells.append(as_objects(row))
        columns = read_table(np.array(cells)).columns
        return self.factors.table(columns)

    def add(self, rows: list[Any], outputs: Any) -> None:
        """Keep the runs that gave any finite output. Infinity becomes a gap, with a warning."""
        for row, output in zip(rows, outputs, strict=True):
            output = np.asarray(output)
            if np.isinf(output).any():
                warn(UserWarning(f"The run at {key_of(row)} gave infinity, which is left out."))
                output = np.where(np.isinf(output), np.nan, output)
            if not np.isnan(output).all():
                self.done[key_of(row)] = row, output

    def run(self, rows: list[Any]) -> None:
        """Run the simulator at the rows that are not done yet."""
        new_rows = [row for row in rows if key_of(row) not in self.done]
        if not new_rows:
            return
        outputs = run_design(
            self.simulator,
            self.table(new_rows),
            n_jobs=self.n_jobs,
            cache_dir=self.cache_dir,
            simulator_id=self.simulator_id,
            verbose=self.verbose,
        )
        self.add(new_rows, outputs)

    def training_data(self) -> tuple[Any, Array]:
        """Return X and y to fit to, with short curves padded by NaN."""
        if len(self.done) < 2:
            raise RuntimeError(
                f"Only {len(self.done)} runs finished, too few to fit. See the warning."
            )
        outputs = [output for _, output in self.done.values()]
        return for_users(self._finished_table()), padded(outputs)

    def has_labels_of(self, design: list[Any]) -> bool:
        """Tell whether every label in a design has been run; a model cannot predict the others."""
        planned = self.table(design)
        finished = self._finished_table()
        return all(
            sorted_levels(planned.columns[index]) == sorted_levels(finished.columns[index])
            for index in np.flatnonzero(self.factors.is_label)
        )

    def column_arguments(self) -> dict[str, Any]:
        """Return the estimator arguments that say which columns are labels, and which nested."""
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

    def _finished_table(self) -> Table:
        return self.table([row for row, _ in self.done.values()])
