"""A sum of one-input Gaussian processes, as a short Fourier series in each input.

Simulators are often nearly additive, and a product kernel learns that slowly. As features,
the sum costs one matrix product, and not a pass over all pairs of runs for each input.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from ..linalg import Array

_N_HARMONICS = 10  # more follow finer detail, and each costs two features for every column
_PERIOD = 3.0  # in input ranges, so that the two ends of a range are far apart
_REACH = 1.25  # inputs are held this far from the centre, short of where the series repeats

_HARMONICS = np.arange(1, _N_HARMONICS + 1)
_I_OMEGA = 2j * np.pi / _PERIOD  # i times the angular frequency of the first harmonic


def _waves(Z: Array) -> Array:
    """Return exp(i omega k x) for each harmonic k, as (rows, columns, harmonics)."""
    centred = np.clip(Z - 0.5, -_REACH, _REACH)
    first = np.exp(_I_OMEGA * centred)
    # Harmonic k is the first to the power k, and products are cheaper than exponentials.
    repeated = np.broadcast_to(first[..., None], (*Z.shape, _N_HARMONICS))
    return np.cumprod(repeated, axis=-1)


def _as_features(waves: Array) -> Array:
    """Return complex waves as real rows, with each cosine beside its sine."""
    rows = np.ascontiguousarray(waves).reshape(len(waves), -1)
    return rows.view(float)


@dataclass(frozen=True)
class Additive:
    """A variance that is shared out over the columns, and over each column's harmonics.

    A column's share goes by sqrt(theta). Each harmonic has exp(-decay) times the variance of
    the one before.
    """

    column_theta: Array
    parameters: Array  # log variance and log decay

    @property
    def variance(self) -> float:
        """The variance at any point."""
        return float(np.exp(self.parameters[0]))

    @property
    def _decay(self) -> float:
        return np.exp(self.parameters[1])

    @cached_property
    def _shares(self) -> tuple[Array, Array]:
        """The columns' shares of the variance, and the harmonics'. Each set sums to one."""
        columns = np.sqrt(self.column_theta)
        harmonics = np.exp(-self._decay * (_HARMONICS - 1))
        return columns / columns.sum(), harmonics / harmonics.sum()

    def _scaled_waves(self, Z: Array) -> Array:
        column_shares, harmonic_shares = self._shares
        variances = self.variance * np.outer(column_shares, harmonic_shares)
        return _waves(Z) * np.sqrt(variances)

    def features(self, Z: Array) -> Array:
        """Return rows whose inner products are the covariances."""
        return _as_features(self._scaled_waves(Z))

    def gradient(self, features: Array, grad_K: Array) -> tuple[Array, Array]:
        """Return a loss's derivatives in each column's log theta, and in the two parameters."""
        # The derivative in the log variance of a feature f is f' grad_K f.
        product = blas.dsymm(1.0, grad_K, features.T, side=1, lower=1)
        per_feature = np.einsum("ji,ij->j", product, features)
        per_wave = per_feature.reshape(-1, _N_HARMONICS, 2).sum(axis=-1)  # (columns, harmonics)
        grad_log_variance = per_wave.sum()

        # Shares sum to one, so what one column or harmonic gains is taken from all of them.
        column_shares, harmonic_shares = self._shares
        per_column = per_wave.sum(axis=1) - grad_log_variance * column_shares
        per_harmonic = per_wave.sum(axis=0) - grad_log_variance * harmonic_shares
        grad_log_theta = per_column / 2
        grad_log_decay = (-self._decay * per_harmonic) @ _HARMONICS
        return grad_log_theta, np.array([grad_log_variance, grad_log_decay])

    def input_gradient(self, Z: Array, weights: Array) -> Array:
        """Return d(features @ weights)/dZ, as (rows, outputs, columns)."""
        n_rows, n_columns = Z.shape
        within_reach = np.abs(Z - 0.5) < _REACH
        rates = _I_OMEGA * _HARMONICS * within_reach[..., None]
        slopes = _as_features(self._scaled_waves(Z) * rates)
        slopes = slopes.reshape(n_rows, n_columns, -1)
        weights = weights.reshape(n_columns, slopes.shape[2], -1)
        return np.einsum("rcf,cfo->roc", slopes, weights)
