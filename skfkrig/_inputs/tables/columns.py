"""The values in one column: numbers with NaN in the gaps, or objects with None."""

import re
from numbers import Real
from typing import Any

import numpy as np

from ..._core.linalg import Array
from ..checks import plain, rows_of

# Sets of numpy's dtype.kind.
REAL_KINDS = "fiub"  # float, signed and unsigned integer, bool
NUMBER_KINDS = "fiu"

# A number as a spreadsheet may write it, such as "1,5", "$1 200" or "3e-2 %".
_WRITTEN_NUMBER = re.compile(
    r"\s*[-+−]?[$€£]?"  # sign and currency
    r"\d*[\d.,][\d.,' \xa0]*"  # digits, with any decimal and thousands marks
    r"([eE][-+]?\d+)?"  # exponent
    r"\s*%?\s*"
)


def as_objects(values: Any) -> Array:
    """Return a 1-D object array, even of tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def _is_missing(value: Any) -> bool:
    """Tell whether a value is None, pandas' NA or NaT, or NaN (which differs from itself)."""
    return value is None or type(value).__name__ in ("NAType", "NaTType") or value != value


def _is_number(value: Any) -> bool:
    """Tell whether a value is a real number. True and False are labels."""
    return isinstance(value, Real) and not isinstance(value, bool)


def looks_numeric(value: Any) -> bool:
    """Tell whether a value is a number, or text that a person would read as one."""
    if not isinstance(value, str):
        return _is_number(value)
    return _WRITTEN_NUMBER.fullmatch(value) is not None and any(map(str.isdigit, value))


def numbers_or_labels(column: Array) -> Array:
    """Return numbers with NaN in the gaps if all values are numbers, else labels with None."""
    if column.dtype.kind in REAL_KINDS + "c":
        return column
    values = [None if _is_missing(value) else plain(value) for value in column]
    if all(value is None or _is_number(value) for value in values):
        return np.array([np.nan if value is None else value for value in values])
    return as_objects(values)


def missing(column: Array) -> Array:
    """Return a mask of the rows in which a column has no value."""
    if column.dtype == object:
        return np.array([value is None for value in column], dtype=bool)
    if column.dtype.kind == "f":
        return np.isnan(column)
    return np.zeros(len(column), dtype=bool)


def numbers(column: Array, name: str, remedy: str) -> Array:
    """Return a column as numbers, refusing text with a message that ends in `remedy`."""
    if column.dtype != object:
        return column
    refuse_text(column, name, remedy)
    return np.array([np.nan if value is None else float(value) for value in column])


def refuse_text(column: Array, name: str, remedy: str) -> None:
    """Raise an error that points at the text in an object column, if there is any."""
    is_text = np.array([isinstance(value, str) for value in column])
    if not is_text.any():
        return
    # One word, such as "failed", turns a file's whole column into text: blame the word.
    is_word = is_text & ~np.array([looks_numeric(value) for value in column])
    is_blamed = is_word if is_word.any() else is_text
    raise ValueError(
        f"Column {name!r} must hold numbers, but has text in {rows_of(is_blamed)}, such as "
        f"{column[is_blamed][0]!r}. {remedy}"
    )


def stack(first: list[Array], second: list[Array]) -> list[Array]:
    """Return the columns of one table with those of a second under them."""
    columns = []
    for top, bottom in zip(first, second, strict=True):
        if top.dtype == bottom.dtype:
            columns.append(np.concatenate([top, bottom]))
        else:
            columns.append(numbers_or_labels(as_objects([*top, *bottom])))
    return columns
