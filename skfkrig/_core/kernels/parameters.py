"""Covariance parameters, and the runs that they apply to."""

from dataclasses import dataclass, field, replace
from math import exp

import numpy as np

from ..linalg import Array, diagonal
from .additive import PERIOD
from .correlation import Correlation, Points
from .kinds import Layout
from .profiles import kernel_power
from .shared_errors import SharedErrors


@dataclass(frozen=True)
class Parameters:
    """Covariance parameters: K = R + nugget variance I + precision diag(noise).

    R has theta, the warp and any further parts, and `variance` is its value at distance zero.
    """

    kernel: str
    theta: Array
    warp: Array | None = None
    nugget: float = 0.0
    precision: float = 0.0  # 1 / sigma² where known noise sets the scale; else 0
    time: Array = field(default_factory=lambda: np.empty(0))  # log parameters of the kernel in t
    additive: Array | None = None  # log variance and log decay of the additive part
    warps_additive: bool = True  # whether that part sees the warped inputs
    additive_period: float = PERIOD  # of its Fourier series
    output_warp: float | None = None  # the strength of an `OutputWarp`
    follows_warp: bool = True  # whether the inputs' warp goes on beyond the runs
    sharp: Array | None = None  # (inputs, 2) log variance and log theta of each `Sharp` effect
    index: Array | None = None  # (inputs, degrees) weights of a learnt index

    @property
    def variance(self) -> float:
        """The kernel's value at distance zero."""
        smooth = 1.0 if self.additive is None else 1 + exp(self.additive[0])
        return smooth if self.sharp is None else smooth + float(np.exp(self.sharp[:, 0]).sum())

    @property
    def additive_share(self) -> float:
        """The additive part's share of that variance."""
        return 1 - 1 / self.variance - (0.0 if self.sharp is None else self.sharp_shares.sum())

    @property
    def sharp_shares(self) -> Array:
        """The share of it that each input's sharp effect has; empty if there are none."""
        return np.empty(0) if self.sharp is None else np.exp(self.sharp[:, 0]) / self.variance

    def noise(self, noise_ratio: Array | float, known: Array | float) -> Array:
        """Return a run's noise over sigma²: a multiple of the nugget, and its known variance."""
        return np.asarray(self.nugget * self.variance * noise_ratio + self.precision * known)


@dataclass(frozen=True)
class Sites:
    """The settings that were run: scaled columns, and each run's known noise."""

    Z: Array
    layout: Layout
    power: float = 2.0  # the user's, for the kernel that takes one [saved format]
    noise: Array | None = None  # known variances
    takes_nugget: Array | None = None  # 0 for a run that is exact by definition, else 1
    least_jitter: float = 0.0  # added to the jitter that rounding calls for
    shared: SharedErrors | None = None  # set if some rows also have the error of another

    def take(self, rows: Array) -> "Sites":
        """Return some of the runs."""
        noise = None if self.noise is None else self.noise[rows]
        takes_nugget = None if self.takes_nugget is None else self.takes_nugget[rows]
        shared = None if self.shared is None else self.shared.take(rows)
        return replace(self, Z=self.Z[rows], noise=noise, takes_nugget=takes_nugget, shared=shared)

    def correlation(self, parameters: Parameters) -> Correlation:
        """Return the kernel over the inputs."""
        return Correlation(
            name=parameters.kernel,
            power=kernel_power(parameters.kernel, self.power),
            layout=self.layout,
            theta=parameters.theta,
            warp=parameters.warp,
            additive=parameters.additive,
            warps_additive=parameters.warps_additive,
            additive_period=parameters.additive_period,
            follows_warp=parameters.follows_warp,
            sharp=parameters.sharp,
            index=parameters.index,
        )

    def own_parts(self, parameters: Parameters) -> tuple[Array | float, Array | float]:
        """Return each run's nugget and known noise, relative to sigma²."""
        nugget: Array | float = parameters.nugget * parameters.variance
        if self.takes_nugget is not None:
            nugget = nugget * self.takes_nugget
        if self.noise is None:
            return nugget, 0.0
        return nugget, parameters.precision * self.noise

    def relative_diagonal(self, parameters: Parameters) -> Array | float:
        """Return K's nugget and jitter, which grow in proportion to the kernel's variance."""
        nugget, _ = self.own_parts(parameters)
        return nugget + self.least_jitter * parameters.variance

    def errors_times(self, variances: Array | float, values: Array) -> Array:
        """Return the covariance of errors with these own variances, times a vector or a matrix."""
        if self.shared is None:
            return (variances * values.T).T
        return self.shared.times(variances, values)

    def grad_variances(self, grad_K: Array) -> Array:
        """Return a loss's gradient in each run's own variance, from that in K."""
        if self.shared is None:
            return grad_K.diagonal().copy()
        return self.shared.grad_variances(grad_K)

    def new_noise(self, parameters: Parameters) -> float:
        """Return a new run's own variance, relative to sigma²: known noise counts by its mean."""
        known = 0.0 if self.noise is None else float(self.noise.mean())
        return float(parameters.noise(1.0, known))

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
        scaled_jitter = (jitter + self.least_jitter) * kernel.variance
        nugget, noise = self.own_parts(parameters)
        if self.shared is None:
            diagonal(K)[:] += scaled_jitter + nugget + noise
        else:
            diagonal(K)[:] += jitter * kernel.variance
            self.shared.add_to(K, self.relative_diagonal(parameters) + noise)
        return K, slope
