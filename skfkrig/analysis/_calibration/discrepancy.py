"""How reality may differ from the simulator: smooth functions of the conditions and of t."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist

from ..._core.kernels.profiles import profile
from ..._core.linalg import Array

# There is a process for each pair of lengths, in ranges of the inputs and of t, and each has a size
# of its own. So the data choose how smooth the discrepancy is, and no factorisation is repeated.
LENGTHS = ((2.0, 0.4), (0.4, 0.25))
_MOST_FEATURES = 24  # of a process. Each likelihood costs the square of all the features
_NEGLIGIBLE_VARIANCE = 1e-3  # what the features miss counts as noise
_LEAST_MISSED = 1e-6  # of that variance, which rounding could make negative at a pivot


def _correlation(places: Array, others: Array, lengths: Array) -> Array:
    return profile("matern52", cdist(places / lengths, others / lengths, "sqeuclidean"))


@dataclass(frozen=True, eq=False)
class Process:
    """A Gaussian process of unit variance, as features with standard normal weights."""

    lengths: Array  # for each column of the places
    pivots: Array  # the places that span the features
    root: Array  # of their correlations

    @classmethod
    def spanning(cls, places: Array, lengths: Array) -> Self:
        """Choose pivots among some places, each where the others leave the most variance."""
        chosen: list[int] = []
        features, left = np.empty((len(places), 0)), np.ones(len(places))
        while len(chosen) < _MOST_FEATURES and left.max() > _NEGLIGIBLE_VARIANCE:
            pivot = int(left.argmax())
            column = _correlation(places, places[[pivot]], lengths)[:, 0]
            column = (column - features @ features[pivot]) / np.sqrt(left[pivot])
            features, left = np.column_stack([features, column]), left - column**2
            chosen.append(pivot)
        return cls(lengths, places[chosen], np.tril(features[chosen]))

    def features(self, places: Array) -> tuple[Array, Array]:
        """Return the (places, features) features, and the variance that they miss."""
        correlations = _correlation(self.pivots, places, self.lengths)
        features = solve_triangular(self.root, correlations, lower=True).T
        return features, np.maximum(1 - np.sum(features**2, axis=1), _LEAST_MISSED)
