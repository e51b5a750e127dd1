"""Warps of t that put each curve's features where a template has them.

A warp is a broken line through knots: the grid's two ends, and one either side of each feature.
So a feature is moved whole, and the stretches between features take up the slack.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator, PPoly

from ..._core.grids.hermite import cubic_slopes, hermite_coefficients, monotone_slopes
from ..._core.linalg import Array
from ..._core.recorded import is_recorded, linear_map

_WIDTHS_TO_A_KNOT = 5  # from a feature's place; its width is that of its top part alone
_SHARE_OF_GAP = 0.4  # the most that a knot reaches towards the next feature or end
_SHARE_OF_WAY_TO_END = 0.9  # the same for a feature that lies unusually near an end [saved format]
_CRAMPED_SHARE = 0.1  # of the runs may have less room than that; with none, one odd run decides
_LEAST_GAP = 1e-6  # between knots, as a share of the grid [saved format]


@dataclass(frozen=True, eq=False)
class Registration:
    """The template, and how a curve's knots follow from its features."""

    template: Array  # (knots,) rising, from one end of the grid to the other
    reaches: Array  # (features,) from a feature's place to its knots, in its own widths

    @classmethod
    def of(cls, places: Array, widths: Array, t: Array) -> "Registration":
        """Take the mean of some runs' knots as the template. Neither argument has gaps."""
        ends = np.broadcast_to(t[[0, -1]], (len(places), 2))
        gaps = np.diff(np.column_stack([ends[:, 0], places, ends[:, 1]]), axis=1)
        room = _SHARE_OF_GAP * np.minimum(gaps[:, :-1], gaps[:, 1:]) / widths
        reaches = np.clip(np.quantile(room, _CRAMPED_SHARE, axis=0), 1, _WIDTHS_TO_A_KNOT)
        return cls(_knots(places, reaches * widths, t[0], t[-1]).mean(0), reaches)

    def knots(self, places: Array, widths: Array) -> Array:
        """Return the (rows, knots) knots of curves with these features."""
        return _knots(places, self.reaches * widths, self.template[0], self.template[-1])

    def to_template(self, knots: Array, t: Array) -> Array:
        """Return the (rows, points) places on the template of each row's points t."""
        return np.stack([np.interp(t, row, self.template) for row in knots])

    def from_template(self, knots: Array, u: Array) -> Array:
        """Return the (rows, points) t of the template's points u."""
        return np.array([np.interp(u, self.template, row) for row in knots])


def _knots(places: Array, half_widths: Array, start: float, end: float) -> Array:
    """Return rising knots. Features that crowd each other or an end give up some width."""
    places = np.maximum.accumulate(np.clip(places, start, end), axis=1)
    bounds = np.pad(places, ((0, 0), (1, 1)), constant_values=(start, end))
    room = np.diff(bounds, axis=1) / 2
    room[:, [0, -1]] *= 2 * _SHARE_OF_WAY_TO_END  # no other feature claims a half of these
    before = places - np.minimum(half_widths, room[:, :-1])
    after = places + np.minimum(half_widths, room[:, 1:])
    inner = np.stack([before, after], axis=-1).reshape(len(places), -1)
    knots = np.pad(inner, ((0, 0), (1, 1)), constant_values=(start, end))
    evenly = np.linspace(start, end, knots.shape[1])
    return (1 - _LEAST_GAP) * knots + _LEAST_GAP * evenly


def spline_through(grid: Array, curves: Array, keeps_jumps: bool) -> PPoly:
    """Return a spline through curves on a rising grid; NaN beyond it."""
    # A cubic spline finds a peak's top between two points, but rings at a jump.
    kind = PchipInterpolator if keeps_jumps else CubicSpline
    with np.errstate(over="ignore"):  # in a harmonic mean of slopes that are all but zero
        return kind(grid, curves, axis=-1, extrapolate=False)


def without_holes(curves: Array, grid: Array, keeps_jumps: bool) -> Array:
    """Return curves with a spline through their holes. Gaps at their ends stay."""
    is_seen = ~np.isnan(curves)
    n_stretches = is_seen[:, 0] + np.sum(is_seen[:, 1:] & ~is_seen[:, :-1], axis=1)
    filled = curves.copy()
    for row in np.flatnonzero(n_stretches > 1):
        seen = is_seen[row]
        filled[row, ~seen] = spline_through(grid[seen], curves[row, seen], keeps_jumps)(grid[~seen])
    return filled


class Splines:
    """Curves on one grid, each of which can be read at points of its own."""

    def __init__(self, grid: Array, curves: Array, keeps_jumps: bool) -> None:
        self.grid = grid
        if is_recorded(curves):
            slopes = monotone_slopes(grid, curves) if keeps_jumps else cubic_slopes(grid, curves)
            self.coefficients = hermite_coefficients(grid, curves, slopes)
        else:
            self.coefficients = spline_through(grid, curves, keeps_jumps).c.swapaxes(1, 2)

    def at(self, points: Array) -> Array:
        """Return the (curves, points) values. Each curve is held beyond the grid."""
        points = np.clip(points, self.grid[0], self.grid[-1])
        pieces = np.clip(np.searchsorted(self.grid, points) - 1, 0, len(self.grid) - 2)
        offsets = points - np.take_along_axis(self.grid[None], pieces, axis=1)
        values = np.zeros(points.shape)
        for coefficient in self.coefficients:
            values = values * offsets + np.take_along_axis(coefficient, pieces, axis=1)
        return values


def bridged(curves: Array, grid: Array) -> Array:
    """Return curves with their holes filled by straight lines, and held beyond their ends."""
    if is_recorded(curves):
        return linear_map(lambda indicators: bridged(indicators, grid), curves)
    filled = curves.copy()
    for row in np.flatnonzero(np.isnan(curves).any(axis=1)):
        seen = ~np.isnan(curves[row])
        filled[row] = np.interp(grid, grid[seen], curves[row, seen]) if seen.any() else 0.0
    return filled
