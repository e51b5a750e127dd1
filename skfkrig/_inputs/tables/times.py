"""Dates and durations as numbers and back, so that a time means the same in any unit or zone."""

import re
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from typing import Any, NoReturn
from zoneinfo import ZoneInfo

import numpy as np

from ..._core.linalg import Array

TIME_KINDS = "Mm"  # numpy's dtype.kind of dates and of durations
DATE_TYPES = (date, np.datetime64)
DURATION_TYPES = (timedelta, np.timedelta64)
TIME_TYPES = DATE_TYPES + DURATION_TYPES

# "t", or "time" in any case, with any unit: "Time (s)", "time_ms". "T" is a temperature.
_TIME_NAME = re.compile(r"\s*(t|(?i:time))(\s*[(\[].*[)\]]|(?<=[eE])_[mun]?s)?\s*")

_SECOND = np.timedelta64(1, "s")
_EPOCH = datetime(1970, 1, 1)
_SECONDS_IN = {  # [saved format]
    "nanoseconds": 1e-9,
    "microseconds": 1e-6,
    "milliseconds": 1e-3,
    "seconds": 1.0,
    "minutes": 60.0,
    "hours": 3600.0,
    "days": 86_400.0,
    "weeks": 604_800.0,
}
_NUMPY_UNITS = {"m": "minutes", "h": "hours", "D": "days", "W": "weeks"}


@dataclass(frozen=True)
class Clock:
    """How times are counted: durations from zero, and dates from 1970, in UTC if zoned."""

    is_date: bool
    zone: str | None = None  # of dates that have one
    tick: float = 1.0  # the seconds that count as 1
    own_tick: float | None = field(default=None, compare=False)  # in the unit of a grid's dtype

    @classmethod
    def of(cls, time: Any) -> "Clock":
        """Return the clock that counts times like this one in seconds."""
        tzinfo = getattr(time, "tzinfo", None)
        if tzinfo is None:
            return cls(isinstance(time, DATE_TYPES))
        # zoneinfo and pytz each name a place in their own way, and a bare offset has no name.
        return cls(True, getattr(tzinfo, "key", None) or getattr(tzinfo, "zone", None) or "UTC")

    def in_unit_of(self, times: Any) -> "Clock":
        """Return a clock that counts in a NumPy array's own unit, if that is above a second."""
        if not isinstance(times, np.ndarray) or times.dtype.kind not in TIME_KINDS:
            return self
        unit = _NUMPY_UNITS.get(np.datetime_data(times.dtype)[0])
        return self if unit is None else replace(self, tick=_SECONDS_IN[unit])

    def with_own_unit(self, times: Any) -> "Clock":
        """Return a clock that remembers the unit in which a grid was given."""
        return replace(self, own_tick=tick_of(times))

    @property
    def kind(self) -> str:
        """What it counts. Times of one kind can be compared."""
        if not self.is_date:
            return "durations"
        return "dates without a time zone" if self.zone is None else "dates with a time zone"

    @property
    def unit(self) -> str:
        """What its numbers mean, in words."""
        names = {seconds: name for name, seconds in _SECONDS_IN.items()}
        name = names.get(self.tick, f"units of {self.tick:g} s")
        return f"{name} since 1970" if self.is_date else name

    def counts(self, times: Array) -> Array:
        """Return objects as numbers, with NaN for None."""
        return np.fromiter(map(_seconds, times), dtype=float, count=len(times)) / self.tick

    def times(self, counts: Array) -> Array:
        """Undo `counts`."""
        seconds = counts * self.tick
        if not self.is_date and not (np.abs(seconds) >= 1).any():  # too brief for microseconds
            return time_objects(np.round(seconds * 1e9).astype("m8[ns]"))
        times = (
            np.round(seconds * 1e6).astype("M8[us]" if self.is_date else "m8[us]").astype(object)
        )
        if self.zone is not None:
            zone = UTC if self.zone == "UTC" else ZoneInfo(self.zone)
            times[:] = [time and time.replace(tzinfo=UTC).astimezone(zone) for time in times]
        return times


def is_time_name(name: str | None) -> bool:
    """Tell whether a key, a column or a dimension is named as a time."""
    return name is not None and _TIME_NAME.fullmatch(name) is not None


def tick_of(times: Any) -> float | None:
    """Return the seconds in the unit of some times' dtype; None if it has no fixed length."""
    dtype = getattr(times, "dtype", None)
    dtype = np.asarray(times, getattr(dtype, "base", None)).dtype  # zoned dates have a NumPy base
    if dtype.kind not in TIME_KINDS:
        return None
    unit, _ = np.datetime_data(dtype)
    if unit in ("Y", "M", "generic"):
        return None
    return float(np.ones((), dtype=f"m8[{unit}]") / _SECOND)


def as_times(column: Array, clock: Clock | None) -> Array:
    """Return a column of numbers as the times that they count, if there is a clock."""
    return column if clock is None or column.dtype == object else clock.times(column)


def kind_of(clock: Clock | None) -> str:
    """Name what a column holds, where None stands for numbers."""
    return "numbers" if clock is None else clock.kind


def refuse_other_kind(subject: str, found: Clock | None, wanted: Clock | None) -> NoReturn:
    """Refuse times or numbers that cannot be compared with those that are wanted."""
    remedy = "Give it as those."
    if wanted is None:
        remedy = "Convert it to numbers in the unit that you mean, such as seconds."
    raise ValueError(
        f"{subject} holds {kind_of(found)}, where {kind_of(wanted)} are expected. {remedy}"
    )


def clock_of(column: Array, subject: str) -> Clock | None:
    """Return the clock of a column of times, and None for any other. Refuse a mixture."""
    if column.dtype != object:
        return None
    values = [value for value in column if value is not None]
    if not any(isinstance(value, TIME_TYPES) for value in values):
        return None
    kinds = {
        Clock.of(value).kind if isinstance(value, TIME_TYPES) else "other values": value
        for value in values
    }
    if len(kinds) > 1:
        mixture = " and ".join(f"{kind}, such as {value!r}," for kind, value in kinds.items())
        raise ValueError(f"{subject} mixes {mixture} which cannot be compared. Use one kind.")
    return Clock.of(values[0])


def time_objects(times: Array) -> Array:
    """Return NumPy's times as Python's, with None for NaT; as scalars if that would round them."""
    if times.dtype.kind == "M":
        return times.astype("M8[us]").astype(object)
    if np.datetime_data(times.dtype)[0] in ("Y", "M", "generic"):
        raise ValueError(f"Durations of dtype {times.dtype} have no fixed length. Use days.")
    rounded = times.astype("m8[us]")
    if np.array_equal(rounded, times, equal_nan=True):
        return rounded.astype(object)
    scalars = (None if np.isnat(time) else time for time in times)
    return np.fromiter(scalars, dtype=object, count=len(times))


def _seconds(time: Any) -> float:
    if time is None:
        return np.nan
    if hasattr(time, "to_timedelta64"):  # pandas' total_seconds drops the nanoseconds
        time = time.to_timedelta64()
    if isinstance(time, np.datetime64):
        time = time - np.datetime64(_EPOCH)
    if isinstance(time, np.timedelta64):
        return float(time / _SECOND)
    if isinstance(time, timedelta):
        return time.total_seconds()
    if not isinstance(time, datetime):
        time = datetime(time.year, time.month, time.day)
    epoch = _EPOCH if time.tzinfo is None else _EPOCH.replace(tzinfo=UTC)
    return _seconds(time - epoch)
