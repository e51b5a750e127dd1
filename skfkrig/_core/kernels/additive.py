"""A sum of one-input Gaussian processes, as a short Fourier series in each input.

Simulators are often nearly additive, and a product kernel learns that slowly. As features,
the sum costs one matrix product, and not a pass over all pairs of runs for each input.
Inputs v are centred on 0, and may be warped; `dv_dwarp` is None where they are not.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..linalg import Array
from ..recorded import is_recorded

# [saved format]
_N_HARMONICS = 10  # more follow finer detail, and each costs two features for every column
_HARMONICS = np.arange(1, _N_HARMONICS + 1)  # [saved format]
# In input ranges, so that the two ends of a range are far apart. A longer period comes closer to
# a polynomial, and follows less fine detail.
PERIOD = 5.0  # [saved format]
SHORT_PERIOD = 3.0  # suits kinks, and curves whose fronts and peaks move with the inputs
# [saved format]
_REACH = 5 / 12  # of a period: inputs are held this far from the centre, short of where it repeats


def _as_features(waves: Array) -> Array:
    """Return complex waves as real rows, with each cosine beside its sine."""
    return waves.reshape(len(waves), -1).view(float)


def _as_waves(features: Array) -> Array:
    """Undo `_as_features`."""
    return features.view(complex).reshape(len(features), -1, _N_HARMONICS)


def _real_waves(angles: Array) -> Array:
    """Return the (..., harmonics, 2) cosines and sines of the multiples of some angles."""
    cos, sin = np.cos(angles)[..., None], np.sin(angles)[..., None]
    while (n_lacking := _N_HARMONICS - cos.shape[-1]) > 0:  # turn the first ones by the last
        first_cos, first_sin = cos[..., :n_lacking], sin[..., :n_lacking]
        turned_cos = first_cos * cos[..., -1:] - first_sin * sin[..., -1:]
        turned_sin = first_sin * cos[..., -1:] + first_cos * sin[..., -1:]
        cos, sin = np.concatenate([cos, turned_cos], -1), np.concatenate([sin, turned_sin], -1)
    return np.stack([cos, sin], axis=-1)


class AdditiveDerivatives(NamedTuple):
    """Derivatives through the additive part. The last axis runs over the parameters."""

    log_theta: Array  # of each column
    warp: Array | None  # of each column
    parameters: Array  # the log variance and the log decay


class Additive:
    """A variance that is shared out over the columns, and over each column's harmonics.

    `parameters` are the log variance and the log decay. A column's share goes by sqrt(theta).
    Each harmonic has exp(-decay) times the variance of the one before.
    """

    def __init__(self, column_theta: Array, parameters: Array, period: float) -> None:
        self._reach = _REACH * period
        self._frequencies = 2 * np.pi / period * _HARMONICS
        self._rates = 1j * self._frequencies  # d(wave)/dv over the wave
        self.variance, decay = np.exp(parameters).tolist()
        columns = np.sqrt(column_theta)
        harmonics = np.exp(decay * (1 - _HARMONICS))
        self._column_shares = columns / columns.sum()
        self._harmonic_shares = harmonics / harmonics.sum()
        variances = self._column_shares[:, None] * (self.variance * self._harmonic_shares)
        self._stds = np.sqrt(variances).repeat(2)  # of each feature
        # The derivative of each harmonic's log share in the log decay.
        self._grad_log_shares = decay * (self._harmonic_shares @ _HARMONICS - _HARMONICS)

    def within_reach(self, V: Array) -> Array:
        """Mask the inputs that the features still follow."""
        return np.abs(V) < self._reach

    def features(self, V: Array) -> Array:
        """Return rows whose inner products are the covariances: scaled waves exp(i omega k v)."""
        held = np.minimum(np.maximum(V, -self._reach), self._reach)
        if is_recorded(held):  # which has no complex numbers
            return _real_waves(self._frequencies[0] * held).reshape(len(V), -1) * self._stds
        first = np.exp(self._rates[0] * held.ravel())
        # Harmonic k is the first to the power k, and products are cheaper than exponentials.
        waves = np.empty((*V.shape, _N_HARMONICS), dtype=complex)
        harmonics = waves.reshape(-1, _N_HARMONICS).T
        harmonics[0] = first
        for previous, harmonic in pairwise(harmonics):
            np.multiply(previous, first, out=harmonic)
        features = _as_features(waves)
        features *= self._stds
        return features

    def curvatures(self) -> Array:
        """Return, for each column, the covariance that a small gap d loses, over d²."""
        return (
            self.variance * self._column_shares * (self._harmonic_shares @ self._frequencies**2) / 2
        )

    def gradient(
        self, features: Array, dv_dwarp: Array | None, grad_K: Array
    ) -> AdditiveDerivatives:
        """Return a loss's derivatives, given the lower half of its derivative in K."""
        pulled = blas.dsymm(1.0, grad_K, features.T, side=1, lower=1).T
        # For a wave w, the real part of w' grad_K w is the derivative in its log variance.
        # Row by row, the imaginary part is the derivative in its phase.
        terms = _as_waves(pulled) * _as_waves(features).conj()
        per_wave = terms.sum(axis=0).real
        warp = None
        if dv_dwarp is not None:
            grad_V = 2 * (terms.reshape(-1, _N_HARMONICS) @ self._frequencies).imag
            warp = (grad_V.reshape(dv_dwarp.shape) * dv_dwarp).sum(axis=0)
        per_column = per_wave.sum(axis=1)
        total = per_column.sum()
        parameters = np.array([total, per_wave.sum(axis=0) @ self._grad_log_shares])
        return AdditiveDerivatives(self._in_log_theta(per_column, total), warp, parameters)

    def _in_log_theta(self, per_column: Array, total: Array) -> Array:
        """Carry derivatives in the columns' log variances to their log thetas."""
        # Shares sum to one, so what one column gains is taken from all of them.
        return (per_column - total * self._column_shares) / 2

    def weighted(self, features: Array, dv_dwarp: Array | None, alpha: Array) -> Array:
        """Return what `changes` needs of the runs, as four weights on each column's features."""
        waves = _as_waves(features)
        weights = np.zeros((waves.shape[1], 4, _N_HARMONICS), dtype=complex)
        on_waves = _as_waves((alpha @ features)[None])[0]
        weights[:, 0] = on_waves  # gives the column's term of the mean,
        weights[:, 1] = on_waves * self._grad_log_shares  # its change with the decay,
        if dv_dwarp is not None:
            weights[:, 2] = on_waves * -self._rates  # its slope in the new row's v,
            moved = np.matmul((dv_dwarp.T * alpha)[:, None], _by_column(features))[:, 0]
            weights[:, 3] = moved.view(complex) * self._rates  # and its change as the runs warp
        return weights.view(float).transpose(0, 2, 1)

    def changes(
        self, features: Array, dv_dwarp: Array | None, weighted: Array
    ) -> AdditiveDerivatives:
        """Return the derivatives of (covariance with the runs) @ alpha, a row for each point."""
        terms, grad_decay, grad_v, grad_runs = np.matmul(_by_column(features), weighted).T
        parameters = np.empty((len(features), 2), order="F", like=features)
        parameters[:, 0] = terms.sum(axis=1)
        parameters[:, 1] = grad_decay.sum(axis=1)
        warp = None if dv_dwarp is None else grad_v * dv_dwarp + grad_runs
        return AdditiveDerivatives(self._in_log_theta(terms, parameters[:, :1]), warp, parameters)

    def input_gradient(self, V: Array, weights: Array) -> Array:
        """Return d(features @ weights)/dV, as (rows, outputs, columns)."""
        n_rows, n_columns = V.shape
        rates = self._rates * self.within_reach(V)[..., None]
        slopes = _as_features(_as_waves(self.features(V)) * rates)
        slopes = slopes.reshape(n_rows, n_columns, -1)
        weights = weights.reshape(n_columns, slopes.shape[2], -1)
        return np.einsum("rcf,cfo->roc", slopes, weights)


def _by_column(features: Array) -> Array:
    """Return a (columns, rows, a column's features) view."""
    return features.reshape(len(features), -1, 2 * _N_HARMONICS).transpose(1, 0, 2)
