"""How far a prediction reaches beyond the runs, on a smooth scale from 0 to 1.

Held-out runs lie among the others, so their errors say little about corners and optima. The
kriging variance does not mark those places: errors there are too large for it at any size.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg import Array

# [saved format]
_LEAST_VARIANCE = 1e-3  # of scaled inputs in any direction, in case the runs lie in a plane
# Remoteness is 1/2 at this many times the runs' mean leverage. A box's corners have 3 times it.
_HALF_REMOTE_LEVERAGE = 2.0  # [saved format]
# Steeper scales spare ordinary rows more, and make the std change faster from row to row.
_LEVERAGE_STEEPNESS = 4  # [saved format]
_OUTPUT_STEEPNESS = 8  # [saved format]
_FAR = 1e3  # beyond this a scale is at 1, and its power could overflow [saved format]


def _saturating(ratio: Array, steepness: int) -> Array:
    """Rise from 0 to 1, and pass 1/2 where the ratio is 1."""
    odds = np.minimum(ratio, _FAR) ** steepness
    return odds / (1 + odds)


@dataclass(frozen=True, eq=False)
class InputCloud:
    """The centre and the shape of the runs' numeric inputs."""

    centre: Array  # (columns,)
    whitening: Array  # (columns, numbers), scaled to give the half-remote rows a length of 1

    @classmethod
    def of(cls, Z: Array, is_number: Array) -> "InputCloud":
        """Describe the columns of Z in the mask `is_number`."""
        centre = Z.mean(axis=0)
        centred = (Z - centre)[:, is_number]
        variances, directions = np.linalg.eigh(centred.T @ centred / len(Z))
        whitening = np.zeros((len(centre), len(variances)))
        whitening[is_number] = directions / np.sqrt(variances + _LEAST_VARIANCE)
        mean_leverage = max(np.sum(variances / (variances + _LEAST_VARIANCE)), 1.0)
        return cls(centre, whitening / np.sqrt(_HALF_REMOTE_LEVERAGE * mean_leverage))

    def remoteness(self, Z: Array) -> Array:
        """Return a (rows, 1) measure of each row's squared Mahalanobis distance from the centre."""
        white = (Z - self.centre) @ self.whitening
        return _saturating(np.einsum("ij,ij->i", white, white), _LEVERAGE_STEEPNESS)[:, None]


@dataclass(frozen=True, eq=False)
class OutputRange:
    """The range of each output over the runs."""

    middle: Array
    half_range: Array

    @classmethod
    def of(cls, Y: Array) -> "OutputRange":
        """Describe (runs, outputs) values, with NaN in the gaps."""
        low, high = np.fmin.reduce(Y), np.fmax.reduce(Y)
        return cls((low + high) / 2, np.where(high > low, (high - low) / 2, np.inf))

    def remoteness(self, predictions: Array) -> Array:
        """Return a (rows, outputs) measure that is 1/2 at the least and at the greatest run."""
        return _saturating(np.abs(predictions - self.middle) / self.half_range, _OUTPUT_STEEPNESS)
