"""The noise of new runs, as one value that gives its variance, its covariance and its draws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..linalg import Array


@dataclass(frozen=True, eq=False)
class Noise:
    """How new runs at some rows stray from the function: normally, and each on its own.

    The covariance and the draws can be large, and so are made only when asked for.
    """

    variance: Array  # broadcasts to (rows, outputs)
    covariance: Callable[[], Array]  # within a run; broadcasts to (rows, outputs, outputs)
    draw: Callable[[int, np.random.Generator], Array]  # broadcasts to (rows, outputs, count)

    @classmethod
    def none(cls) -> "Noise":
        """Return the noise of exact runs."""
        return cls(np.zeros(1), lambda: np.zeros((1, 1)), lambda count, _: np.zeros((1, 1, count)))

    @classmethod
    def independent(cls, variance: Array, n_rows: int) -> "Noise":
        """Return noise that the outputs do not share. The variance's last axis is the outputs'."""
        n_outputs = variance.shape[-1]

        def draw(count: int, rng: np.random.Generator) -> Array:
            return rng.standard_normal((n_rows, n_outputs, count)) * np.sqrt(variance)[..., None]

        return cls(variance, lambda: variance[..., None] * np.eye(n_outputs), draw)

    @classmethod
    def average(cls, weights: Array, parts: Sequence[Self]) -> "Noise":
        """Return the noise whose covariance is the weighted mean of some others'."""
        pairs = list(zip(weights, parts, strict=True))

        def covariance() -> Array:
            return np.asarray(sum(weight * part.covariance() for weight, part in pairs))

        def draw(count: int, rng: np.random.Generator) -> Array:
            return np.asarray(sum(weight**0.5 * part.draw(count, rng) for weight, part in pairs))

        variance = np.asarray(sum(weight * part.variance for weight, part in pairs))
        return cls(variance, covariance, draw)

    def scaled(self, factors: Array) -> "Noise":
        """Return the noise with its stds multiplied. The factors' last axis is the outputs'."""
        return Noise(
            self.variance * factors**2,
            lambda: self.covariance() * factors[..., :, None] * factors[..., None, :],
            lambda count, rng: self.draw(count, rng) * factors[..., None],
        )
