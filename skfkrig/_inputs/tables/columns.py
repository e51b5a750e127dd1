"""The values in one column: numbers with NaN in the gaps, or objects with None."""

import re
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ..._core.linalg import Array
from ..checks import plain, rows_of
from .frames import as_series, values_of
from .times import TIME_KINDS, Clock, clock_of, refuse_other_kind, time_objects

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

_STARTS_LIKE_NUMBER = re.compile(r"\s*[-+−]?[$€£]?\d")

# A date or a time of day as text, such as "2024-03-01", "1.3.24", "1 Mar 2024" or "10:30".
_WRITTEN_TIME = re.compile(
    r"\s*(\d{1,4}([-/.])\d{1,2}\2\d{2,4}(?!\d)"
    r"|(\d{1,2}[- ][^\W\d]{3,9}|[^\W\d]{3,9} \d{1,2}),?[- ](\d{4}|\d{2})\b"
    r"|(\d+ days? )?([01]?\d|2[0-3]):[0-5]\d)"
)


def as_objects(values: Any) -> Array:
    """Return a 1-D object array, even of tuples."""
    return np.fromiter(values, dtype=object, count=len(values))


def unmasked(data: Any) -> Any:
    """Return a masked array, or a list of them, with gaps in place of the masked cells."""
    if isinstance(data, list | tuple) and any(map(np.ma.isMaskedArray, data)):
        return [unmasked(item) for item in data]
    if not np.ma.isMaskedArray(data):
        return data
    if not np.ma.is_masked(data):
        return data.data[()]
    if data.dtype.kind in TIME_KINDS:
        return data.filled(data.dtype.type("NaT"))
    gap = np.nan if data.dtype.kind in REAL_KINDS + "c" else None
    return np.where(data.mask, gap, data.data)[()]  # type: ignore[arg-type]


def read_column(data: Any) -> Array:
    """Return a series, an array, a list or one value as a column. Other shapes are only kept."""
    if (series := as_series(data)) is not None:
        return numbers_or_labels(values_of(series))
    data = unmasked(data)
    # NumPy would turn the numbers among a list's labels into text.
    array = np.atleast_1d(np.asarray(data, dtype=None if hasattr(data, "dtype") else object))
    return numbers_or_labels(array) if array.ndim == 1 else array


def _is_missing(value: Any) -> bool:
    """Tell whether a value is None, masked, NA, NaT, or NaN (which differs from itself)."""
    if value is None or type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return True
    return not has_many_values(value) and value != value


def has_many_values(cell: Any) -> bool:
    """Tell whether a table's cell holds a list, an array or a Series."""
    return isinstance(cell, list) or getattr(cell, "ndim", 0) > 0


def _is_number(value: Any) -> bool:
    """Tell whether a value is a real number. True and False are labels."""
    return isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)


def looks_numeric(value: Any) -> bool:
    """Tell whether a value is a number, or text that a person would read as one."""
    if not isinstance(value, str):
        return _is_number(value)
    return _WRITTEN_NUMBER.fullmatch(value) is not None and any(map(str.isdigit, value))


def looks_like_time(value: Any) -> bool:
    """Tell whether a value is text that starts with a date or a time of day."""
    return isinstance(value, str) and _WRITTEN_TIME.match(value) is not None


def numbers_or_labels(column: Array) -> Array:
    """Return numbers with NaN in the gaps if all values are numbers, else objects with None."""
    if column.dtype.kind in REAL_KINDS + "c":
        return column
    if column.dtype.kind in TIME_KINDS:
        return time_objects(column)
    values = (None if _is_missing(value) else plain(value) for value in column)
    objects = np.fromiter(values, dtype=object, count=len(column))
    if all(value is None or _is_number(value) for value in objects):
        return np.array([np.nan if value is None else value for value in objects])
    return objects


def missing(column: Array) -> Array:
    """Return a mask of the rows in which a column has no value."""
    if column.dtype == object:
        return np.array([value is None for value in column], dtype=bool)
    if column.dtype.kind == "f":
        return np.isnan(column)
    return np.zeros(len(column), dtype=bool)


def numbers(column: Array, name: str, remedy: str, clock: Clock | None = None) -> Array:
    """Return a column as real numbers, refusing text with a message that ends in `remedy`.

    Times are counted by `clock`, and refused without one.
    """
    if column.dtype.kind == "c":
        refuse_complex(f"Column {name!r}")
    if column.dtype != object:
        return column
    refuse_text(column, name, remedy)
    found = clock_of(column, f"Column {name!r}")
    if found is None:
        return _as_floats(column, name)
    if clock is None or clock.kind != found.kind:
        refuse_other_kind(f"Column {name!r}", found, clock)
    return clock.counts(column)


def _as_floats(objects: Array, name: str) -> Array:
    try:
        return np.array([np.nan if value is None else float(value) for value in objects])
    except TypeError as error:
        if any(is_nested := [has_many_values(value) for value in objects]):
            raise TypeError(
                f"Column {name!r} must hold numbers or labels, but has a list or an array in "
                f"{rows_of(is_nested)}. Give each of its values a column, as np.stack(column) does."
            ) from error
        if any(isinstance(value, complex) for value in objects):
            refuse_complex(f"Column {name!r}")
        raise TypeError(f"Column {name!r} must hold numbers or labels: {error}") from error


def refuse_complex(subject: str) -> NoReturn:
    """Refuse complex numbers, in words that start as scikit-learn's do."""
    raise ValueError(
        f"Complex data not supported. {subject} is complex: use its real and imaginary parts as "
        "separate columns, as in np.column_stack([z.real, z.imag]), or its magnitude abs(z)."
    )


def refuse_text(column: Array, name: str, remedy: str, also: str = "") -> None:
    """Raise an error that points at the text in an object column, if there is any.

    `remedy` gives way to a better one if the text shows its cause. `also` is always said.
    """
    is_text = np.array([isinstance(value, str) for value in column])
    if not is_text.any():
        return
    # One word, such as "failed", turns a file's whole column into text: blame the word.
    is_word = is_text & ~np.array([looks_numeric(value) for value in column])
    if not is_word.any():
        is_word = is_text & ~np.array([_is_plain_number(value) for value in column])
    is_blamed = is_word if is_word.any() else is_text
    example = column[is_blamed][0]
    remedy = _remedy_for(example) or remedy
    if np.flatnonzero(is_blamed).tolist() == [0] and not any(map(str.isdigit, example)):
        remedy += " If that row holds units or a second header, skip it when reading the file."
    raise ValueError(
        f"Column {name!r} must hold numbers, but has text in {rows_of(is_blamed)}, such as "
        f"{example!r}. {remedy}{also}"
    )


def _is_plain_number(value: Any) -> bool:
    """Tell whether a file's reader would have taken a value as a number."""
    try:
        float(value)
    except (TypeError, ValueError):
        return False
    return str(value).isascii()


def _remedy_for(text: str) -> str | None:
    """Return the remedy for the text in a column of numbers, if the text shows its cause."""
    if not text.strip():
        return "If those cells are empty, read the file with skipinitialspace=True."
    if looks_like_time(text):
        return "If these are dates or durations, convert them, as with pandas.to_datetime."
    if "," in text and looks_numeric(text):
        return "Read the file with its own marks, such as decimal=',' or thousands=','."
    if _STARTS_LIKE_NUMBER.match(text) and not _is_plain_number(text):
        return "Write numbers in plain digits, with no units or other marks."
    return None


def stack(first: list[Array], second: list[Array]) -> list[Array]:
    """Return the columns of one table with those of a second under them."""
    columns = []
    for top, bottom in zip(first, second, strict=True):
        if top.dtype == bottom.dtype:
            columns.append(np.concatenate([top, bottom]))
        else:
            columns.append(numbers_or_labels(as_objects([*top, *bottom])))
    return columns
