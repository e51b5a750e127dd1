"""The vector of covariance parameters, and the box in which it is searched."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..linalg import Array


@dataclass(frozen=True)
class ParameterBounds:
    """Bounds on the vector [log theta, warp, log nugget, log precision, additive, time].

    Equal bounds hold a value, and minus infinity switches a part off.
    """

    kernel: str
    lower: Array
    upper: Array
    n_inputs: int

    @cached_property
    def free(self) -> Array:
        """Mask of the parameters that are searched."""
        return self.lower < self.upper

    @property
    def searches_theta(self) -> bool:
        """Whether any input's theta is searched."""
        return bool(self.free[self.thetas].any())

    @property
    def searches_additive(self) -> bool:
        """Whether there is an additive part to search."""
        return bool(self.free[self.additive].all())

    @property
    def thetas(self) -> slice:
        """Where log theta lies in the vector."""
        return slice(0, self.n_inputs)

    @property
    def warps(self) -> slice:
        """Where the warp lies in the vector."""
        return slice(self.n_inputs, 2 * self.n_inputs)

    @property
    def nugget(self) -> int:
        """Where the log nugget lies."""
        return 2 * self.n_inputs

    @property
    def precision(self) -> int:
        """Where the log precision lies."""
        return self.nugget + 1

    @property
    def additive(self) -> slice:
        """Where the additive part's log variance and log decay lie."""
        start = self.precision + 1
        return slice(start, start + 2)

    @property
    def time(self) -> slice:
        """Where the parameters of the kernel in t lie."""
        return slice(self.additive.stop, None)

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
        """Pack parameters into a whole vector."""
        warp = np.zeros(self.n_inputs) if parameters.warp is None else parameters.warp
        additive = np.full(2, -np.inf) if parameters.additive is None else parameters.additive
        with np.errstate(divide="ignore"):  # a zero is meant to become minus infinity
            log_theta = np.log(parameters.theta)
            log_nugget_and_precision = np.log([parameters.nugget, parameters.precision])
        parts = [log_theta, warp, log_nugget_and_precision, additive, parameters.time]
        return np.concatenate(parts)

    def parameters(self, vector: Array) -> Parameters:
        """Unpack a whole vector."""
        nugget, precision = np.exp(vector[self.nugget : self.precision + 1])
        warp = vector[self.warps]
        # A free warp is kept even at zero, because the search needs its gradient.
        has_warp = warp.any() or self.free[self.warps].any()
        additive = vector[self.additive]
        has_additive = additive[0] > -np.inf
        return Parameters(
            kernel=self.kernel,
            theta=np.exp(vector[self.thetas]),
            warp=warp.copy() if has_warp else None,
            nugget=float(nugget),
            precision=float(precision),
            time=vector[self.time].copy(),
            additive=additive.copy() if has_additive else None,
        )


# The most that theta * gap ** power may be, at the median gap between an input's values. More
# would allow rougher fits, but where all runs are uncorrelated the likelihood is flat.
_MOST_NEIGHBOUR_DISTANCE = 20.0
_LEAST_THETA = 1e-8  # all but removes an input, and keeps its log finite
_LEAST_GAP = 1e-9  # closer values of a scaled input count as one


def default_theta_bounds(sites: Sites, power: float) -> Array:
    """Return (inputs, 2) bounds on theta that keep an input's neighbouring values correlated."""
    n_inputs = len(sites.layout.n_levels)
    lower = np.full(n_inputs, _LEAST_THETA)
    upper = np.full(n_inputs, _MOST_NEIGHBOUR_DISTANCE)
    for column, owner in zip(sites.Z.T, sites.layout.owner, strict=True):
        gaps = np.diff(np.sort(column))
        gaps = gaps[gaps > _LEAST_GAP]
        if len(gaps) > 0:
            upper[owner] /= np.median(gaps) ** power
    return np.column_stack([lower, upper])
