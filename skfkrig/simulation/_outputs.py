"""What a simulator returns, read into one form: named arrays, each with its own times."""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np

from .._core.linalg import Array
from .._inputs.checks import listed
from .._inputs.tables import columns_of_frame, is_frame
from .._inputs.tables.coordinates import coordinate_along, is_data_array
from .._inputs.tables.times import is_time_name

RULE = (
    "The simulator must return a number, a 1-D curve, a pair (t, curve), a field, or a dict of "
    "numbers and curves"
)

_TIME_KINDS = "Mm"  # numpy's dates and durations

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 200  # characters: a solver's message, but not its whole log


class Unusable(TypeError):
    """What a simulator returned has no place in the result."""


class NoNumbers(Unusable):
    """It returned text or None, which may be its way to say that one run failed."""


@dataclass(frozen=True, eq=False)
class Part:
    """One array of a run's output."""

    values: Array  # real or complex, with NaN for gaps; text only as a dict's single value
    times: Array | None = None  # along the first axis, if the simulator gave them
    index: Array | None = None  # a Series' labels: text, or numbers that may be times


# A run's parts by name. One that is not in a dict has the name None.
Output = dict[str | None, Part]


def shown(returned: Any) -> str:
    """Return a value as text that is short enough for a message."""
    return _SHORT.repr(returned)


def read_output(returned: Any) -> Output:
    """Return what a simulator gave as parts, or raise `Unusable`."""
    if is_dataclass(returned) and not hasattr(returned, "__float__"):
        output = _read_dict({each.name: getattr(returned, each.name) for each in fields(returned)})
    elif hasattr(returned, "_asdict") and any(map(_has_many_values, returned)):
        output = as_one_curve(_read_dict(returned._asdict()))  # a named tuple
    elif isinstance(returned, Mapping):
        output = _read_dict(returned)
    elif is_frame(returned):
        output = _read_frame(returned)
    else:
        output = {None: _read_part(returned)}
    if not any(is_numeric(part) for part in output.values()):
        raise NoNumbers(f"{RULE}; got {shown(returned)}")
    return output


def _has_many_values(item: Any) -> bool:
    try:
        return np.size(item) > 1
    except ValueError:  # it is ragged, as a pair (t, y) is if y has columns
        return True


def is_numeric(part: Part) -> bool:
    """Tell whether a part holds numbers, and not text."""
    return part.values.dtype.kind in "fc"


def has_infinity(output: Output) -> bool:
    """Tell whether any value is infinite."""
    return any(np.isinf(part.values).any() for part in output.values() if is_numeric(part))


def fault_of(output: Output) -> str | None:
    """Return why an output counts as a failed run, if it does."""
    times = _time_entries(output)
    arrays = [
        part.values for name, part in output.items() if is_numeric(part) and name not in times
    ]
    if all(np.isnan(array).all() for array in arrays):
        return "The simulator returned nothing but NaN."
    if has_infinity(output):
        return "The simulator gave infinity. If the rest of its output is good, return NaN there."
    return None


def as_returned(output: Output) -> Any:
    """Return an output in a form that a simulator could return: an array, a pair or a dict."""
    plain: dict[str | None, Any] = {}
    for name, part in output.items():
        plain[name] = part.values if part.times is None else (part.times, part.values)
    return plain.get(None, plain)


def _read_dict(entries: Mapping[Any, Any]) -> Output:
    """Return a dict's entries by name, or one curve if its keys are times."""
    if entries and all(isinstance(key, Real) for key in entries):
        return {None: _read_by_time(entries)}
    if not all(isinstance(key, str) for key in entries):
        raise Unusable(f"The keys of a dict of outputs must be text; got {listed(entries)}.")
    output: Output = {}
    for name, value in entries.items():
        if isinstance(value, str):  # a label, even if it looks like a number
            output[str(name)] = Part(np.array(value))
            continue
        try:
            times = as_times(value) if is_time_name(name) else None
            value = np.nan if value is None else value
            output[str(name)] = _read_part(value) if times is None else Part(times)
        except Unusable as error:
            raise Unusable(f"Its entry {name!r} cannot be used. {error}") from None
    return output


def _read_by_time(entries: Mapping[Any, Any]) -> Part:
    """Return the curve of a dict from times to values, which may have stopped after one."""
    keys = sorted(entries)
    times = as_times(keys)
    if times is None:
        raise Unusable(f"The times that are a dict's keys must be finite; got {listed(keys)}.")
    values = _numbers([entries[key] for key in keys])
    return _read_pair(times, values.ravel() if values.size == len(keys) else values)


def _read_frame(frame: Any) -> Output:
    """Return a table as a row of numbers, one curve, named curves or a field."""
    columns, index = columns_of_frame(frame), _index_of(frame)
    if len(columns) < frame.shape[1] or not all(isinstance(name, str) for name in columns):
        if frame.shape[1] > 1:
            return {None: Part(_squeezed(_numbers(frame)), index=index if len(frame) > 1 else None)}
    elif len(frame) == 1 and len(columns) > 1:
        row = _numbers([column[0] for column in columns.values()])
        return {None: Part(row, index=np.array(list(columns)))}

    if len(columns) == 1:
        return {None: Part(_numbers(*columns.values()), index=index)}
    return as_one_curve(
        {name: Part(_column(name, column), index=index) for name, column in columns.items()}
    )


def _column(name: str, column: Array) -> Array:
    """Return a table's column as numbers; one of times may hold dates or durations."""
    times = as_times(column) if is_time_name(name) else None
    return _numbers(column) if times is None else times


def _read_part(value: Any) -> Part:
    """Return a number, a curve, a field or a pair (t, y) as an array with its times."""
    if _reports_failure(value):
        raise NoNumbers(f"{RULE}; got {shown(value)}")
    if isinstance(value, str):
        try:
            return Part(np.array(float(value)))
        except ValueError:
            return Part(np.array(value))
    if isinstance(value, tuple) and len(value) == 2:
        times = as_times(value[0])
        if times is not None and len(times) > 1:
            return _read_pair(times, _squeezed(_numbers(value[1])))
    return Part(_squeezed(_numbers(value)), index=_index_of(value))


def _reports_failure(value: Any) -> bool:
    """Tell whether a value is None, an exception, or a message such as (None, "diverged")."""
    if value is None or isinstance(value, Exception):
        return True
    if not isinstance(value, list | tuple):
        return False
    if not all(isinstance(item, str | None) or item is np.nan for item in value):
        return False
    try:
        np.array(value, dtype=float)  # text may spell numbers
    except ValueError:
        return True
    return False


def _read_pair(times: Array, values: Array) -> Part:
    if values.shape[:1] != times.shape:
        raise Unusable(
            f"The first axis of y must run along its times; got {len(times)} times and "
            f"y of shape {values.shape}. Transpose y, or give each curve its own times."
        )
    return Part(values, times)


def _squeezed(values: Array) -> Array:
    """Return a single row or column as a curve."""
    if values.ndim > 1 and np.squeeze(values).ndim <= 1:
        return values.ravel()
    return values


def _numbers(value: Any) -> Array:
    """Return a new array of real or complex numbers, with NaN for what is masked or missing."""
    try:
        if isinstance(value, list | tuple) and any(map(_may_hold_masks, value)):
            return np.array([_numbers(item) for item in value])
        if hasattr(value, "isna") and value.isna().any(axis=None):  # pandas' NA is no float
            value = value.astype(object).where(value.notna(), np.nan)
        array = np.asarray(value)
        if array.dtype.kind in _TIME_KINDS:
            raise TypeError("dates and durations need a unit")
        is_complex = np.iscomplexobj(array.tolist() if array.dtype == object else array)
        numbers = array.astype(complex if is_complex else float)
    except (TypeError, ValueError) as error:
        raise Unusable(f"{RULE}; got {shown(value)}") from error
    if isinstance(value, np.ma.MaskedArray):
        numbers[np.ma.getmaskarray(value)] = np.nan
    return numbers


def _may_hold_masks(item: Any) -> bool:
    return isinstance(item, np.ma.MaskedArray | list | tuple)


def as_times(value: Any) -> Array | None:
    """Return a sequence as times if it rises or falls throughout. A time may repeat."""
    try:
        times = np.array(value)
        if times.dtype.kind not in _TIME_KINDS:
            times = _numbers(value)
    except (TypeError, ValueError):
        return None
    if times.ndim != 1 or np.iscomplexobj(times) or not np.isfinite(times).all():
        return None
    is_in_order = (times[1:] >= times[:-1]).all() or (times[1:] <= times[:-1]).all()
    return times if is_in_order else None


def _index_of(value: Any) -> Array | None:
    """Return the labels of a pandas or xarray object's rows, unless they only count them."""
    if is_data_array(value) and value.size > 1:
        rows = value.squeeze() if value.squeeze().ndim == 1 else value  # as `_squeezed` has them
        index = coordinate_along(rows, rows.dims[0])
        if index is None or not is_time_name(str(index.name)):
            index = rows.get_index(rows.dims[0]) if len(rows) > 1 else None
    else:
        index = value.index if hasattr(value, "iloc") else None
    if index is None or index.nlevels > 1:
        return None
    if type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1):
        return None
    if index.is_unique and all(isinstance(label, str) for label in index):
        return np.array(index.tolist(), dtype=str)
    if getattr(index, "tz", None) is not None:
        index = index.tz_convert(None)
    if index.dtype.kind in "fiu":
        return index.to_numpy(dtype=float)
    return index.to_numpy() if index.dtype.kind in _TIME_KINDS else None


def _time_entries(output: Output) -> list[str | None]:
    """Return the names of the entries that hold the times of the others."""
    if len(output) == 1:
        return []
    return [name for name, part in output.items() if is_time_name(name) and part.values.ndim == 1]


def as_one_curve(output: Output) -> Output:
    """Return times and one named curve as an unnamed pair, and any other output as it is."""
    if len(output) != 2 or len(_time_entries(output)) != 1:
        return output
    (curve,) = with_times(output).values()
    return output if curve.times is None else {None: curve}


def with_times(output: Output) -> Output:
    """Return an output in which a time entry, or else an index, gives each curve its times."""
    parts, shared = dict(output), None
    names = _time_entries(output)
    if len(names) > 1:
        raise Unusable(f"Only one of {listed(names)} can be the times. Rename the others.")
    if names:
        shared = as_times(parts.pop(names[0]).values)
        if shared is None:
            raise Unusable(f"The times in {names[0]!r} must be in order, with no gaps.")
    for name, part in parts.items():
        if part.times is not None or part.values.ndim == 0:
            continue
        if shared is not None:
            parts[name] = _read_pair(shared, part.values)
        elif part.index is not None and part.index.dtype.kind != "U":
            order = np.argsort(part.index, kind="stable")
            parts[name] = Part(part.values[order], part.index[order])
    return parts
