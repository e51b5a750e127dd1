"""Curves between their points, by polynomials through the nearest ones, and what those miss.

The error has two parts, and the curve's own divided differences give both. A smooth curve leaves
the next term of Newton's series. A rough one also wanders between its points as a random walk does,
at the rate that is left in differences of a high order.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations

import numpy as np
from scipy.sparse import csr_array

from ..linalg import Array
from .straight_lines import steps_of

LEAST_POINTS = 3  # to tell how far a curve bends [saved format]
_SIZES = (2, 4, 6)  # the points that a line, a cubic and a quintic pass through [saved format]
# The walk's rate is read from differences of so many orders beyond the next term's. More leave less
# of a smooth curve, and feel a kink from further off.
_FURTHER_ORDERS = 2  # [saved format]
_POOLED_WINDOWS = 9  # more steady that rate, and blur where it changes [saved format]
_LEAST_WINDOWS = 3  # on a short grid, the order is lowered to leave so many [saved format]
# On the walk's variance. The windows overlap, and so give it only about three degrees of freedom.
_ROUGH_ALLOWANCE = 3.0  # [saved format]


def stencil_weights(grid: Array, t: Array, size: int) -> csr_array:
    """Return (points, grid points) weights: Lagrange's polynomial through `size` neighbours."""
    order, size = np.argsort(grid), min(size, len(grid))
    places = np.interp(t, grid[order], np.arange(len(grid)))
    first = np.clip(np.floor(places + 1 - size / 2).astype(int), 0, len(grid) - size)
    columns = order[first[:, None] + np.arange(size)]
    weights = _lagrange(grid[columns], t)
    rows = np.repeat(np.arange(len(t)), size)
    matrix = csr_array((weights.ravel(), (rows, columns.ravel())), shape=(len(t), len(grid)))
    matrix.eliminate_zeros()
    return matrix


def _lagrange(nodes: Array, t: Array) -> Array:
    """Return the (points, size) weights of the polynomial through each point's own nodes."""
    weights = np.ones(nodes.shape)
    for own, other in permutations(range(nodes.shape[1]), 2):
        weights[:, own] *= (t - nodes[:, other]) / (nodes[:, own] - nodes[:, other])
    return weights


def _walk_variance(nodes: Array, weights: Array) -> Array:
    """Return the variance of sums whose weights add to 0, for a random walk of unit rate."""
    order = np.argsort(nodes, axis=1)
    nodes, weights = (np.take_along_axis(each, order, axis=1) for each in (nodes, weights))
    on_increments = np.cumsum(weights, axis=1)[:, :-1]
    return np.sum(on_increments**2 * np.diff(nodes, axis=1), axis=1)


@dataclass(frozen=True, eq=False)
class Stencils:
    """For each of some points, a weighted sum of neighbouring points of the grid."""

    columns: Array  # (points, size)
    weights: Array

    def __call__(self, curves: Array) -> Array:
        pairs = zip(self.columns.T, self.weights.T, strict=True)
        return np.asarray(sum(curves[:, columns] * weights for columns, weights in pairs))


def _differences(grid: Array, first: Array, order: int) -> Stencils:
    """Return the divided differences over the windows that start at `first`, of unit length."""
    columns = first[:, None] + np.arange(order + 1)
    nodes = grid[columns]
    gaps = (nodes[:, :, None] - nodes[:, None]) / np.ptp(nodes, axis=1)[:, None, None]
    return Stencils(columns, 1 / np.prod(gaps + np.eye(order + 1), axis=2))


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Interpolation at points t inside a rising grid, each through `size` points around it."""

    grid: Array
    t: Array
    size: int

    def _windows(self, size: int, shift: int = 0) -> Array:
        """Return where the windows of so many points start that are centred on each step."""
        steps = steps_of(self.grid, self.t)
        return np.clip(steps + 1 - size // 2 + shift, 0, len(self.grid) - size)

    @cached_property
    def values(self) -> Stencils:
        """Maps (rows, grid points) curves to their (rows, points) values."""
        columns = self._windows(self.size)[:, None] + np.arange(self.size)
        return Stencils(columns, _lagrange(self.grid[columns], self.t))

    def variance(self, curves: Array) -> Array:
        """Return the (rows, points) mean square of what the values of each curve miss."""
        return self._smooth_variance(curves) + _ROUGH_ALLOWANCE * self._rough_variance(curves)

    def _smooth_variance(self, curves: Array) -> Array:
        """Return the mean square of what one more point would add, on the left or on the right."""
        offsets, terms = self.t[:, None] - self.grid[self.values.columns], []
        for shift in (-1, 0):
            first = self._windows(self.size + 1, shift)
            lengths = self.grid[first + self.size] - self.grid[first]
            products = np.prod(offsets / lengths[:, None], axis=1)
            terms.append(_differences(self.grid, first, self.size)(curves) * products)
        return np.mean(np.square(terms), axis=0)

    def _rough_variance(self, curves: Array) -> Array:
        """Return what is missed of a random walk with such high differences nearby."""
        n_points = len(self.grid)
        order = max(min(self.size + _FURTHER_ORDERS, n_points - _LEAST_WINDOWS), self.size)
        n_windows = min(_POOLED_WINDOWS, n_points - order)
        pooled = self._windows(order + n_windows) + np.arange(n_windows)[:, None]
        first = np.unique(pooled)
        differences = _differences(self.grid, first, order)
        of_unit_rate = _walk_variance(self.grid[differences.columns], differences.weights)
        rates = differences(curves) ** 2 / of_unit_rate
        rate = sum(rates[:, windows] for windows in np.searchsorted(first, pooled)) / n_windows

        nodes = np.column_stack([self.grid[self.values.columns], self.t])
        errors = np.column_stack([self.values.weights, -np.ones(len(self.t))])
        return rate * _walk_variance(nodes, errors)


def sizes_for(n_points: int) -> list[int]:
    """Return the sizes whose error a grid can show. The line serves on any."""
    return [size for size in _SIZES if size == _SIZES[0] or size + _LEAST_WINDOWS <= n_points]
