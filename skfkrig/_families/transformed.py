"""Members around another member, which models the outputs after some change.

A subclass gives the way back: a map and its slope. The base derives every answer from those, so
that the std, the covariances, the draws, the gradient, the held-out errors and the noise agree.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._core.linalg import Array
from .._core.solvers.noise import Noise
from .._core.validation.folds import Folds
from .._inputs.prepared.query import Query
from .._inputs.prepared.training import Training
from .member import Description, Forms, LeftOut, Member, Moments, outer_products

if TYPE_CHECKING:
    from .numbers.stationary_member import StationaryMember


class TransformedMember(Member):
    """A model of changed outputs, whose answers are carried back by the delta method."""

    @property
    @abstractmethod
    def inner(self) -> Member:
        """The model of the changed outputs, on the same runs."""

    @abstractmethod
    def inverse(self, inner_mean: Array, query: Query) -> Array:
        """Return the (rows, outputs) values that some of the inner member's stand for."""

    @abstractmethod
    def slope(self, inner_mean: Array, query: Query) -> Array:
        """Return the derivative of `inverse`."""

    def carried_back(self, inner: Moments, query: Query) -> Moments:
        """Return the moments that the inner ones stand for. A map that bends may add variance."""
        variance = inner.variance * self.slope(inner.mean, query) ** 2
        return Moments(self.inverse(inner.mean, query), variance)

    def std_ratios(self, query: Query) -> Array:
        """Return the (rows, outputs) std over the inner member's, whose correlations are kept."""
        inner, outer = self.inner.moments(query).variance, self.moments(query).variance
        return np.sqrt(np.divide(outer, inner, out=np.zeros_like(outer), where=inner > 0))

    def mean(self, query: Query) -> Array:
        return self.inverse(self.inner.mean(query), query)

    def moments(self, query: Query) -> Moments:
        return self.carried_back(self.inner.moments(query), query)

    def covariance(self, query: Query) -> Array:
        return self.inner.covariance(query) * outer_products(self.std_ratios(query), query)

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        return self.inner.deviations(query, count, rng) * self.std_ratios(query)[..., None]

    def gradient(self, query: Query) -> Array:
        return self.inner.gradient(query) * self.slope(self.inner.mean(query), query)[..., None]

    def noise(self, query: Query) -> Noise:
        noise = self.inner.noise(query)
        if not noise.variance.any():  # which spares a prediction
            return noise
        return noise.scaled(self.slope(self.inner.mean(query), query))

    def held_out(self, folds: Folds) -> LeftOut:
        predicted = self.inner.held_out_moments(folds)
        mean, variances = self.carried_back(predicted, self.training.inputs.take(folds.tested))
        return LeftOut(self.training.standardised[folds.tested] - mean, variances)

    def log_likelihood(self) -> float:
        """Return that of the changed outputs, which does not compare with other members'."""
        return self.inner.log_likelihood()

    def describe(self) -> Description:
        return self.inner.describe()

    def forms(self) -> Forms:
        return self.inner.forms()


class ScaledMember(TransformedMember):
    """The case of no map: the inner member's mean, with its variances multiplied by a factor."""

    @property
    @abstractmethod
    def variance_factor(self) -> Array:
        """The (outputs,) or (1,) factor on the variances, noise included."""

    def inverse(self, inner_mean: Array, query: Query) -> Array:
        return inner_mean

    def slope(self, inner_mean: Array, query: Query) -> Array:
        return np.ones((1, 1))

    def carried_back(self, inner: Moments, query: Query) -> Moments:
        return Moments(inner.mean, self.variance_factor * inner.variance)

    def std_ratios(self, query: Query) -> Array:
        return np.sqrt(self.variance_factor)[None]

    def gradient(self, query: Query) -> Array:
        return self.inner.gradient(query)

    def noise(self, query: Query) -> Noise:
        return self.inner.noise(query).scaled(np.sqrt(self.variance_factor))

    def held_out(self, folds: Folds) -> LeftOut:
        errors, variances = self.inner.held_out(folds)
        return LeftOut(errors, self.variance_factor * variances)

    def describe(self) -> Description:
        description = self.inner.describe()
        return replace(description, sigma2=self.variance_factor * description.sigma2)


@dataclass(frozen=True, eq=False)
class InflatedMember(ScaledMember):
    """The same mean as `member`, and `factor` times its variances."""

    member: Member
    factor: float

    @property
    def training(self) -> Training:
        return self.member.training

    @property
    def inner(self) -> Member:
        return self.member

    @property
    def variance_factor(self) -> Array:
        return np.array([self.factor])

    def conditioned(self, training: Training) -> "InflatedMember":
        return InflatedMember(self.member.conditioned(training), self.factor)

    def stationary(self) -> "StationaryMember":
        return self.member.stationary()
