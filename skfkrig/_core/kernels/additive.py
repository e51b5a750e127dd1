"""A sum of one-input Gaussian processes, as a short Fourier series in each input.

Simulators are often nearly additive, and a product kernel learns that slowly. As features,
the sum costs one matrix product, and not a pass over all pairs of runs for each input.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from ..linalg import Array

_HARMONICS = np.arange(1, 11)
_PERIOD = 3.0  # in input ranges, so that the two ends of a range are far apart
_REACH = 1.25  # inputs are held this far from the centre, short of where the series repeats


def _waves(Z: Array) -> Array:
    """Return exp(i k x), as (rows, columns, harmonics)."""
    first = np.exp(2j * np.pi / _PERIOD * np.clip(Z - 0.5, -_REACH, _REACH))
    return np.cumprod(np.broadcast_to(first[..., None], (*Z.shape, len(_HARMONICS))), axis=-1)


def _as_features(waves: Array) -> Array:
    return np.ascontiguousarray(waves).reshape(len(waves), -1).view(float)


@dataclass(frozen=True)
class Additive:
    """The variance exp(parameters[0]), shared out over columns by sqrt(theta).

    Each harmonic has exp(-exp(parameters[1])) times the variance of the one before.
    """

    column_theta: Array
    parameters: Array

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        by_column = np.sqrt(self.column_theta)
        by_harmonic = np.exp(-np.exp(self.parameters[1]) * (_HARMONICS - 1))
        return by_column / by_column.sum(), by_harmonic / by_harmonic.sum()

    @property
    def variance(self) -> float:
        """The variance at any point."""
        return float(np.exp(self.parameters[0]))

    def _scaled_waves(self, Z: Array) -> Array:
        return _waves(Z) * np.sqrt(self.variance * np.outer(*self._shares))

    def features(self, Z: Array) -> Array:
        """Return rows whose inner products are the covariances."""
        return _as_features(self._scaled_waves(Z))

    def gradient(self, features: Array, grad_K: Array) -> tuple[Array, Array]:
        """Carry d(loss)/dK to each column's log theta, and to the two parameters."""
        pulled = blas.dsymm(1.0, grad_K, features.T, side=1, lower=1)
        each = np.einsum("ji,ij->j", pulled, features)
        each = each.reshape(-1, len(_HARMONICS), 2).sum(-1)
        total, (by_column, by_harmonic) = each.sum(), self._shares
        by_decay = -np.exp(self.parameters[1]) * (each.sum(0) - total * by_harmonic) @ _HARMONICS
        return (each.sum(1) - total * by_column) / 2, np.array([total, by_decay])

    def input_gradient(self, Z: Array, weights: Array) -> Array:
        """Return d(features @ weights)/dZ, as (rows, outputs, columns)."""
        rate = 2j * np.pi / _PERIOD * _HARMONICS * (np.abs(Z - 0.5) < _REACH)[..., None]
        slopes = _as_features(self._scaled_waves(Z) * rate).reshape(*Z.shape, -1)
        return np.einsum("rcf,cfo->roc", slopes, weights.reshape(Z.shape[1], slopes.shape[2], -1))
