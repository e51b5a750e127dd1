"""Whether a row lies off the cloud of the runs, though within the range of every input.

Every design leaves gaps, and in many inputs a corner is far from all the runs. So a row is off the
cloud only if the gap around it is both wide, and unlikely for runs of independent inputs. Two
shapes of gap are tried: the side of a plane, and a box. Rows are in the unit cube of the runs.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy.special import chdtr

from .._core.linalg import TINY, Array

_CHANCE = 1e-3  # of a gap that is taken as more than luck
# Uneven inputs, such as one on a log scale, leave large boxes empty. A box must also be this
# unlikely given each input's own values, which is a weaker test and so has a looser level.
_CHANCE_GIVEN_MARGINS = 0.04
_LEAST_REACH = 2  # of a row across a plane, in the furthest that any run reaches
_LEAST_GAP = 0.1  # from a row to the sides of its empty box, in the inputs' ranges
# It must also be this share of a grid's spacing with so many runs. Sobol points in many inputs
# leave small tiles empty in some pairs, which add little to a row's distance from the runs.
_LEAST_GAP_IN_SPACINGS = 0.4
_LEAST_THICKNESS = 0.01  # of the cloud, in the inputs' stds: what is thinner is rounding
_PAIRS_BUDGET = 2**20  # runs times pairs of inputs: with more, only all the inputs are seen at once


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The runs' principal axes, after each input is divided by its std."""

    runs: Array
    centre: Array
    scale: Array
    axes: Array  # (axes, inputs)
    thickness: Array  # the runs' std along each axis

    @classmethod
    def of(cls, runs: Array) -> Self:
        """Describe distinct runs, of which there are more than inputs."""
        centre, scale = runs.mean(axis=0), runs.std(axis=0)
        _, sizes, axes = np.linalg.svd((runs - centre) / scale, full_matrices=False)
        return cls(runs, centre, scale, axes, np.hypot(sizes / len(runs) ** 0.5, _LEAST_THICKNESS))

    def whitened(self, rows: Array) -> Array:
        """Return each row's place along each axis, in the runs' stds there."""
        return (rows - self.centre) / self.scale @ self.axes.T / self.thickness

    def is_beyond(self, rows: Array) -> Array:
        """Return a mask of the rows that lie far out where the cloud is too thin for chance."""
        n_runs, n_inputs = self.runs.shape
        places = self.whitened(rows)
        mahalanobis = np.sum(places**2, axis=1)
        euclidean = np.sum((places * self.thickness) ** 2, axis=1)
        # For independent normal inputs, z'z / z'W^-1 z is chi-squared, where W is their scatter.
        chance = chdtr(n_runs - n_inputs, n_runs * euclidean / (mahalanobis + TINY))
        reach_of_runs = np.max(places @ self.whitened(self.runs).T, axis=1)
        return (chance < _CHANCE) & (mahalanobis > _LEAST_REACH * reach_of_runs)


def is_in_a_hole(runs: Array, rows: Array, turns: Array) -> Array:
    """Return a mask of the rows in a box that is too empty, in all the inputs or in some pair.

    `turns` holds each input's period, which is infinite for most.
    """
    n_runs, n_inputs = runs.shape
    views = [np.arange(n_inputs)[None]]
    if n_inputs > 2 and n_runs * n_inputs**2 / 2 <= _PAIRS_BUDGET:
        views.append(np.array(list(combinations(range(n_inputs), 2))))

    n_views = sum(map(len, views))
    is_inside = np.zeros(len(rows), dtype=bool)
    for index, row in enumerate(rows.clip(0, 1)):  # to leave the ranges is another matter
        offsets = np.abs(runs - row)
        offsets = np.minimum(offsets, np.abs(turns - offsets))
        is_inside[index] = any(_has_a_hole(row, offsets, inputs, n_views) for inputs in views)
    return is_inside


def _has_a_hole(row: Array, offsets: Array, inputs: Array, n_views: int) -> bool:
    """Tell whether a row's largest empty box is a hole, in any of some (views, inputs).

    `offsets` are its (runs, inputs) distances. The chances allow for `n_views` tries in all.
    """
    n_runs, n_inputs = offsets.shape
    least_gap = max(_LEAST_GAP, _LEAST_GAP_IN_SPACINGS * n_runs ** (-1 / n_inputs))
    gaps = offsets[:, inputs].max(axis=2).min(axis=0)[:, None]
    sides = np.minimum(row[inputs] + gaps, 1) - np.maximum(row[inputs] - gaps, 0)
    chance_if_even = (1 - sides.prod(axis=1)) ** n_runs
    is_large = (gaps[:, 0] > least_gap) & (n_views * chance_if_even < _CHANCE)

    # The runs within the box in its most telling input must all miss it in some other.
    shares = np.sort(np.mean(offsets[:, inputs[is_large]] < gaps[is_large], axis=0), axis=1)
    chance_given_margins = (1 - shares[:, 1:].prod(axis=1)) ** (n_runs * shares[:, 0])  # at most
    return bool(np.any(n_views * chance_given_margins < _CHANCE_GIVEN_MARGINS))
