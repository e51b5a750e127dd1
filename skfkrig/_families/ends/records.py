"""Each run's curve as it was observed, against the time since the start."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._core.linalg import Array
from ..._inputs.prepared.training import Training
from ..forms.alignment import whole_curves
from ..forms.registration import spline_through


@dataclass(frozen=True)
class Start:
    """Where all the curves begin, and which way along t they run."""

    t: float
    direction: float  # 1, or -1 on a falling grid such as the temperatures of a melt that cools

    @classmethod
    def of(cls, training: Training) -> "Start":
        """Take the least t; or the greatest, if the grid falls and the runs thin out along it."""
        t, n_seen = grid_of(training), np.sum(~np.isnan(whole_curves(training)), axis=0)
        if np.all(np.diff(t) < 0) and n_seen[0] > n_seen[-1]:
            return cls(float(t[0]), -1.0)
        return cls(float(t.min()), 1.0)

    def elapsed(self, t: Array) -> Array:
        """Return how long after the start the points t come."""
        return self.direction * (t - self.t)

    def after(self, elapsed: Array) -> Array:
        """Return the points t that come so long after it."""
        return self.t + self.direction * elapsed


class Record(NamedTuple):
    """The observed points of one run."""

    times: Array  # since the start, rising
    values: Array

    def first_half(self) -> "Record":
        """Return the record up to half its time."""
        is_early = self.times <= max(self.times[-1] / 2, self.times[0])
        return Record(self.times[is_early], self.values[is_early])

    def carried_on(self, times: Array, degree: int) -> Array:
        """Return the polynomial through the last points, at some times just after them."""
        last = slice(-degree - 1, None)
        offsets, values = self.times[last] - self.times[-1], self.values[last]
        unit = -offsets[0] or 1.0
        coefficients = np.linalg.solve(np.vander(offsets / unit), values)
        return np.polyval(coefficients, (times - self.times[-1]) / unit)

    def between(self, times: Array, keeps_jumps: bool) -> Array:
        """Return a spline through the points; NaN before the first and after the last."""
        if len(self.times) == 1:
            return np.where(times == self.times[0], self.values[0], np.nan)
        return spline_through(self.times, self.values, keeps_jumps)(times)


def grid_of(training: Training) -> Array:
    """Return the points of some curves."""
    assert training.runs.t is not None
    return training.runs.t


def records_of(training: Training, start: Start) -> list[Record]:
    """Return a record for each distinct run, in the units of W."""
    times = start.elapsed(grid_of(training))
    order = np.argsort(times)
    curves = whole_curves(training)[:, order]
    # A run may show only a constant that the transform cannot take, such as a zero under a log.
    curves[np.isnan(curves).all(axis=1), 0] = np.nanmean(curves)
    return [Record(times[order][~np.isnan(curve)], curve[~np.isnan(curve)]) for curve in curves]


def rings(records: list[Record]) -> bool:
    """Tell whether a monotone spline finds every second point better than a cubic one does."""
    errors = np.zeros(2)
    for times, values in records:
        thinned = Record(times[::2], values[::2])
        for keeps_jumps in (False, True):
            misses = thinned.between(times[1::2], keeps_jumps) - values[1::2]
            errors[int(keeps_jumps)] += np.nansum(misses**2)
    return bool(errors[1] < errors[0])
