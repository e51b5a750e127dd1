"""Normal vectors whose covariance is a diagonal plus a matrix of low rank, many at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .linalg import Array


@dataclass(frozen=True, eq=False)
class LowRankNormal:
    """Each vector is `factors` times standard normal weights, plus independent noise."""

    variances: Array  # (vectors, size) of the noise; all positive
    factors: Array  # (vectors, size, rank)

    @cached_property
    def _scaled(self) -> Array:
        """The (vectors, rank, size) factors, over the variances."""
        return (self.factors / self.variances[..., None]).swapaxes(1, 2)

    @cached_property
    def precision_of_weights(self) -> Array:
        """The (vectors, rank, rank) inverse covariance of the weights, given a vector."""
        return self._scaled @ self.factors + np.eye(self.factors.shape[2])

    def weights(self, values: Array) -> Array:
        """Return the expected weights of (vectors, size, columns) values, a column for each."""
        return np.linalg.solve(self.precision_of_weights, self._scaled @ values)

    def solve(self, values: Array) -> Array:
        """Return the inverse covariances times such values, by Woodbury's identity."""
        return (values - self.factors @ self.weights(values)) / self.variances[..., None]

    def log_density(self, values: Array) -> Array:
        """Return the log density of (vectors, size) values, less its constant."""
        weights = self.weights(values[..., None])
        noise = values - (self.factors @ weights)[..., 0]
        # As two sums of squares, the quadratic form loses no digits when the noise is tiny.
        squares = np.sum(noise**2 / self.variances, axis=1) + np.sum(weights**2, axis=(1, 2))
        _, log_determinant = np.linalg.slogdet(self.precision_of_weights)
        return -(squares + log_determinant + np.sum(np.log(self.variances), axis=1)) / 2

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return (vectors, size, count) values."""
        weights = rng.standard_normal((self.factors.shape[2], count))
        noise = rng.standard_normal((*self.variances.shape, count))
        return self.factors @ weights + np.sqrt(self.variances)[..., None] * noise
