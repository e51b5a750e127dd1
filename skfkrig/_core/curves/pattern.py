"""The choice of a solver for curves, from counts alone. `curves.py` defines cells and holes."""

from typing import NamedTuple

import numpy as np

from ..linalg import Array

# The exact solvers' cost is cubic in these counts. Higher limits take more patterns, slowly.
MOST_HOLES = 4000
MOST_CELLS = 5000
MOST_SMOOTH_POINTS = 5000  # [saved format]
# Up to these counts an exact solver is cheap enough to be preferred to EM.
_FEW_HOLES = 1200  # [saved format]
_FEW_CELLS = 2000

# EM keeps a banded factor of the gaps' precision. This limit on its entries bounds the memory.
_MOST_BAND_ENTRIES = 1e8
_RUNS_PER_EXTRA_DIAGONAL = 5  # room for the runs that are left out, which widen the band

# With fewer runs than this at a typical point, a free mean there takes half the data or more.
_LEAST_RUNS_PER_POINT = 3  # [saved format]


class Pattern(NamedTuple):
    """How many cells are observed, and how many are holes."""

    n_runs: int
    runs_per_point: Array
    n_holes: int

    @classmethod
    def of(cls, lengths: Array, runs_per_point: Array) -> "Pattern":
        """Count the holes in the staircase of runs with these lengths."""
        return cls(len(lengths), runs_per_point, int(lengths.sum() - runs_per_point.sum()))

    @property
    def n_points(self) -> int:
        """The length of the grid."""
        return len(self.runs_per_point)

    @property
    def n_cells(self) -> int:
        """The number of observed cells."""
        return int(self.runs_per_point.sum())

    @property
    def own_grids(self) -> bool:
        """Whether the runs share so few points that a free mean would use up the data."""
        mostly_holes = self.n_holes > self.n_cells
        return mostly_holes and bool(np.median(self.runs_per_point) < _LEAST_RUNS_PER_POINT)

    def solver(self, is_markov: bool, must_be_exact: bool) -> str | None:
        """Name the cheapest solver that the pattern allows, or None if there is none."""
        n_cells = self.n_cells
        if not is_markov and self.n_points > MOST_SMOOTH_POINTS:
            return None
        if self.n_holes == 0:
            return "kronecker" if n_cells == self.n_runs * self.n_points else "staircase"
        if self.own_grids:
            return "dense" if n_cells <= MOST_CELLS else None

        # An exact solver if it is cheap, then EM, then an exact solver even if it is slow.
        if self.n_holes <= _FEW_HOLES:
            return "schur"
        if n_cells <= _FEW_CELLS:
            return "dense"
        if not must_be_exact and self._band_entries(is_markov) <= _MOST_BAND_ENTRIES:
            return "em"
        if self.n_holes <= min(MOST_HOLES, n_cells):
            return "schur"
        if n_cells <= MOST_CELLS:
            return "dense"
        return None

    def _band_entries(self, is_markov: bool) -> float:
        """Return about how many numbers EM needs for the factor of the gaps' precision."""
        n_gaps = self.n_runs * self.n_points - self.n_cells
        if not is_markov:
            return 2 * n_gaps**2
        # A gap is tied only to those at its own point and the next.
        most_gaps_at_a_point = self.n_runs - self.runs_per_point.min()
        return (2 * most_gaps_at_a_point + self.n_runs / _RUNS_PER_EXTRA_DIAGONAL) * n_gaps
