"""Curves in the order that the solvers want, and the choice of a solver."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels.correlation import Layout
from ..kernels.time import TimeKernel
from ..kernels.trends import Effects
from ..linalg import Array

MOST_HOLES, MOST_CELLS, MOST_SMOOTH_POINTS = 4000, 5000, 5000
_FEW_HOLES, _FEW_CELLS = 1200, 2000
_MOST_BAND = 1e8  # numbers in the factor of the gaps' precision


def lengths_of(seen: Array) -> Array:
    """Return each run's length: one past its last observed point."""
    return (seen.shape[1] - seen[:, ::-1].argmax(1)) * seen.any(1)


@dataclass(frozen=True)
class Frame:
    """How the user's rows and columns are arranged: longest run first, t rising in [0, 1].

    Curves that start late are turned round in time, if that leaves fewer holes.
    """

    rows: Array
    columns: Array
    origin: float
    span: float  # negative if time is reversed
    shape: tuple[int, int]

    @classmethod
    def of(cls, seen: Array, grid: Array) -> "Frame":
        """Arrange the observed cells, leaving out the columns with none."""
        rising = np.argsort(grid)
        rising = rising[np.any(seen[:, rising], axis=0)]
        backwards = lengths_of(seen[:, rising[::-1]]).sum() < lengths_of(seen[:, rising]).sum()
        columns = rising[::-1] if backwards else rising
        rows = np.argsort(-lengths_of(seen[:, columns]), kind="stable")
        span = (float(np.ptp(grid)) or 1.0) * (-1 if backwards else 1)
        return cls(rows, columns, float(grid.max() if backwards else grid.min()), span, seen.shape)

    def time(self, t: Array) -> Array:
        """Scale the user's t."""
        return (t - self.origin) / self.span

    def restore(self, values: Array) -> Array:
        """Put cells back in the user's order, with NaN in the columns left out."""
        restored = np.full(self.shape, np.nan)
        restored[np.ix_(self.rows, self.columns)] = values
        return restored


@dataclass(frozen=True)
class Curves:
    """Standardised curves S, zero in the gaps, sorted from the longest.

    Trend term k is F[:, k] times a polynomial in t of degree `degrees[k]`. With `free_mean`,
    each grid point has a mean of its own as well.
    """

    S: Array
    seen: Array
    t: Array
    kernel: TimeKernel
    free_mean: bool
    F: Array
    degrees: tuple[int, ...]
    backwards: bool = False

    def time_basis(self, t: Array) -> Array:
        """Return the (terms, points) polynomials, which rise with the user's t."""
        terms = [(degree - 1,) if degree else () for degree in self.degrees]
        return (
            Effects(Layout(np.zeros(1, int)))
            .basis((1 - t if self.backwards else t)[:, None], terms)
            .T
        )

    @cached_property
    def trend_in_time(self) -> Array:
        """`time_basis` on the grid."""
        return self.time_basis(self.t)

    @cached_property
    def without_trend(self) -> "Curves":
        """The same curves under a free mean alone."""
        return replace(self, free_mean=True, F=self.F[:, :0], degrees=())

    @cached_property
    def contrasts(self) -> Array:
        """The staircase's cells at each point, less the one that a free mean takes."""
        return np.maximum(self.steps.sum(0) - self.free_mean, 0)

    @cached_property
    def lengths(self) -> Array:
        """The runs' lengths, made non-increasing."""
        return np.maximum.accumulate(lengths_of(self.seen)[::-1])[::-1]

    @cached_property
    def steps(self) -> Array:
        """The staircase that encloses the observed cells, as a mask."""
        return np.arange(len(self.t)) < self.lengths[:, None]

    @cached_property
    def holes(self) -> tuple[Array, ...]:
        """The rows and columns of the gaps inside the staircase."""
        return np.nonzero(self.steps & ~self.seen)

    @cached_property
    def own_grids(self) -> bool:
        """Whether the runs share so few points that a free mean would use up the data."""
        counts = self.seen.sum(0)
        return len(self.holes[0]) > counts.sum() and bool(np.median(counts) < 3)

    @cached_property
    def ranking(self) -> Array:
        """A number per run by which subsets are spread."""
        return self.S.sum(1) / np.maximum(self.seen.sum(1), 1)

    def take(self, rows: Array) -> "Curves":
        """Return some of the runs, given in rising order."""
        return replace(self, S=self.S[rows], seen=self.seen[rows], F=self.F[rows])

    def thinned(self, count: int) -> "Curves":
        """Keep about `count` points, spread along the grid."""
        if count >= len(self.t):
            return self
        # The golden ratio's steps are even, yet cannot fall in step with a periodic curve.
        offsets = np.arange(count) * 0.6180339887 % 1
        keep = np.unique(((np.arange(count) + offsets) * len(self.t) / count).astype(int))
        return replace(self, S=self.S[:, keep], seen=self.seen[:, keep], t=self.t[keep])

    def completed(self, S: Array) -> "Curves":
        """Return the same curves with every gap filled."""
        return replace(self, S=S, seen=np.ones_like(self.seen))

    def solver(self, must_be_exact: bool) -> str | None:
        """Name the cheapest solver that the pattern allows, or None if there is none."""
        holes, cells, gaps = len(self.holes[0]), int(self.seen.sum()), np.sum(~self.seen, axis=0)
        if not self.kernel.is_markov and len(self.t) > MOST_SMOOTH_POINTS:
            return None
        if not holes:
            return "staircase" if gaps.any() else "kronecker"
        if self.own_grids:
            return "dense" if cells <= MOST_CELLS else None
        band = 2 * gaps.max() + len(self.S) / 5 if self.kernel.is_markov else 2 * gaps.sum()
        choices = {
            "schur": holes <= _FEW_HOLES,
            "dense": cells <= _FEW_CELLS,
            "em": not must_be_exact and band * gaps.sum() <= _MOST_BAND,
        }
        if not any(choices.values()):
            choices = {"schur": holes <= min(MOST_HOLES, cells), "dense": cells <= MOST_CELLS}
        return next((name for name, is_open in choices.items() if is_open), None)
