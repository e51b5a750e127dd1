"""Whether replicates clearly show that the noise varies.

Neither test takes the noise for normal, so that heavy tails or one bad run do not pass for it.
"""

import numpy as np
from scipy.special import chdtr, chdtrc, stdtr
from scipy.stats import rankdata

from ..._core.linalg import TINY, Array
from ..._core.solvers.loss import VARIANCE_FLOOR
from ..._inputs.prepared.replicates import Replicates
from .noise_surface import SampleVariances

# The chance that each test errs under constant noise. More finds fainter changes, where a constant
# serves about as well.
_LEVEL = 0.005
_LEAST_SETTINGS_FOR_TREND = 8  # with fewer, the t distribution misstates the chance of a ranking


def noise_clearly_varies(replicates: Replicates) -> bool:
    """Tell whether some output's sample variances differ, or follow a trend, beyond chance."""
    is_replicated = replicates.dof > 0
    noisy = np.flatnonzero(replicates.scatter.sum(axis=0) > VARIANCE_FLOOR)
    if is_replicated.sum() < 2 or len(noisy) == 0:
        return False
    dof = replicates.dof[is_replicated]
    samples = SampleVariances(replicates.scatter[is_replicated][:, noisy] / dof[:, None], dof)
    Z, means = replicates.inputs.Z[is_replicated], replicates.means[is_replicated][:, noisy]
    by_spread = _chance_of_spread(samples, _excess_kurtosis(replicates, noisy))
    by_trend = _chance_of_trend(samples, Z, means)
    return bool(min(by_spread.min(), by_trend.min()) < _LEVEL / len(noisy))


def _excess_kurtosis(replicates: Replicates, columns: Array) -> Array:
    """Return that of each output's noise, or 0 if its tails are light."""
    counts = replicates.counts[replicates.setting]
    deviations = replicates.deviations[:, columns]
    # A deviation from the mean of n readings keeps these shares of their cumulants.
    of_second = 1 - 1 / counts
    of_fourth = of_second**4 + (counts - 1) / counts**4
    variance = np.sum(deviations**2, axis=0) / of_second.sum()
    fourth = np.sum((deviations**2 / variance) ** 2, axis=0) - 3 * np.sum(of_second**2)
    return np.maximum(fourth / of_fourth.sum(), 0.0)


def _chance_of_spread(samples: SampleVariances, kurtosis: Array) -> Array:
    """Return each output's p-value in Bartlett's test, with Box's allowance for the kurtosis."""
    variances, dof = samples.positive(), samples.dof
    pooled = np.average(variances, axis=0, weights=dof)
    statistic = dof @ np.log(pooled / variances)
    small_samples = 1 + (np.sum(1 / dof) - 1 / dof.sum()) / (3 * (len(dof) - 1))
    return chdtrc(len(dof) - 1, np.maximum(statistic, 0) / small_samples / (1 + kurtosis / 2))


def _chance_of_trend(samples: SampleVariances, Z: Array, means: Array) -> Array:
    """Return each output's p-value for its variances' best rank correlation.

    They are set against each input and the output's own mean, and the distances of those from
    their middles.
    """
    n_settings = len(Z)
    if n_settings < _LEAST_SETTINGS_FOR_TREND:
        return np.ones(1)
    dof = samples.dof[:, None]
    pooled = np.average(samples.values, axis=0, weights=samples.dof)
    surprise = _unit_ranks(chdtr(dof, dof * samples.values / pooled))  # counts may be unequal

    def with_bend(columns: Array) -> Array:
        ranks = _unit_ranks(columns)
        return np.stack([ranks, _unit_ranks(np.abs(ranks))])

    of_inputs = np.einsum("ksi,so->kio", with_bend(Z), surprise).reshape(-1, means.shape[1])
    of_means = np.einsum("kso,so->ko", with_bend(means), surprise)
    correlations = np.vstack([of_inputs, of_means])
    best = np.abs(correlations).max(axis=0)
    t = best * np.sqrt((n_settings - 2) / np.maximum(1 - best**2, VARIANCE_FLOOR))
    return 2 * stdtr(n_settings - 2, -t) * len(correlations)


def _unit_ranks(columns: Array) -> Array:
    """Return each column's ranks, centred and of unit length."""
    ranks = rankdata(columns, axis=0) - (len(columns) + 1) / 2
    return ranks / (np.linalg.norm(ranks, axis=0) + TINY)
