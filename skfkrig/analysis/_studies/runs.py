"""The finished runs of a study."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import clone

from ..._core.linalg import Array
from ..._estimators.functional import FunctionalKriging
from ..._estimators.kriging import Kriging
from ..._inputs.tables import (
    Table,
    as_objects,
    columns_of_frame,
    for_users,
    is_frame,
    read_table,
    rows_of_table,
    sorted_levels,
)
from ...design._space.factors import Factors
from ...simulation._attempts import Run
from ...simulation._cache.keys import key_of
from ...simulation._grid import onto_grid
from ...simulation._outputs import (
    NoNumbers,
    Output,
    Unusable,
    as_one_curve,
    has_infinity,
    is_numeric,
    read_output,
)
from ...simulation._runner import Runner
from ...simulation._stacking import labelled_by_times

_MOST_AXES = 3  # of a field


def _for_emulator(output: Output) -> Output:
    """Return an output as one emulator can fit it, and refuse one that only `run_design` keeps."""
    output = as_one_curve(output)
    rule = "To be emulated, a simulator must return a number, a curve, a field or a dict of numbers"
    for name, part in output.items():
        if not is_numeric(part):
            raise Unusable(f"{rule}; its {name!r} is text.")
        if np.iscomplexobj(part.values):
            raise Unusable(f"{rule}; it is complex. Return its modulus, or its real part.")
        if name is not None and part.values.ndim > 0:
            raise Unusable(f"{rule}; its {name!r} is an array. Return one curve, or (t, curve).")
        if part.values.ndim > _MOST_AXES:
            raise Unusable(f"{rule}; it has shape {part.values.shape}. Flatten it with ravel().")
    if has_infinity(output):  # from a cache of format 1
        raise NoNumbers("The simulator gave infinity.")
    return output


class FinishedRuns:
    """A simulator's runs in a space of factors. `options` are those of `run_design`.

    A row is what the simulator takes: a dict if the factors are named, else an array. Work inside
    ``with runs.runner``, so that the runs are not lost with an exception.
    """

    def __init__(self, factors: Factors, simulator: Callable[[Any], Any], **options: Any) -> None:
        self.factors = factors
        self.runner = Runner(simulator, prepare=_for_emulator, **options)
        self._ledger = self.runner.ledger
        self.tried: dict[str, Any] = {}  # the rows by key, in the order in which they were begun

    @property
    def done(self) -> dict[str, Any]:
        """The rows that gave a usable output, by key."""
        return {key: row for key, row in self.tried.items() if key in self._ledger.outputs.by_key}

    @property
    def keys_as_finished(self) -> list[str]:
        """Those keys, in the order in which the runs finished."""
        return list(self._ledger.outputs.by_key)

    @property
    def failed(self) -> list[Any]:
        """The rows that gave none."""
        return [row for key, row in self.tried.items() if key in self._ledger.failures]

    @property
    def output_names(self) -> list[str]:
        """The keys of the dicts that the simulator returns, in their order; or none."""
        outputs = self._ledger.outputs.by_key.values()
        return list(dict.fromkeys(name for each in outputs for name in each if name is not None))

    def n_usable(self, keys: list[str]) -> int:
        """Return how many of some finished runs have a value, in the output that has the fewest."""
        outputs = [self._ledger.outputs.by_key[key] for key in keys]
        names: list[str | None] = [*self.output_names] or [None]
        return min(
            sum(name in each and not np.isnan(each[name].values).all() for each in outputs)
            for name in names
        )

    @property
    def grid(self) -> Array | None:
        """The curves' times: the user's grid, or else those that the simulator gave."""
        outputs = self._ledger.outputs
        return outputs.times.get(None) if outputs.grid is None else outputs.grid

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

    def columns(self, rows: list[Any]) -> list[Array]:
        """Return those rows as physical columns."""
        return self.factors.columns_of(self.table(rows))

    def add_earlier(self, X: Any, y: Any, earlier_grid: Array) -> None:
        """Take on the runs of an earlier study, whose emulator had this grid."""
        outputs = self._ledger.outputs
        if not is_frame(y) and np.ndim(y) == 2:
            positions = np.arange(len(earlier_grid))  # the grid of a study that was given none
            grid = positions if outputs.grid is None else outputs.grid
            if grid.dtype.kind in "fi" and not np.array_equal(grid, earlier_grid):
                raise ValueError(
                    "previous has its curves on another grid. Pass the same t as before, or reuse "
                    "the runs through cache_dir."
                )
        if is_frame(y):
            columns = columns_of_frame(y)
            y = [
                dict(zip(columns, values, strict=True))
                for values in np.transpose([*columns.values()])
            ]
        for row, returned in zip(self.rows(X), y, strict=True):
            key = key_of(row)
            self.tried[key] = row
            self._ledger.finished[key] = row, returned
            output = read_output(returned)
            if outputs.grid is not None:
                output = onto_grid(output, outputs.grid)
            outputs.add_stacked(key, output)

    def add_cached(self, keeps: Callable[[Any], bool] = lambda row: True) -> None:
        """Take on those of the simulator's cached runs that have the factors as their inputs.

        `keeps` may rule out some rows.
        """
        if self.runner.cache is None:
            return
        stored = {}
        for inputs, output in self.runner.cache.runs():
            if not self._are_the_factors(inputs):
                continue
            # Through a table and back, so that the row has the form of the study's own.
            (row,) = self.rows(self.table([inputs]))
            if keeps(row):
                self.tried[key_of(row)] = row
                stored[key_of(row)] = output
        self._ledger.take_stored(self.tried, stored)

    def _are_the_factors(self, inputs: Any) -> bool:
        """Tell whether a row has the factors' names or, if they have none, their number."""
        if self.factors.named:
            return isinstance(inputs, dict) and set(inputs) == set(self.factors.names)
        return not isinstance(inputs, dict) and len(inputs) == len(self.factors.items)

    def run(self, rows: list[Any]) -> None:
        """Run the simulator at the rows that are not done yet."""
        done = self.done
        new_rows = {key_of(row): row for row in rows if key_of(row) not in done}
        self.tried |= new_rows
        if new_rows:
            self.runner.run([Run(key, row) for key, row in new_rows.items()])

    def training_data(self, keys: list[str] | None = None) -> tuple[Any, Any]:
        """Return X and y of some finished runs or of all, with short curves padded by NaN."""
        keys = list(self.done) if keys is None else keys
        if len(keys) < 2:
            reasons = [failure.reason for failure in self._ledger.failures.values()]
            first = f" The first to fail gave: {reasons[0]}" if reasons else ""
            raise RuntimeError(f"Only {len(keys)} runs finished, too few to fit.{first}")
        X = for_users(self.table([self.tried[key] for key in keys]))
        y = self._ledger.outputs.stacked(keys, X)
        if isinstance(y, dict):  # named numbers, and no library for a table
            y = np.column_stack([y[name] for name in self.output_names])
        return X, y

    def fitted(self, estimator: Any, X: Any, y: Any, ends: str = "auto") -> Any:
        """Fit a clone of the user's estimator, or else the default one for these outputs."""
        if estimator is not None:
            model = clone(estimator)
        elif self.has_curves():
            model = FunctionalKriging(t=self.grid, ends=ends, **self.column_arguments())
        else:
            model = Kriging(**self.column_arguments())
        return model.fit(X, self.with_grid(X, y))

    def with_grid(self, X: Any, y: Any) -> Any:
        """Return curves with their grid as a header, from which any estimator reads it."""
        return y if is_frame(y) else labelled_by_times(y, self.grid, X)

    def has_curves(self) -> bool:
        """Tell whether the outputs are curves or fields, and not one or several named numbers."""
        outputs = self._ledger.outputs.by_key.values()
        return any(part.values.ndim > 0 for output in outputs for part in output.values())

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

    def _finished_table(self) -> Table:
        return self.table(list(self.done.values()))
