"""The member that answers between the points of the grid for another."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from ..._core.grids.straight_lines import steps_of
from ..._core.linalg import TINY, Array
from ..._core.solvers.noise import Noise
from ..._families.member import Description, Member, Moments, outer_products
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..scaling import OutputScaling
from .joining import Join, Joining

_LEAST_DRAWS = 32  # so many show how neighbouring points go together [saved format]


@dataclass(frozen=True, eq=False)
class JoinedMember(Member):
    """A member, seen at one set of points. It is made for a prediction, and never saved.

    Its errors are carried between the points by straight lines, and keep their size.
    """

    joining: Joining
    scaling: OutputScaling  # at the points
    is_between: Array  # at the others, the member's own answers stand

    @property
    def training(self) -> Training:
        return self.joining.member.training

    def conditioned(self, training: Training) -> Member:
        return self.joining.member.conditioned(training)

    def describe(self) -> Description:
        return self.joining.member.describe()

    def log_likelihood(self) -> float:
        return self.joining.member.log_likelihood()

    @property
    def _t(self) -> Array:
        assert self.scaling.t is not None
        return self.scaling.t

    @cached_property
    def _steps(self) -> Array:
        """The step that each point lies in, if it lies in one."""
        return steps_of(self.joining.grid, self._t)

    @cached_property
    def _joins(self) -> list[tuple[Array, Join]]:
        return list(self.joining.joins(self._t, among=self.is_between))

    def _curves(self, query: Query) -> Array:
        return query.once(self, lambda: self.joining.curves(query))

    def _joined_mean(self, query: Query) -> Array:
        """Return the standardised mean, which holds only between the points."""
        mean = np.zeros((len(query.Z), len(self._t)))
        for points, join in self._joins:
            mean[:, points] = join.mean(self._curves(query))
        mean += self.joining.known(query, self.scaling)
        return (mean - self.scaling.centre) / self.scaling.scale

    def _missed(self, query: Query) -> Array:
        """Return the standardised std of what the polynomials miss."""
        variance = np.zeros((len(query.Z), len(self._t)))
        for points, join in self._joins:
            variance[:, points] = join.variance(self._curves(query))
        # Held-out errors at the points say nothing of this, so it is spared their factor.
        return np.sqrt(variance) / (self.scaling.scale * self.scaling.inflation)

    @cached_property
    def _asked(self) -> Array:
        """The points at which the member is asked for its errors."""
        steps = self._steps[self.is_between]
        return np.union1d(self._t[~self.is_between], self.joining.grid[np.r_[steps, steps + 1]])

    def _lines(self, units_on_grid: Array, units: Array) -> csr_array:
        """Return the (points, asked) weights of straight lines, between standardised values."""
        grid, nodes = self.joining.grid, self.joining.nodes
        between, others = np.flatnonzero(self.is_between), np.flatnonzero(~self.is_between)
        left = self._steps[between]
        share = (self._t[between] - grid[left]) / np.diff(grid)[left]
        sizes = (units_on_grid * ~self.training.is_constant)[nodes]
        weights = np.r_[(1 - share) * sizes[left], share * sizes[left + 1], units[others]]
        rows = np.r_[between, between, others]
        columns = np.searchsorted(self._asked, np.r_[grid[left], grid[left + 1], self._t[others]])
        return csr_array((weights / units[rows], (rows, columns)), (len(units), len(self._asked)))

    @cached_property
    def _error_lines(self) -> csr_array:
        on_grid, scaling = self.joining.on_grid, self.scaling
        return self._lines(on_grid.scale * on_grid.inflation, scaling.scale * scaling.inflation)

    def _at_others(self, query: Query) -> Query:
        return replace(query, t=self._t[~self.is_between])

    def mean(self, query: Query) -> Array:
        mean = self._joined_mean(query)
        if not self.is_between.all():
            mean[:, ~self.is_between] = self.joining.member.mean(self._at_others(query))
        return mean

    def moments(self, query: Query) -> Moments:
        lines = self._error_lines
        own = self.joining.member.moments(replace(query, t=self._asked))
        mean = np.where(self.is_between, self._joined_mean(query), own.mean @ lines.T)
        return Moments(mean, _carried_variance(own.variance, lines) + self._missed(query) ** 2)

    def gradient(self, query: Query) -> Array:
        curves, on_nodes = self._curves(query), self.joining.slopes(query)
        slopes = np.zeros((len(curves), len(self._t), on_nodes.shape[-1]))
        for (points, join), column in product(self._joins, range(on_nodes.shape[-1])):
            slopes[:, points, column] = join.change(curves, on_nodes[..., column])
        slopes += self.joining.known_slopes(query, self.scaling)
        slopes /= self.scaling.scale[:, None]
        if not self.is_between.all():
            slopes[:, ~self.is_between] = self.joining.member.gradient(self._at_others(query))
        return slopes

    def covariance(self, query: Query) -> Array:
        own = self.joining.member.covariance(replace(query, t=self._asked))
        missed = outer_products(self._missed(query), query)
        is_same_step = self._steps[:, None] == self._steps
        return _carried_covariance(own, self._error_lines) + missed * is_same_step

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        asked = replace(query, t=self._asked)
        own = self.joining.member.deviations(asked, max(count, _LEAST_DRAWS), rng)
        steps, of_point = np.unique(self._steps, return_inverse=True)
        normals = rng.standard_normal((len(steps), count))[of_point]  # rows are missed alike
        missed = self._missed(query)[..., None] * normals
        return _carried_draws(own, self._error_lines)[..., :count] + missed

    def noise(self, query: Query) -> Noise:
        own = self.joining.member.noise(replace(query, t=self._asked))
        if not own.variance.any():
            return Noise.none()
        lines = self._lines(self.joining.on_grid.scale, self.scaling.scale)
        shape = len(query.Z), len(self._asked)

        def covariance() -> Array:
            return _carried_covariance(np.broadcast_to(own.covariance(), (*shape, shape[1])), lines)

        def draw(count: int, rng: np.random.Generator) -> Array:
            return _carried_draws(own.draw(max(count, _LEAST_DRAWS), rng), lines)[..., :count]

        variance = _carried_variance(np.broadcast_to(own.variance, shape), lines)
        return Noise(variance, covariance, draw)


def _carried_variance(variance: Array, lines: csr_array) -> Array:
    """Return the variance whose root runs along the lines."""
    return (np.sqrt(variance) @ lines.T) ** 2


def _along_points(values: Array, lines: csr_array) -> Array:
    """Apply the lines to axis 1 of (rows, asked, any) values."""
    return np.array([lines @ row for row in values])


def _restoring(variance: Array, of_sums: Array, lines: csr_array) -> Array:
    """Return the factors that raise the variances of sums along the lines to those carried."""
    return np.sqrt(_carried_variance(np.maximum(variance, 0), lines) / np.maximum(of_sums, TINY))


def _carried_covariance(covariance: Array, lines: csr_array) -> Array:
    sums = _along_points(_along_points(covariance, lines).swapaxes(1, 2), lines)
    factors = _restoring(np.einsum("rii->ri", covariance), np.einsum("rii->ri", sums), lines)
    return sums * factors[:, :, None] * factors[:, None]


def _carried_draws(draws: Array, lines: csr_array) -> Array:
    sums = _along_points(draws, lines)
    return sums * _restoring(np.mean(draws**2, -1), np.mean(sums**2, -1), lines)[..., None]
