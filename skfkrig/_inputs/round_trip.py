"""A model's training inputs in the user's units, from before a Pipeline's steps.

The final estimator keeps only what the steps gave it. An `inverse_transform` proves nothing: a
FunctionTransformer's does nothing by default, and a PCA's makes up what was dropped. So a step
counts as undone only if round trips show it, and otherwise the user is asked for X.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.preprocessing import FunctionTransformer

from .._core.linalg import Array
from .._core.silence import silenced
from .checks import listed, warn
from .pipelines import encoded_levels, through, unwrap
from .tables import Table, default_names, for_users, missing, read_table, sorted_levels
from .tables.times import clock_of

# Values agree within this share of their column's range. Less would refuse steps that work in
# float32, and more would let an analysis's ranges be off by as much.
_RANGE_TOLERANCE = 1e-4
_ROUNDING = 1e-12  # as a share of the values' size
_PERIOD_DIGITS = 12  # so that a period of 360 comes back through a scaler as just that

_SHARE_MOVED = 0.382  # of the way to a column's mean; no simple fraction, so as to miss all levels
_CONSTANT_MOVE = 0.01  # of a constant column's size: well above rounding, yet likely to be valid
_FAR_MOVE = 1e3  # times a column's size; further would find wider clipping, and more overflow


def training_inputs(model: Any, X: Any, library: str | None = None) -> Table:
    """Return the inputs of a fitted model's runs, named and ordered as the model takes them.

    They are the user's `X` if there is one, and else are taken back through any steps.
    `library` is that of the table which the final estimator was fitted to.
    """
    steps, final = unwrap(model)
    runs = _as_fitted(final, replace(read_table(final.X_train_), library=library))
    if X is None:
        for step in reversed(steps):
            runs = _undone(step, runs)
            runs = replace(runs, library=runs.library or library)
        return runs
    given = _matched(read_table(X), first_step=[*steps, final][0])
    if steps and not _holds_first_row(read_table(through(steps, for_users(given))), runs):
        message = (
            "X lacks the model's first run, so it seems not to be the training inputs, and the "
            "ranges will be off. Pass X as it was passed to fit, before the Pipeline's steps."
        )
        warn(UserWarning(message))
    return given


def label_mask(model: Any, runs: Table) -> list[bool]:
    """Mark the columns of `training_inputs` that are labels, whether text or codes."""
    steps, final = unwrap(model)
    if not steps:
        return [levels is not None for levels in final.categories_]
    # Steps may reorder the columns, so a coded one is known by its set of values.
    known_levels = list(encoded_levels([*steps, final]))
    return [
        (column.dtype.kind in "Ob" and clock_of(column, "X") is None)
        or sorted_levels(column) in known_levels
        or _refuses_other_values(steps, final, runs, index)
        for index, column in enumerate(runs.columns)
    ]


def periods_before_steps(model: Any, runs: Table, periods: dict[int, Any]) -> dict[int, Any]:
    """Return the final estimator's periods by position, for the columns of `training_inputs`.

    A column is periodic if the steps only shift and scale it on its way to a periodic one.
    """
    steps, _ = unwrap(model)
    if not steps or not periods:
        return periods
    seen = read_table(through(steps, for_users(runs))).columns
    found = {}
    for position, period in periods.items():
        after = seen[position]
        for index, before in enumerate(runs.columns):
            if _is_numeric(before) and _is_numeric(after):
                if scale := _scale_between(before, after):
                    found[index] = float(f"{period * scale:.{_PERIOD_DIGITS}g}")
            elif np.array_equal(before, after):  # times, which no step has touched
                found[index] = period
    return found


def _scale_between(before: Array, after: Array) -> float | None:
    """Return the change in one column for a unit of another, if a straight line relates them."""
    if _range(before) == 0 or _range(after) == 0:
        return None
    least, greatest = np.nanargmin(before), np.nanargmax(before)
    slope = float(after[greatest] - after[least]) / _range(before)
    on_line = after[least] + slope * (before - before[least])
    return 1 / abs(slope) if _are_close(on_line, after, reference=after).all() else None


def _refuses_other_values(steps: list[Any], final: Any, runs: Table, index: int) -> bool:
    """Tell whether a column repeats its values, and the model predicts at none between them."""
    column = runs.columns[index]
    present = column[~missing(column)]
    if not _is_numeric(column) or not 1 < len(np.unique(present)) < len(present):
        return False
    moved = _with_column(runs, index, _between(column))
    row = [np.nanargmin(column)]
    one_row = replace(moved, columns=[values[row] for values in moved.columns])
    try:
        final.predict(through(steps, for_users(one_row)))
    except ValueError:
        return True
    return False


# Names


def _matched(given: Table, first_step: Any) -> Table:
    """Return the user's X with the columns of the fit, refusing it if it lacks some."""
    n_columns = getattr(first_step, "n_features_in_", len(given.columns))
    names = getattr(first_step, "feature_names_in_", None)
    if names is not None and given.has_names:
        if absent := [name for name in names if name not in given.names]:
            raise ValueError(f"X lacks the columns {listed(absent)}, which the model takes.")
    elif len(given.columns) != n_columns:
        raise ValueError(
            f"X has {len(given.columns)} columns, but the model takes {n_columns}. Pass the "
            "training inputs as they were passed to fit."
        )
    return given if names is None else _as_fitted(first_step, given)


def _as_fitted(step: Any, table: Table) -> Table:
    """Return a table with the names, or the lack of them, that a step recorded at its fit."""
    if not hasattr(step, "n_features_in_"):
        return table
    columns = table.columns
    has_names = hasattr(step, "feature_names_in_")
    names = list(step.feature_names_in_) if has_names else default_names(step.n_features_in_)
    if has_names and table.has_names and set(names) <= set(table.names):
        columns = [columns[table.names.index(name)] for name in names]
    labelled = [False] * len(columns)
    return replace(table, columns=columns, names=names, labelled=labelled, has_names=has_names)


# Undoing a step


def _undone(step: Any, output: Table) -> Table:
    """Return the table that a step turned into `output`, or ask for X."""
    request = ValueError(
        f"The step {type(step).__name__} cannot be undone, so the inputs' own units are unknown. "
        "Pass the training inputs as X."
    )
    with silenced():  # warnings would be about rows that the user never gave
        try:
            inputs = _inverse(step, output)
            is_undone = _agree(_forward(step, inputs), output) and _loses_nothing(step, inputs)
        except Exception as error:  # the step is the user's, and may fail in any way
            raise request from error
    if not is_undone:
        raise request
    return replace(inputs, columns=[_without_rounding(column) for column in inputs.columns])


def _forward(step: Any, inputs: Table) -> Table:
    return read_table(step.transform(for_users(inputs)))


def _inverse(step: Any, output: Table) -> Table:
    return _as_fitted(step, read_table(step.inverse_transform(for_users(output))))


def _loses_nothing(step: Any, inputs: Table) -> bool:
    """Tell whether rows near the inputs come back from a round trip.

    The inputs themselves would, even through a step that drops columns or rounds to bins.
    """
    for moved in _moved_inputs(step, inputs):
        try:
            output = _forward(step, moved)
        except ValueError:  # the column holds levels, between which there is nothing to lose
            continue
        if not _agree(_inverse(step, output), moved):
            return False
    return True


def _moved_inputs(step: Any, inputs: Table) -> Iterator[Table]:
    """Yield the inputs with each numeric column moved in turn."""
    # Given no inverse, a function must do nothing anywhere: abs does nothing near its outputs.
    lacks_inverse = isinstance(step, FunctionTransformer) and step.inverse_func is None
    for index, column in enumerate(inputs.columns):
        if not _is_numeric(column):
            continue
        yield _with_column(inputs, index, _between(column))
        if lacks_inverse:
            for direction in (-1, 1):
                far = column + direction * _FAR_MOVE * _size(column)
                yield _with_column(inputs, index, far)


# Columns


def _is_numeric(column: Array) -> bool:
    """Tell whether a column holds numbers, and at least one."""
    return column.dtype.kind in "fiu" and not missing(column).all()


def _size(column: Array) -> float:
    """Return the largest magnitude in a column, or 1 if it is all zeros."""
    return float(np.nanmax(np.abs(column))) or 1.0


def _range(column: Array) -> float:
    return float(np.nanmax(column)) - float(np.nanmin(column))


def _between(column: Array) -> Array:
    """Return values that lie between a column's own, or for a constant column beside it."""
    if _range(column) == 0:
        return column + _CONSTANT_MOVE * _size(column)
    return column + _SHARE_MOVED * (np.nanmean(column) - column)


def _with_column(table: Table, index: int, column: Array) -> Table:
    return replace(table, columns=[*table.columns[:index], column, *table.columns[index + 1 :]])


def _without_rounding(column: Array) -> Array:
    """Return a column of nearly whole numbers as whole ones, since codes must match exactly."""
    if column.dtype.kind != "f" or not _is_numeric(column):
        return column
    whole = column.round()
    is_nearly_whole = np.nanmax(np.abs(column - whole)) <= _ROUNDING * _range(column)
    return whole if is_nearly_whole else column


def _are_close(found: Array, expected: Array, reference: Array) -> Array:
    """Return where values agree, to within the rounding in a `reference` column."""
    if not (_is_numeric(found) and _is_numeric(reference)):
        return (found == expected) | (missing(found) & missing(expected))
    tolerance = _RANGE_TOLERANCE * _range(reference) + _ROUNDING * _size(reference)
    return np.isclose(found, expected, rtol=0, atol=tolerance, equal_nan=True)


def _agree(found: Table, expected: Table) -> bool:
    """Tell whether two tables hold the same values."""
    if (len(found), len(found.columns)) != (len(expected), len(expected.columns)):
        return False
    pairs = zip(found.columns, expected.columns, strict=True)
    return all(_are_close(column, other, reference=other).all() for column, other in pairs)


def _holds_first_row(table: Table, runs: Table) -> bool:
    """Tell whether some row of a table is the first of the runs."""
    pairs = zip(table.columns, runs.columns, strict=True)
    matches = [_are_close(column, in_runs[:1], reference=in_runs) for column, in_runs in pairs]
    return bool(np.all(matches, axis=0).any())
