"""Covariance parameters, the runs they apply to, and the box in which they are searched."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..linalg import Array, diagonal
from .correlation import Correlation, Layout, Points
from .profiles import kernel_power


@dataclass(frozen=True)
class Parameters:
    """Covariance parameters: K = R(theta, warp, additive) + nugget I + precision diag(noise)."""

    kernel: str
    theta: Array
    warp: Array | None = None
    nugget: float = 0.0
    precision: float = 0.0  # 1 / sigma² where known noise sets the scale; else 0
    time: Array = field(default_factory=lambda: np.empty(0))  # log parameters of the kernel in t
    additive: Array | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as builtins and arrays."""
        fields = asdict(self)
        fields["gain"] = fields.pop("precision")
        return fields

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> "Parameters":
        """Undo `to_dict`."""
        fields = dict(saved)
        return cls(precision=fields.pop("gain"), **fields)


@dataclass(frozen=True)
class Sites:
    """The settings that were run: scaled columns, and each run's known noise."""

    Z: Array
    layout: Layout
    power: float = 2.0
    noise: Array | None = None
    takes_nugget: Array | None = None  # 0 for a run that is exact by definition, else 1
    least_jitter: float = 0.0

    def take(self, rows: Array) -> "Sites":
        """Return some of the runs."""
        noise, takes = (None if v is None else v[rows] for v in (self.noise, self.takes_nugget))
        return replace(self, Z=self.Z[rows], noise=noise, takes_nugget=takes)

    def correlation(self, parameters: Parameters) -> Correlation:
        """Return the kernel over the inputs."""
        power = kernel_power(parameters.kernel, self.power)
        return Correlation(
            parameters.kernel,
            power,
            self.layout,
            parameters.theta,
            parameters.warp,
            parameters.additive,
        )

    def own_parts(self, parameters: Parameters) -> tuple[Array | float, Array | float]:
        """Return each run's nugget and known noise, relative to sigma²."""
        nugget = (
            parameters.nugget
            if self.takes_nugget is None
            else parameters.nugget * self.takes_nugget
        )
        return nugget, 0.0 if self.noise is None else parameters.precision * self.noise

    def new_noise(self, parameters: Parameters) -> float:
        """Return a new run's own variance, relative to sigma²: known noise counts by its mean."""
        return parameters.nugget + float(np.mean(self.own_parts(parameters)[1]))

    def matrix(
        self,
        parameters: Parameters,
        kernel: Correlation,
        points: Points,
        jitter: float,
        with_slope: bool = False,
    ) -> tuple[Array, Array | None]:
        """Return the lower triangles of K and, if asked, of the kernel's slope."""
        K, slope = kernel.lower(points, with_slope)
        diagonal(K)[:] += sum(
            self.own_parts(parameters), (jitter + self.least_jitter) * kernel.variance
        )
        return K, slope
