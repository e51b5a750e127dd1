"""How a member's predictions at the points of the grid are joined, step by step."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.grids.polynomials import Polynomials, sizes_for
from ..._core.grids.straight_lines import steps_of
from ..._core.linalg import Array
from ..._families.forms.warped_curves import Asinh
from ..._families.member import Member
from ..._families.trends import FUNCTION_STEP
from ..._inputs.prepared.query import Query
from ..scaling import OutputScaling

_MOST_RUNS = 32  # an even sample of so many chooses the polynomials [saved format]


class Join(NamedTuple):
    """Polynomials through some curves' values at the grid, or through their warped values."""

    polynomials: Polynomials
    warp: Asinh | None

    def mean(self, curves: Array) -> Array:
        """Return the curves' (rows, points) values."""
        if self.warp is None:
            return self.polynomials.values(curves)
        return self.warp.inverse(self.polynomials.values(self.warp.forward(curves)))

    def variance(self, curves: Array) -> Array:
        """Return the mean square of what those miss."""
        if self.warp is None:
            return self.polynomials.variance(curves)
        warped = self.warp.forward(curves)
        variance = self.polynomials.variance(warped)
        _, chord = self.warp.inverse_and_chord(self.polynomials.values(warped), np.sqrt(variance))
        return variance * chord**2

    def change(self, curves: Array, changes: Array) -> Array:
        """Return the derivative of `mean`, given that of the curves."""
        values = self.polynomials.values
        if self.warp is None:
            return values(changes)
        warped = self.warp.forward(curves)
        return self.warp.slope(values(warped)) * values(changes / self.warp.slope(warped))


@dataclass(frozen=True, eq=False)
class Joining:
    """A member, and for each step the way that misses least on the runs' own curves."""

    member: Member
    on_grid: OutputScaling
    nodes: Array  # the positions in the grid of the points that are joined, in the order of t
    ways: list[tuple[int, Asinh | None]]  # each a polynomial's size, and the scale that it is on
    own_mean: Callable[[Query], Array] | None  # the user's terms, which need no joining

    @classmethod
    def of(cls, member: Member, on_grid: OutputScaling, is_node: Array) -> "Joining":
        """Offer each size, on the scale of the curves and on any that the member has for them."""
        assert on_grid.t is not None
        order, description = np.argsort(on_grid.t), member.describe()
        warps = dict.fromkeys([None, description.curve_warp])
        ways = [(size, warp) for warp in warps for size in sizes_for(is_node.sum())]
        return cls(member, on_grid, order[is_node[order]], ways, description.own_mean)

    @cached_property
    def grid(self) -> Array:
        """Where the nodes lie."""
        assert self.on_grid.t is not None
        return self.on_grid.t[self.nodes]

    @cached_property
    def _way_of_step(self) -> Array:
        inputs = self.member.training.inputs
        in_order = np.lexsort(inputs.Z.T)  # so that the order of the runs has no say
        sample = inputs.take(in_order[:: len(in_order) // _MOST_RUNS + 1])
        curves = self.curves(sample)  # as the member gives them, without gaps
        middles = self.grid[:-1] + np.diff(self.grid) / 2
        joins = (Join(Polynomials(self.grid, middles, size), warp) for size, warp in self.ways)
        return np.argmin([join.variance(curves).mean(axis=0) for join in joins], axis=0)

    def joins(self, t: Array, among: Array) -> Iterator[tuple[Array, Join]]:
        """Yield the positions of the points in the mask `among` that share a way, and its join."""
        way_of_point = self._way_of_step[steps_of(self.grid, t)]
        for way in np.unique(way_of_point[among]):
            points, (size, warp) = np.flatnonzero(among & (way_of_point == way)), self.ways[way]
            yield points, Join(Polynomials(self.grid, t[points], size), warp)

    def known(self, query: Query, scaling: OutputScaling) -> Array:
        """Return the user's terms at a scaling's points, in the units of W."""
        if self.own_mean is None:
            return np.zeros((len(query.Z), 1))
        return self.own_mean(replace(query, t=scaling.t)) * scaling.scale

    def known_slopes(self, query: Query, scaling: OutputScaling) -> Array:
        """Return their gradient."""
        return query.differentiate(lambda moved: self.known(moved, scaling), FUNCTION_STEP)

    def curves(self, query: Query) -> Array:
        """Return the (rows, nodes) predictions in the units of W, less the user's terms."""
        training, scaling = self.member.training, self.on_grid
        mean = scaling.transformed_mean(self.member.mean(replace(query, t=scaling.t)))
        mean = np.where(training.is_constant, training.constant_values, mean)
        return (mean - self.known(query, scaling))[:, self.nodes]

    def slopes(self, query: Query) -> Array:
        """Return their (rows, nodes, continuous columns) gradient."""
        scaling = self.on_grid
        slopes = self.member.gradient(replace(query, t=scaling.t)) * scaling.scale[:, None]
        slopes[:, self.member.training.is_constant] = 0.0
        return (slopes - self.known_slopes(query, scaling))[:, self.nodes]
