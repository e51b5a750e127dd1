"""The part of t that each run lasts for, if curves end at an event. What comes later is not real.

A prediction holds its last value after its end. So its extremes are right as they are, and so is
any limit that is held likewise. Means, effects and the user's functions must leave that part out.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._core.linalg import TINY, Array
from .._estimators.base.access import Ends

# Of the rows must reach a point for it to be studied. Fewer give a noisy mean, in a far corner.
LEAST_REACHING_SHARE = 0.1

NO_ENDS = (
    "names 'end', but this model has no end to predict. If the curves stop at an event, put NaN "
    "in y after each run's end, and fit FunctionalKriging(ends='event')."
)


@dataclass(frozen=True, eq=False)
class Spans:
    """How long some runs last. Masks and weights have the runs' axes, and then that of t."""

    predicted: Ends  # it also tells where the runs start, and which way along t they go
    t: Array
    durations: Array

    @classmethod
    def of(cls, ends: Ends, t: Array, z: Array | float = 0.0) -> Self:
        """Return those of runs that last z stds longer than predicted. Rows are z's last axis."""
        return cls(ends, t, np.exp(ends.log_duration + z * ends.log_std))

    def take(self, runs: Any) -> Self:
        """Return those at an index."""
        return replace(self, durations=self.durations[runs])

    @property
    def ends(self) -> Array:
        """Where the runs end, in the units of t."""
        return self.predicted.start.after(self.durations)

    @cached_property
    def _times(self) -> Array:
        return self.predicted.start.elapsed(self.t)

    @cached_property
    def _neighbours(self) -> tuple[Array, Array]:
        """The time of the point before each, and of the one after; its own if there is none."""
        rising = np.unique(self._times)
        places = np.searchsorted(rising, self._times)
        return rising[np.maximum(places - 1, 0)], rising[np.minimum(places + 1, len(rising) - 1)]

    @property
    def reached(self) -> Array:
        """Mask the points that do not come after the end."""
        return self._times <= self.durations[..., None]

    @property
    def shown(self) -> Array:
        """Mask those, and the first point after the end, which holds the value at the end."""
        return self._neighbours[0] < self.durations[..., None]

    def lead(self, to_shown: bool = False) -> Array:
        """Return by what share of the grid the runs outlast each point, or the one before it."""
        times = self._neighbours[0] if to_shown else self._times
        return (self.durations[..., None] - times) / self._times.max()

    def mean(self, Y: Array) -> Array:
        """Return each curve's mean over the points that it reaches.

        A point stands for the times that are nearest to it, and counts by the share of those that
        the run lasts for. So the mean does not jump as the end passes a point.
        """
        first, last = ((self._times + neighbour) / 2 for neighbour in self._neighbours)
        weights = np.clip(self.durations[..., None] - first, 0, last - first) / (last - first)
        weights[..., self._times.argmin()] = 1
        return np.sum(weights * Y, axis=-1) / weights.sum(axis=-1)

    def held_limits(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return each run's limits: after its end, those that apply at the end.

        An end lies between two points, and must keep the looser of their limits.
        """
        order = np.argsort(self._times)
        n_reached = np.searchsorted(self._times[order], self.durations, side="right")[..., None]
        before, after = (order.take(n_reached + step, mode="clip") for step in (-1, 0))
        reached = self.reached
        return (
            np.where(reached, lower, np.minimum(lower[before], lower[after])),
            np.where(reached, upper, np.maximum(upper[before], upper[after])),
        )


def z_of_end(ends: Ends, t: Array | float) -> Array:
    """Return how many stds longer than predicted the rows must last, to end at t."""
    log_elapsed = np.log(np.maximum(ends.start.elapsed(np.asarray(t)), TINY))
    with np.errstate(over="ignore"):
        return (log_elapsed - ends.log_duration) / (ends.log_std + TINY)


def blanked(Y: Array, spans: Spans | None) -> Array:
    """Return curves as a simulator gives them, with NaN after any ends."""
    return Y if spans is None else np.where(spans.reached, Y, np.nan)


class ShortCurve(np.ndarray):
    """A curve up to its end. An array along the whole of t is cut to match, when the two meet."""

    @classmethod
    def of(cls, curve: Array, is_shown: Array) -> Array:
        """Return the points that are shown; as a plain array, unless they are the first ones."""
        short = curve[is_shown]
        return short.view(cls) if is_shown[: len(short)].all() else short

    def _cut(self, other: Any) -> Any:
        if np.ndim(other) == self.ndim == 1 and not isinstance(other, ShortCurve):
            return np.asarray(other)[: len(self)]
        return _plain(other)

    def __array_ufunc__(self, ufunc: Any, method: Any, *inputs: Any, **options: Any) -> Any:
        if "out" in options:
            options["out"] = tuple(map(_plain, options["out"]))
        options = {name: _plain(option) for name, option in options.items()}
        result = getattr(ufunc, method)(*map(self._cut, inputs), **options)
        return result.view(ShortCurve) if np.ndim(result) == 1 else result

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, int | np.integer) and self.ndim == 1 and 0 < len(self) <= key:
            key = -1  # a point after the end has the last value
        elif isinstance(key, np.ndarray) and key.dtype == bool:
            key = self._cut(key)
        return super().__getitem__(key)

    def __iter__(self) -> Any:
        return iter(np.asarray(self))  # which would otherwise wait for an IndexError


def _plain(value: Any) -> Any:
    return np.asarray(value) if isinstance(value, ShortCurve) else value
