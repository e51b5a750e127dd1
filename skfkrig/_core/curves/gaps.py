"""Curves in the order that the solvers want, and their gaps.

A cell is one run at one point of the grid, and a gap is a cell that was not observed. With the
runs sorted from the longest, the cells up to each run's last observed point form a staircase.
A hole is a gap inside the staircase::

    x x x x x x
    x x o x x .      x  observed
    x x x . . .      o  a hole
    x x . . . .      .  a gap that is no hole
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..kernels.kinds import Layout
from ..kernels.trends import MainEffects
from ..linalg import Array
from .pattern import Pattern
from .time_kernel import TimeKernel

_GOLDEN_STEP = 0.6180339887  # the golden ratio, less 1


def _run_lengths(seen: Array) -> Array:
    """Return each run's length: one past its last observed point, or 0 if it has none."""
    trailing_gaps = seen[:, ::-1].argmax(1)
    return np.where(seen.any(1), seen.shape[1] - trailing_gaps, 0)


class Holes(NamedTuple):
    """The run and the point of each hole."""

    rows: Array
    columns: Array


@dataclass(frozen=True)
class Frame:
    """How the user's rows and columns are arranged: longest run first, t rising in [0, 1].

    Curves that start late are turned round in time, if that leaves fewer holes.
    """

    rows: Array  # the user's rows, in the solvers' order
    columns: Array  # the user's columns, likewise
    origin: float  # the user's t that becomes 0
    span: float  # negative if time is reversed
    shape: tuple[int, int]  # of the user's table

    @classmethod
    def of(cls, seen: Array, grid: Array) -> "Frame":
        """Arrange the observed cells, leaving out the columns with none."""
        rising = np.argsort(grid)
        rising = rising[np.any(seen[:, rising], axis=0)]
        falling = rising[::-1]

        span = float(np.ptp(grid))
        if span == 0:  # a single point
            span = 1.0

        # Both staircases hold every observed cell, so the smaller has fewer holes.
        cells_forwards = _run_lengths(seen[:, rising]).sum()
        cells_backwards = _run_lengths(seen[:, falling]).sum()
        if cells_backwards < cells_forwards:
            columns = falling
            origin = float(grid.max())
            span = -span
        else:
            columns = rising
            origin = float(grid.min())

        rows = np.argsort(-_run_lengths(seen[:, columns]), kind="stable")
        return cls(rows, columns, origin, span, seen.shape)

    def pattern(self, seen: Array) -> Pattern:
        """Return the counts that pick a solver for the user's observed cells."""
        return Pattern.of(_run_lengths(seen[:, self.columns]), seen.sum(0)[self.columns])

    def time(self, t: Array) -> Array:
        """Return the user's t on the solvers' scale."""
        return (t - self.origin) / self.span

    def restore(self, values: Array) -> Array:
        """Put cells back in the user's order, with NaN in the columns left out."""
        restored = np.full(self.shape, np.nan)
        restored[np.ix_(self.rows, self.columns)] = values
        return restored


@dataclass(frozen=True)
class Curves:
    """Standardised curves, sorted from the longest, with the form of their mean.

    Trend term k is F[:, k] times a polynomial in t of degree `degrees[k]`.
    """

    S: Array  # (runs, points), zero in the gaps
    seen: Array  # (runs, points), the mask of the observed cells
    t: Array  # (points,), rising in [0, 1]
    kernel: TimeKernel
    free_mean: bool  # whether each point has a mean of its own, besides the trend
    F: Array  # (runs, terms)
    degrees: tuple[int, ...]
    backwards: bool = False  # whether t runs against the user's

    def forward_time(self, t: Array) -> Array:
        """Return scaled points in the direction of the user's t."""
        return 1 - t if self.backwards else t

    def time_basis(self, t: Array) -> Array:
        """Return the trend's (terms, points) polynomials, which rise with the user's t."""
        # With t as the one input, effect 0 is linear and effect 1 is quadratic.
        effects = MainEffects(Layout(np.zeros(1, int)))
        terms = [(degree - 1,) if degree > 0 else () for degree in self.degrees]
        return effects.basis(self.forward_time(t)[:, None], terms).T

    @cached_property
    def trend_in_time(self) -> Array:
        """`time_basis` on the grid."""
        return self.time_basis(self.t)

    @cached_property
    def without_trend(self) -> "Curves":
        """The same curves under a free mean alone."""
        return replace(self, free_mean=True, F=self.F[:, :0], degrees=())

    @cached_property
    def lengths(self) -> Array:
        """The runs' lengths, each raised to the longest after it, so that they never increase."""
        from_last = _run_lengths(self.seen)[::-1]
        return np.maximum.accumulate(from_last)[::-1]

    @cached_property
    def in_staircase(self) -> Array:
        """The (runs, points) mask of the staircase that encloses the observed cells."""
        return np.arange(len(self.t)) < self.lengths[:, None]

    @cached_property
    def contrasts(self) -> Array:
        """The count of the staircase's cells at each point, less one for a free mean."""
        heights = self.in_staircase.sum(0)
        if self.free_mean:
            return np.maximum(heights - 1, 0)
        return heights

    @cached_property
    def holes(self) -> Holes:
        """The gaps inside the staircase."""
        rows, columns = np.nonzero(self.in_staircase & ~self.seen)
        return Holes(rows, columns)

    @property
    def n_holes(self) -> int:
        """The number of gaps inside the staircase."""
        return len(self.holes.rows)

    @cached_property
    def pattern(self) -> Pattern:
        """The counts that pick a solver."""
        return Pattern.of(self.lengths, self.seen.sum(0))

    @property
    def own_grids(self) -> bool:
        """Whether the runs share so few points that a free mean would use up the data."""
        return self.pattern.own_grids

    @cached_property
    def ranking(self) -> Array:
        """Each run's mean over its observed cells, by which subsets of runs are spread."""
        return self.S.sum(1) / np.maximum(self.seen.sum(1), 1)

    def take(self, rows: Array) -> "Curves":
        """Return some of the runs, given in rising order."""
        return replace(self, S=self.S[rows], seen=self.seen[rows], F=self.F[rows])

    def thinned(self, count: int) -> "Curves":
        """Return the curves on about `count` points, one from each equal stretch of the grid."""
        n_points = len(self.t)
        if count >= n_points:
            return self
        # The golden ratio's steps are even, yet cannot fall in step with a periodic curve.
        stretches = np.arange(count)
        offsets = (stretches * _GOLDEN_STEP) % 1
        positions = (stretches + offsets) * n_points / count
        keep = np.unique(positions.astype(int))
        return replace(self, S=self.S[:, keep], seen=self.seen[:, keep], t=self.t[keep])

    def completed(self, S: Array) -> "Curves":
        """Return the curves S, which have every gap filled, as if wholly observed."""
        return replace(self, S=S, seen=np.ones_like(self.seen))
