"""The vector of covariance parameters, and the box in which it is searched."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels.additive import PERIOD, SHORT_PERIOD
from ..kernels.parameters import Parameters, Sites
from ..kernels.vector import VectorLayout
from ..linalg import Array


@dataclass(frozen=True)
class ParameterBounds(VectorLayout):
    """Bounds on the vector of parameters.

    Equal bounds hold a value, and minus infinity switches a part off.
    """

    kernel: str
    lower: Array
    upper: Array
    n_inputs: int
    rough_additive: bool = False  # that part then has the short period, and unwarped inputs
    has_sharp: bool = False
    index_degree: int = 0

    @cached_property
    def free(self) -> Array:
        """Mask of the parameters that are searched."""
        return self.lower < self.upper

    @property
    def n_free(self) -> int:
        """The number of parameters that are searched."""
        return int(self.free.sum())

    @cached_property
    def searches_theta(self) -> bool:
        """Whether any input's theta is searched."""
        return bool(self.free[self.thetas].any())

    @cached_property
    def searches_additive(self) -> bool:
        """Whether there is an additive part to search."""
        return bool(self.free[self.additive].all())

    @cached_property
    def searches_warp(self) -> bool:
        """Whether any input's warp is searched."""
        return bool(self.free[self.warps].any())

    def clip(self, vector: Array) -> Array:
        """Return the point of the box that is nearest to a vector."""
        return np.minimum(np.maximum(vector, self.lower), self.upper)

    def bounded(
        self, where: slice | int, lower: Array | float, upper: Array | float
    ) -> "ParameterBounds":
        """Return a copy with other bounds for some parameters."""
        new_lower = self.moved(self.lower, where, lower)
        new_upper = self.moved(self.upper, where, upper)
        return replace(self, lower=new_lower, upper=new_upper)

    def with_sharp(self, lower: Array, upper: Array) -> "ParameterBounds":
        """Return a copy with room for sharp effects, given their (inputs, 2) bounds."""
        return replace(self._spliced(self.sharp, lower, upper), has_sharp=True)

    def with_index(self, limits: Array) -> "ParameterBounds":
        """Return a copy with room for an index, given its weights' (inputs, degrees) limits."""
        return replace(self._spliced(self.index, -limits, limits), index_degree=limits.shape[1])

    def _spliced(self, where: slice, lower: Array, upper: Array) -> "ParameterBounds":
        def spliced(old: Array, new: Array) -> Array:
            return np.concatenate([old[: where.start], new.ravel(), old[where.stop :]])

        return replace(self, lower=spliced(self.lower, lower), upper=spliced(self.upper, upper))

    def moved(self, vector: Array, where: slice | int | Array, value: Array | float) -> Array:
        """Return a copy of a vector with some parameters set."""
        copy = vector.copy()
        copy[where] = value
        return copy

    def shifted(self, vector: Array, shifts: Iterable[float]) -> list[Array]:
        """Return copies of a vector with all log thetas raised by each shift.

        A positive shift shortens the range of the correlation, and a negative one lengthens it.
        """
        log_theta = vector[self.thetas]
        return [self.moved(vector, self.thetas, log_theta + shift) for shift in shifts]

    def vector(self, parameters: Parameters) -> Array:
        """Pack parameters into a whole vector, less any part for which it has no room."""
        warp = np.zeros(self.n_inputs) if parameters.warp is None else parameters.warp
        additive = np.full(2, -np.inf) if parameters.additive is None else parameters.additive
        with np.errstate(divide="ignore"):  # a zero is meant to become minus infinity
            log_theta = np.log(parameters.theta)
            log_nugget_and_precision = np.log([parameters.nugget, parameters.precision])
        output_warp = [0.0 if parameters.output_warp is None else parameters.output_warp]
        parts = [log_theta, warp, log_nugget_and_precision, additive, output_warp]
        if self.has_sharp:
            sharp = parameters.sharp
            parts.append(np.full(2 * self.n_inputs, -np.inf) if sharp is None else sharp.ravel())
        if self.index_degree:
            index = parameters.index
            size = self.n_inputs * self.index_degree
            parts.append(np.zeros(size) if index is None else index.ravel())
        return np.concatenate([*parts, parameters.time])

    def parameters(self, vector: Array) -> Parameters:
        """Unpack a whole vector."""
        nugget, precision = np.exp(vector[self.nugget : self.precision + 1])
        warp = vector[self.warps]
        # A free warp is kept even at zero, because the search needs its gradient.
        has_warp = self.searches_warp or warp.any()
        additive = vector[self.additive]
        has_additive = additive[0] > -np.inf
        output_warp = float(vector[self.output_warp])
        has_output_warp = output_warp != 0 or self.free[self.output_warp]
        return Parameters(
            kernel=self.kernel,
            theta=np.exp(vector[self.thetas]),
            warp=warp.copy() if has_warp else None,
            nugget=float(nugget),
            precision=float(precision),
            time=vector[self.time].copy(),
            additive=additive.copy() if has_additive else None,
            warps_additive=not self.rough_additive,
            additive_period=SHORT_PERIOD if self.rough_additive else PERIOD,
            output_warp=output_warp if has_output_warp else None,
            sharp=self._by_input(vector[self.sharp]) if self.has_sharp else None,
            index=self._by_input(vector[self.index]) if self.index_degree else None,
        )

    def _by_input(self, values: Array) -> Array:
        return values.reshape(self.n_inputs, -1).copy()


# The most that theta * gap ** power may be, at the median gap between an input's values. More
# would allow rougher fits, but where all runs are uncorrelated the likelihood is flat.
_MOST_NEIGHBOUR_DISTANCE = 20.0
_LEAST_THETA = 1e-8  # all but removes an input, and keeps its log finite
_LEAST_GAP = 1e-9  # closer values of a scaled input count as one


def default_theta_bounds(sites: Sites, power: float) -> Array:
    """Return (inputs, 2) bounds on theta that keep an input's neighbouring values correlated."""
    n_inputs = sites.layout.n_inputs
    lower = np.full(n_inputs, _LEAST_THETA)
    upper = np.full(n_inputs, _MOST_NEIGHBOUR_DISTANCE)
    # Each column's median gap between distinct values; those that count as none sort first.
    gaps = np.sort(np.diff(np.sort(sites.Z, axis=0), axis=0), axis=0)
    n_ties = np.sum(gaps <= _LEAST_GAP, axis=0)
    columns = np.flatnonzero(n_ties < len(gaps))
    twice_middle = (n_ties + len(gaps) - 1)[columns]
    medians = (gaps[twice_middle // 2, columns] + gaps[(twice_middle + 1) // 2, columns]) / 2
    np.divide.at(upper, sites.layout.owner[columns], medians**power)
    return np.column_stack([lower, upper])
