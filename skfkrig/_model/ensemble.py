"""A weighted average of predictors, widened to agree with its leave-one-out errors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._core.kernels.correlation import Correlation, Points
from .._core.linalg import Array
from .._core.solvers.new_sites import NewSites


class Member(Protocol):
    """A Gaussian predictor of standardised outputs; `DenseSolver` documents the methods."""

    kernel: Correlation
    points: Points
    sigma2: Array
    log_likelihood: float

    @property
    def coef(self) -> Array: ...
    def moments(self, query: NewSites, with_variance: bool) -> tuple[Array, Array | None]: ...
    def covariance(self, query: NewSites) -> Array: ...
    def deviations(self, query: NewSites, count: int, rng: np.random.Generator) -> Array: ...
    def noise_variance(self, t: Any) -> Array: ...
    def noise_covariance(self, t: Any) -> Array: ...
    def noise(self, query: NewSites, count: int, rng: np.random.Generator) -> Array: ...
    def linear_form(self, t: Any) -> tuple[Array, Array]: ...
    def leave_one_out(self) -> tuple[Array, Array]: ...


def mix(weights: Array, parts: Iterable[tuple[Array, Array | None]]) -> tuple[Array, Any]:
    """Return a mixture's mean and variance in one pass, by West's stable update."""
    mean: Any = None
    variance: Any = None
    total = 0.0
    for weight, (part_mean, part_variance) in zip(weights, parts, strict=True):
        total += weight
        if mean is None:
            mean, variance = part_mean, part_variance
            continue
        share, gap = weight / total, part_mean - mean
        mean = mean + share * gap
        if part_variance is not None:
            variance = (1 - share) * (variance + share * gap**2) + share * part_variance
    return mean, variance


@dataclass(frozen=True)
class Ensemble:
    """Members with weights that sum to one.

    The `head` is the one model that is reported, and it describes a new run's noise. It need
    not be a member.
    """

    head: Member
    members: list[Member]
    weights: Array

    def moments(self, query: NewSites, with_variance: bool) -> tuple[Array, Any]:
        """Return the (rows, outputs) mean and variance."""
        return mix(self.weights, (m.moments(query, with_variance) for m in self.members))

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """The (runs, outputs) errors, observed less predicted, and their variances."""
        return mix(self.weights, (member.leave_one_out() for member in self.members))

    def covariance(self, query: NewSites) -> Array:
        """Return covariances: for scalars among rows, and for curves along each row."""
        mean, total = self.moments(query, False)[0], np.zeros(())
        for weight, member in zip(self.weights, self.members, strict=True):
            gap = member.moments(query, False)[0] - mean
            gap = gap.T if query.t is None else gap
            total = total + weight * (member.covariance(query) + gap[:, :, None] * gap[:, None])
        return total

    def deviations(
        self, query: NewSites, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the mean, and (rows, outputs, count) normal deviations from it.

        They have the mixture's covariance, so they agree with the std and the intervals.
        """
        mean = self.moments(query, False)[0]
        draws = np.zeros((*mean.shape, count))
        for weight, member in zip(self.weights, self.members, strict=True):
            gap = member.moments(query, False)[0] - mean
            part = member.deviations(query, count, rng)
            part += gap[..., None] * rng.standard_normal(count)
            draws += np.sqrt(weight) * part
        return mean, draws

    def gradient(self, query: NewSites, by_basis: Array) -> tuple[Array, Array]:
        """Return the mean's derivatives through the kernel, in Z, and through the trend.

        `by_basis` is (rows, terms, inputs), and the results are (rows, outputs, ...).
        """
        grad_Z, by_trend = np.zeros(()), np.zeros(())
        for weight, member in zip(self.weights, self.members, strict=True):
            alpha, coef = member.linear_form(query.t)
            grad_Z = grad_Z + weight * member.kernel.input_gradient(member.points, query.Z, alpha)
            by_trend = by_trend + weight * np.einsum("rki,ko->roi", by_basis[:, : len(coef)], coef)
        return grad_Z, by_trend
