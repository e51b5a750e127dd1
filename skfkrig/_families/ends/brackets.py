"""The times between which each run ended.

A run ended after its last point, and before the next point of the grid. If all the runs end at a
common value, as a cell does at its cut-off voltage, then it ended where its curve reaches that.
"""

from typing import NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..forms.landmarks import noise_std
from .records import Record

# Where in the step after its last point a curve is looked at.
_FRACTIONS = np.linspace(0, 1, 201)  # [saved format]
# A curve leaves the parabola through its last points by at most so many times the parabola's bend:
# most by the first number, and one that falls off a cliff by the second. Noise adds so many stds.
_USUAL_BENDS = 1.5  # [saved format]
_MOST_BENDS = 5.0  # [saved format]
_NOISE_STDS = 3.0  # [saved format]
_NEAR = 0.5  # of the way that is left at half time [saved format]
_LEAST_SHARE_AT_VALUE = 0.85  # of the runs that stop early; the others may have been cut short
# If more of them are also at that value halfway, the curves are at rest, or too rough to tell.
_MOST_SHARE_HALFWAY = 0.25


class Brackets(NamedTuple):
    """The (runs,) least and greatest durations. The greatest is infinite if a run may go on."""

    low: Array
    high: Array

    @property
    def has_ended(self) -> Array:
        """Mask of the runs whose event is known to have come."""
        return np.isfinite(self.high)


class _LastSteps(NamedTuple):
    """The (runs, fractions) times just after the runs' last points, and the values they allow."""

    times: Array
    least: Array
    greatest: Array

    def allow(self, value: float) -> Array:
        """Mask the times at which a curve may be at a value."""
        return (self.least <= value) & (value <= self.greatest)

    def shares_at(self, values: Array) -> Array:
        """Return the share of the runs that may come to each of some values."""
        least, greatest = self.least.min(axis=1), self.greatest.max(axis=1)
        return np.mean((least <= values[:, None]) & (values[:, None] <= greatest), axis=1)


def _next_times(records: list[Record], grid: Array) -> Array:
    """Return the point of a rising grid after each run's last; infinity if there is none."""
    last = [record.times[-1] for record in records]
    return np.r_[grid, np.inf][np.searchsorted(grid, last, side="right")]


def _last_steps(records: list[Record], grid: Array, bends: float = _MOST_BENDS) -> _LastSteps:
    noise = noise_std(_from_their_ends(records))
    rows = []
    for record, next_time in zip(records, _next_times(records, grid), strict=True):
        # Where runs have grids of their own, another's next point is no step of this one.
        last = record.times[-1]
        step = last - record.times[-2:][0]
        if np.isfinite(next_time):
            step = max(step, next_time - last)
        times = last + step * _FRACTIONS
        line, parabola = record.carried_on(times, degree=1), record.carried_on(times, degree=2)
        slack = bends * np.abs(parabola - line) + _NOISE_STDS * noise
        slack += np.abs(np.gradient(parabola))  # so that no value slips between two fractions
        rows.append((times, parabola - slack, parabola + slack))
    return _LastSteps(*np.stack(rows, axis=1))


def _from_their_ends(records: list[Record]) -> Array:
    """Return the (runs, points) observed values, backwards from each run's last."""
    table = np.full((len(records), max(len(record.values) for record in records)), np.nan)
    for row, record in zip(table, records, strict=True):
        row[: len(record.values)] = record.values[::-1]
    return table


def common_value(records: list[Record], grid: Array) -> float | None:
    """Return the value at which nearly all the runs that stop early end, if there is one."""
    stopped = [record for record in records if record.times[-1] < grid[-1]]
    # Of many runs, one ends just after a point of the grid, and so shows the value itself.
    last_values = np.array([record.values[-1] for record in stopped])
    shares = _last_steps(stopped, grid).shares_at(last_values)
    possible = last_values[shares == shares.max()]
    usual_shares = _last_steps(stopped, grid, _USUAL_BENDS).shares_at(possible)
    value = np.median(possible[usual_shares == usual_shares.max()], keepdims=True)
    halfway = _last_steps([record.first_half() for record in stopped], grid).shares_at(value)
    if shares.max() < _LEAST_SHARE_AT_VALUE or halfway > _MOST_SHARE_HALFWAY:
        return None
    return value.item()


def _is_at(value: float, record: Record) -> bool:
    """Tell whether a run's last point is its event, as a solver that locates those reports it."""
    last_change = np.ptp(record.values[-2:])
    return bool(abs(record.values[-1] - value) <= _FRACTIONS[1] * last_change)


def _come_near(value: float, records: list[Record]) -> Array:
    """Mask the runs that stop much nearer to a value than runs are halfway."""
    last = np.array([record.values[-1] for record in records])
    halfway = np.array([record.first_half().values[-1] for record in records])
    return np.abs(last - value) <= _NEAR * np.median(np.abs(halfway - value))


def brackets_of(records: list[Record], grid: Array, value: float | None) -> Brackets:
    """Return the brackets on a rising grid. A run that stops short of `value` has not ended."""
    low, high = np.array([record.times[-1] for record in records]), _next_times(records, grid)
    if value is None:
        return Brackets(low, high)
    steps = _last_steps(records, grid, _USUAL_BENDS)
    is_allowed = steps.allow(value)
    is_there = np.array([_is_at(value, record) for record in records])
    is_allowed[is_there] = _FRACTIONS == 0
    step = np.ptp(steps.times, axis=1)
    earliest = np.min(steps.times, axis=1, where=is_allowed, initial=np.inf)
    latest = np.max(steps.times, axis=1, where=is_allowed, initial=0.0) + _FRACTIONS[1] * step

    # A curve that only comes near the value fell off a cliff, or has a hole just before its end.
    has_stopped = low < grid[-1]
    otherwise = np.where(has_stopped & _come_near(value, records), low + 2 * step, np.inf)
    gets_there = is_allowed.any(axis=1)
    return Brackets(np.where(gets_there, earliest, low), np.where(gets_there, latest, otherwise))
