"""Signs that tables were saved, read or joined wrongly."""

import re
from itertools import combinations
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..checks import listed, rows_of, warn
from . import Table, header_of, is_frame, missing, read_table, take_rows
from .frames import has_index, take_columns
from .headers import is_unnamed, on_repeats, renamed_repeats
from .labels import folded

_NAME_OF_ID = re.compile(
    r"(?:(?:run|case|sim|simulation|sample|job|trial|experiment|exp|row)[ _.-]?)?"
    r"(?:id|no\.?|nr\.?|num|number|index|#)?"
)
_NAME_OF_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|mean|average|avg)\W?")
_SAVED_INDEX = re.compile(r"|[Uu]nnamed: 0|__index_level_0__")
_SEPARATORS = ";\t|,"

_LEAST_ROWS_OF_ID = 4  # fewer whole numbers are often all different
_LEAST_ROWS_OF_SUM = 4  # with fewer, the last is often the sum of the others by chance
_SUM_TOLERANCE = 1e-3  # relative: a saved total may be rounded, or be of unrounded numbers


def check_tables(X: Any, inputs: Table, y: Any, **others: Any) -> None:
    """Point out data-entry errors in the arguments of a fit. `inputs` are the columns of X."""
    check_columns(X, "X")
    check_columns(y, "y")
    _check_inputs(inputs)
    _warn_of_total(X, inputs, y)
    check_indexes(X=X, y=y, **others)


def check_indexes(**arguments: Any) -> None:
    """Warn if the pandas indexes of some arguments disagree, since their rows pair by position."""
    indexes = {name: data.index for name, data in arguments.items() if has_index(data)}
    for first, second in combinations(indexes, 2):
        if fault := _disagreement(indexes[first], indexes[second]):
            message = (
                f"{first} and {second} have {fault}, but rows pair by position. To pair them by "
                f"index, pass {second}.loc[{first}.index]."
            )
            warn(UserWarning(message))
            return


def _disagreement(one: Any, other: Any) -> str | None:
    """Say how two indexes show that their rows do not belong together, if they do."""
    if len(one) != len(other) or one.equals(other):
        return None
    differs = [str(a) != str(b) for a, b in zip(one, other, strict=True)]
    if not any(differs):
        return None
    if set(map(str, one)) == set(map(str, other)):
        return "the same index in different orders"
    if _are_positions(one) or _are_positions(other):  # it was reset, or never set
        return None
    if set(map(folded, one)).isdisjoint(map(folded, other)):  # they name different things
        return None
    row = differs.index(True)
    return f"indexes that differ in {rows_of(differs)}, as in {listed([one[row], other[row]])}"


def _are_positions(index: Any) -> bool:
    return index.tolist() == list(range(len(index)))


def check_columns(data: Any, name: str) -> None:
    """Point out the columns of a table that come from how its file was saved or read."""
    labels = header_of(data) if is_frame(data) and len(data) > 0 else []
    if labels and all(isinstance(label, str) for label in labels):
        _refuse_unsplit(data, labels, name)
        _check_unnamed(data, labels, name)
        _warn_if_shifted(data, name)


def _refuse_unsplit(frame: Any, labels: list[str], name: str) -> None:
    """Refuse a table that is one column of whole lines."""
    if len(labels) > 1:
        return
    first_cell = read_table(take_rows(frame, np.array([0]))).columns[0][0]
    for separator in _SEPARATORS:
        if separator in labels[0] and separator in str(first_cell):
            raise ValueError(
                f"{name} has the one column {labels[0]!r}. Read the file with its own separator, "
                f"sep={separator!r}."
            )


def _check_unnamed(frame: Any, labels: list[str], name: str) -> None:
    """Point out the columns whose heading was blank."""
    unnamed = [index for index, label in enumerate(labels) if is_unnamed(label)]
    if empty := [labels[index] for index in unnamed if _is_empty(frame, index)]:
        raise ValueError(
            f"{name} has the empty columns {listed(empty)}, which come from stray separators in a "
            "file. Drop them, as with dropna(axis=1, how='all')."
        )
    if not unnamed:
        return
    names = [labels[index] for index in unnamed]
    if len(names) == 1 and _SAVED_INDEX.fullmatch(names[0]):
        message = (
            f"{name} has a column {names[0]!r}, which is usually a saved index. "
            "Read the file with index_col=0, or drop or rename the column."
        )
    else:
        message = (
            f"{name} has the unnamed columns {listed(names)}. If the file has a title above its "
            "header, skip it; else drop or name them."
        )
    warn(UserWarning(message))


def _is_empty(frame: Any, position: int) -> bool:
    return bool(missing(read_table(take_columns(frame, [position])).columns[0]).all())


def _warn_if_shifted(frame: Any, name: str) -> None:
    """Warn if pandas took the first of a row's fields as an index, for having one too many."""
    if not has_index(frame) or frame.index.name is not None:
        return
    are_row_numbers = frame.index.dtype.kind == "i" and frame.index.is_unique
    if not are_row_numbers and _is_empty(frame, frame.shape[1] - 1):
        message = (
            f"The last column of {name} is empty, and its index holds {listed(frame.index, 3)}. "
            "If the rows of a file end in a stray separator, its columns have shifted: read it "
            "with index_col=False."
        )
        warn(UserWarning(message))


def _check_inputs(inputs: Table) -> None:
    """Point out the columns of X that are repeats or IDs."""
    if not inputs.has_names:
        return
    if renamed := renamed_repeats(inputs.names):
        warn(UserWarning(f"Check the header of X.{on_repeats(renamed)}"))
    for name, column in zip(inputs.names, inputs.columns, strict=True):
        if name.strip() and _NAME_OF_ID.fullmatch(folded(name)) and _numbers_the_rows(column):
            message = (
                f"Column {name!r} looks like an ID, yet is taken as an input. Drop it or make it "
                "the index; if it is an input, rename it."
            )
            warn(UserWarning(message))


def _numbers_the_rows(column: Array) -> bool:
    if column.dtype.kind not in "fiu" or len(column) < _LEAST_ROWS_OF_ID:
        return False
    return bool((column == np.round(column)).all()) and len(np.unique(column)) == len(column)


def _warn_of_total(X: Any, inputs: Table, y: Any) -> None:
    """Warn of a last row that is a spreadsheet's summary of the others."""
    if not is_frame(X) and not is_frame(y):
        return
    indexes = [data.index for data in (X, y) if has_index(data) and len(data) > 0]
    texts = [column for column in inputs.columns if column.dtype == object]
    summaries = [labels[-1] for labels in indexes + texts if _ends_in_summary(labels)]
    if summaries:
        sign = f"is labelled {summaries[0]!r}"
    elif _ends_in_sums(inputs):
        sign = "holds the total of the others"
    else:
        return
    warn(UserWarning(f"The last row {sign}. If it is no run, drop it from X and y."))


def _ends_in_summary(labels: Any) -> bool:
    return is_summary(labels[-1]) and list(labels).count(labels[-1]) == 1


def is_summary(label: Any) -> bool:
    """Tell whether a label is a word such as "Total"."""
    return isinstance(label, str) and _NAME_OF_SUMMARY.fullmatch(folded(label)) is not None


def _ends_in_sums(inputs: Table) -> bool:
    """Tell whether each of several numeric columns ends in the sum of its other rows."""
    numeric = [column for column in inputs.columns if column.dtype.kind in "fiu"]
    if len(inputs) < _LEAST_ROWS_OF_SUM or len(numeric) < 2:
        return False
    last = np.array([column[-1] for column in numeric], dtype=float)
    sums = [np.nansum(column[:-1]) for column in numeric]
    return bool(last.all()) and np.allclose(sums, last, rtol=_SUM_TOLERANCE, atol=0)
