"""Inputs and grids that span decades, which are seen better on a log scale."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..linalg import TINY, Array

# The log is taken from an origin beyond one end of the range. Its strength c is half the log of
# the ratio of the two ends' distances from that origin: 1.15 for each decade.
_STRENGTHS = np.arange(1.0, 35.01, 0.125)  # [saved format]
# [saved format]
_FOLLOWED_TO = 1e-3  # three decades beyond the runs; the tangent then lets rows reach the origin
# Unevenness is the root mean square distance of the sorted values from evenly spaced ones.
_MOST_VALUES = 5000  # of a column, at even ranks: each is tried under every strength [saved format]
# [saved format]
_LEAST_UNEVENNESS = 0.17  # about that of runs which are even in the log of 1.3 decades
# [saved format]
_LEAST_IMPROVEMENT = 2  # the log must be this many times more even, to be worth a second search
# [saved format]
_TRUE_LOG_SLACK = 2  # the plain log is preferred unless another origin is this many times better
_EVEN_ENOUGH = 0.02  # or unless it is even anyway [saved format]


@dataclass(frozen=True, eq=False)
class LogScale:
    """A map of each column of Z from [0, 1] onto [0, 1]: a log, or no change at strength 0."""

    strengths: Array  # (columns,)

    def apply(self, Z: Array) -> tuple[Array, Array]:
        """Return the mapped columns, and their slopes."""
        logged = self.strengths != 0
        values, slopes = Z.copy(), np.ones_like(Z)
        values[:, logged], slopes[:, logged] = _logged(Z[:, logged], self.strengths[logged])
        return values, slopes

    def middle_slopes(self) -> Array:
        """Return each column's slope at the value that is mapped to 1/2."""
        c = np.where(self.strengths == 0, TINY, self.strengths)
        return np.sinh(c) / c


def _logged(Z: Array, strengths: Array) -> tuple[Array, Array]:
    """Return the logs, scaled to [0, 1], and their slopes. Close to the origin, the tangent."""
    rises = strengths > 0
    log_ratio = 2 * np.abs(strengths)
    from_crowded_end = np.where(rises, Z, 1 - Z)
    # The distance from the origin, over that of the crowded end.
    ratio = 1 + from_crowded_end * np.expm1(log_ratio)
    followed = np.maximum(ratio, _FOLLOWED_TO)
    values = (np.log(followed) + (ratio - followed) / followed) / log_ratio
    slopes = np.expm1(log_ratio) / followed / log_ratio
    return np.where(rises, values, 1 - values), slopes


def _unevenness(sorted_columns: Array) -> Array:
    even = np.linspace(0, 1, len(sorted_columns))[:, None]
    return np.sqrt(np.mean((sorted_columns - even) ** 2, axis=0))


def _unevenness_of_steps(sorted_columns: Array) -> Array:
    """Return the variance of the logs of each column's steps."""
    return np.log(np.diff(sorted_columns, axis=0) + TINY).var(axis=0)


def suggested_log_scale(Z: Array, may_be_logged: Array, origins: Array) -> LogScale | None:
    """Return the logs under which crowded columns become even; None if there is no such column.

    `origins` says where each column's zero lies in Z.
    """
    strengths = np.zeros(Z.shape[1])
    for column in np.flatnonzero(
        may_be_logged & (_unevenness(np.sort(Z, axis=0)) > _LEAST_UNEVENNESS)
    ):
        values = np.unique(Z[:, column])[:, None]
        strengths[column] = _evening_strength(values, origins[column], _unevenness)
    return LogScale(strengths) if strengths.any() else None


def log_scale_of_grid(grid: Array, origin: float) -> LogScale | None:
    """Return the same for a grid that rises from 0 to 1.

    It is judged by its steps' ratios, so a geometric stretch counts even if most points lie evenly.
    """
    strength = _evening_strength(grid[:, None], origin, _unevenness_of_steps)
    return LogScale(np.array([strength])) if strength != 0 else None


def _evening_strength(values: Array, origin: float, measure: Callable[[Array], Array]) -> float:
    """Return the strength that spaces a column's distinct values most evenly, or else 0."""
    if len(values) > _MOST_VALUES:
        values = values[np.linspace(0, len(values) - 1, _MOST_VALUES).round().astype(int)]
    as_given = measure(values)[0]
    if as_given < _LEAST_UNEVENNESS:
        return 0.0
    strengths = _STRENGTHS if values.mean() < 0.5 else -_STRENGTHS
    unevenness = measure(_logged(values, strengths)[0])
    if _LEAST_IMPROVEMENT * unevenness.min() > as_given:
        return 0.0
    if origin < 0 or origin > 1:  # all the values have one sign
        plain = np.clip(np.log((1 - origin) / -origin) / 2, -_STRENGTHS[-1], _STRENGTHS[-1])
        of_plain = measure(_logged(values, np.array([plain]))[0])[0]
        if of_plain < _TRUE_LOG_SLACK * unevenness.min() + _EVEN_ENOUGH:
            return float(plain)
    return float(strengths[unevenness.argmin()])
