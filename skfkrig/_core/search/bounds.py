"""The vector of covariance parameters, and the box in which it is searched."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels.parameters import Parameters, Sites
from ..linalg import Array


@dataclass(frozen=True)
class ParameterBounds:
    """Bounds on [log theta, warp, log nugget, log gain, additive, time].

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
        """Where the log gain lies."""
        return self.nugget + 1

    @property
    def additive(self) -> slice:
        """Where the additive part's log variance and log decay lie."""
        return slice(self.precision + 1, self.precision + 3)

    @property
    def time(self) -> slice:
        """Where the parameters of the kernel in t lie."""
        return slice(self.precision + 3, None)

    def clip(self, vector: Array) -> Array:
        """Move a vector into the box."""
        return np.minimum(np.maximum(vector, self.lower), self.upper)

    def bounded(
        self, where: slice | int, lower: Array | float, upper: Array | float
    ) -> "ParameterBounds":
        """Return the space with other bounds for some parameters."""
        new_lower, new_upper = self.lower.copy(), self.upper.copy()
        new_lower[where], new_upper[where] = lower, upper
        return replace(self, lower=new_lower, upper=new_upper)

    def moved(self, vector: Array, where: slice | int | Array, value: Array | float) -> Array:
        """Return a copy of a vector with some parameters set."""
        copy = vector.copy()
        copy[where] = value
        return copy

    def shifted(self, vector: Array, shifts: Iterable[float]) -> list[Array]:
        """Return copies of a vector with all log thetas raised by each shift."""
        return [self.moved(vector, self.thetas, vector[self.thetas] + shift) for shift in shifts]

    def vector(self, parameters: Parameters) -> Array:
        """Pack parameters into a whole vector."""
        warp = np.zeros(self.n_inputs) if parameters.warp is None else parameters.warp
        additive = np.full(2, -np.inf) if parameters.additive is None else parameters.additive
        with np.errstate(divide="ignore"):
            own = np.log([parameters.nugget, parameters.precision])
            return np.concatenate([np.log(parameters.theta), warp, own, additive, parameters.time])

    def parameters(self, vector: Array) -> Parameters:
        """Unpack a whole vector."""
        warp = vector[self.warps]
        nugget, gain = np.exp(vector[self.nugget : self.precision + 1])
        return Parameters(
            self.kernel,
            np.exp(vector[self.thetas]),
            warp.copy() if warp.any() or self.free[self.warps].any() else None,
            float(nugget),
            float(gain),
            vector[self.time].copy(),
            vector[self.additive].copy() if vector[self.precision + 1] > -np.inf else None,
        )


def default_theta_bounds(sites: Sites, power: float) -> Array:
    """Bound theta so that neighbouring levels of an input always stay slightly correlated."""
    upper = np.full(len(sites.layout.n_levels), 20.0)
    for column, owner in zip(sites.Z.T, sites.layout.owner, strict=True):
        gaps = np.diff(np.sort(column))
        gaps = gaps[gaps > 1e-9]
        if len(gaps):
            upper[owner] /= np.median(gaps) ** power
    return np.column_stack([np.full_like(upper, 1e-8), upper])
