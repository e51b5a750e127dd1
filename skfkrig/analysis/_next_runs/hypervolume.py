"""The expected gain in the hypervolume that a front dominates (Emmerich and others, 2006).

What a front leaves undominated is cut into boxes. For independent errors, the part of a box that a
new run is expected to dominate is a product of differences of expected improvements. One objective
has one box, below its best loss, and the gain is the usual expected improvement.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp

from ..._core.linalg import TINY, Array, blocks
from ..._core.normal import log_expected_improvement
from .._optimisation.front import is_undominated, spread_along

MOST_OBJECTIVES = 6  # the boxes of a front grow as a power of its points, with this exponent
_MOST_BOXES = 4096  # beyond this, half as many points stand for the front


@dataclass(frozen=True, eq=False)
class Boxes:
    """Disjoint boxes of losses, each of which would improve on a front."""

    lower: Array  # (boxes, objectives); it may be minus infinity
    upper: Array

    @classmethod
    def below(cls, losses: Array, least: Array, corner: Array) -> Self:
        """Return what (points, objectives) losses leave undominated, from `least` to a corner."""
        front = losses[is_undominated(losses)]
        lower, upper = least[None], corner[None]
        for point in front[np.argsort(front[:, 0])]:
            lower, upper = _without(point, lower, upper)
            if len(lower) > _MOST_BOXES:
                return cls.below(front[spread_along(front, len(front) // 2)], least, corner)
        return cls(lower, upper)

    def log_expected_gain(self, mean: Array, std: Array) -> Array:
        """Return the log of the volume that (rows, objectives) normal losses should dominate."""
        if len(self.lower) == 0:  # a run lies on the bounds of y
            return np.full(len(mean), np.log(TINY))
        log_gains = np.empty(len(mean))
        for rows in blocks(len(mean), len(self.lower)):
            log_sides = map(_log_sides, self.lower.T, self.upper.T, mean[rows].T, std[rows].T)
            log_gains[rows] = logsumexp(sum(log_sides), axis=0)
        return log_gains


def _without(point: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return boxes less all that a point dominates. Each is cut along one objective at a time."""
    is_hit = np.all(point < upper, axis=1)
    pieces = [(lower[~is_hit], upper[~is_hit])]
    rest_lower, rest_upper = lower[is_hit], upper[is_hit]
    for axis, loss in enumerate(point):
        reaches_below = rest_lower[:, axis] < loss
        piece_lower, piece_upper = rest_lower[reaches_below], rest_upper[reaches_below]
        piece_upper[:, axis] = loss
        pieces.append((piece_lower, piece_upper))
        rest_lower[reaches_below, axis] = loss
    lowers, uppers = zip(*pieces, strict=True)
    return np.vstack(lowers), np.vstack(uppers)


def _log_sides(lower: Array, upper: Array, mean: Array, std: Array) -> Array:
    """Return the log of the (boxes, rows) expected lengths that lie above one objective's loss."""
    ends, places = np.unique([lower, upper], return_inverse=True)
    is_finite = np.isfinite(ends)
    log_reaches = np.full((len(ends), len(mean)), -np.inf)
    log_reaches[is_finite] = log_expected_improvement(ends[is_finite, None] - mean, std)
    log_to_lower, log_to_upper = log_reaches[places.reshape(2, -1)]
    return log_to_upper + np.log(-np.expm1(np.minimum(log_to_lower - log_to_upper, -TINY)))
