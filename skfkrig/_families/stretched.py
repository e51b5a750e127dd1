"""Any member, with its variances multiplied by a factor."""

from dataclasses import dataclass, replace

import numpy as np

from .._core.linalg import Array
from .._core.solvers.noise import Noise
from .._core.validation.folds import Folds
from .._inputs.prepared.query import Query
from .._inputs.prepared.training import Training
from .member import Description, Forms, LeftOut, Member, Moments


@dataclass(frozen=True, eq=False)
class Stretched(Member):
    """The same mean as `member`, and `factor` times its variances, noise included."""

    member: Member
    factor: float

    def mean(self, query: Query) -> Array:
        return self.member.mean(query)

    def moments(self, query: Query) -> Moments:
        mean, variance = self.member.moments(query)
        return Moments(mean, self.factor * variance)

    def covariance(self, query: Query) -> Array:
        return self.factor * self.member.covariance(query)

    def draw(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        return np.sqrt(self.factor) * self.member.draw(query, count, rng)

    def leave_one_out(self) -> LeftOut:
        errors, variances = self.member.leave_one_out()
        return LeftOut(errors, self.factor * variances)

    def held_out(self, training: Training, folds: Folds) -> LeftOut:
        errors, variances = self.member.held_out(training, folds)
        return LeftOut(errors, self.factor * variances)

    def log_likelihood(self) -> float:
        return self.member.log_likelihood()

    def conditioned(self, training: Training) -> "Stretched":
        return Stretched(self.member.conditioned(training), self.factor)

    def describe(self) -> Description:
        description = self.member.describe()
        return replace(description, sigma2=self.factor * description.sigma2)

    def forms(self) -> Forms:
        return self.member.forms()

    def gradient(self, query: Query) -> Array:
        return self.member.gradient(query)

    def noise(self, query: Query) -> Noise:
        return self.member.noise(query).scaled(np.sqrt([self.factor]))
