"""Whether the noise varies: a cheap test of a fit with constant noise, and then a held-out score.

Both leave out one run at a time, whatever the design. Noise is a matter of single runs, and larger
folds would bury it in the model's own error. The test does not take the noise for normal, so that
heavy tails or one bad run do not pass for noise that varies.
"""

import numpy as np
from scipy.special import chdtr, chdtrc, erf, stdtr
from scipy.stats import rankdata

from ..._core.linalg import TINY, Array
from ..._core.solvers.loss import VARIANCE_FLOOR
from ..._core.validation.folds import Folds
from ..._inputs.prepared.replicates import Replicates
from ..ensemble import Ensemble
from ..member import LeftOut
from .noise_surface import SampleVariances

# The chance that each part of the test errs under constant noise, which costs a second search. More
# finds fainter changes, where a constant serves about as well.
_LEVEL = 0.02
# Of a held-out run's variance. With less, residuals show the model's own error, as beside a jump.
_LEAST_NOISE_SHARE = 0.5
_PENALTY = 1.02  # a factor on the score of noise that varies, for the surface's parameters
_LEAST_SETTINGS_FOR_TREND = 8  # with fewer, the t distribution misstates the chance of a ranking


def noise_may_vary(constant: Ensemble) -> bool:
    """Tell whether some output shows noise whose size differs, or has a trend, beyond chance."""
    training = constant.training
    if constant.describe().parameters.nugget == 0:
        return False
    errors, variances = constant.held_out(Folds.each_alone(training.n_runs))
    errors = np.nan_to_num(errors)  # a run on which a term of the trend rests has none
    noise = np.broadcast_to(constant.noise(training.inputs).variance, errors.shape)
    is_noise = np.nan_to_num(noise / variances).mean(axis=0) > _LEAST_NOISE_SHARE
    replicates = Replicates.of(training)
    has_scatter = replicates.scatter.sum(axis=0) > VARIANCE_FLOOR
    noisy = np.flatnonzero((is_noise | has_scatter) & training.is_modelled)
    if len(noisy) == 0:
        return False

    first, dof = replicates.first_runs, replicates.dof[:, None]
    # Replicates show the noise alone. A residual also holds a share of any bad run nearby.
    of_scatter = replicates.scatter[:, noisy] / noise[first][:, noisy]
    of_residual = np.nan_to_num(errors[:, noisy] ** 2 / variances[:, noisy], nan=1.0)[first]
    chi_squared = np.where(dof > 0, of_scatter, of_residual)
    surprise = chdtr(np.maximum(dof, 1), chi_squared)  # counts may be unequal
    # Unlike the outputs, their predictions do not hold the runs' own noise.
    predicted = replicates.mean_of((training.standardised - errors)[:, noisy])
    by_trend = _chance_of_trend(surprise, replicates.inputs.Z, predicted)
    by_spread = _chance_of_spread(replicates, np.flatnonzero(has_scatter))
    return bool(min(by_trend.min(), by_spread.min()) < _LEVEL / len(noisy))


def scores_better(varying: Ensemble, constant: Ensemble) -> bool:
    """Tell whether noise that varies gives held-out runs the lower CRPS.

    Errors alone cannot prefer a better std. No run has a say in the noise by which it is scored.
    """
    training = constant.training
    folds = Folds.each_alone(training.n_runs)
    errors, variances = varying.held_out(folds)
    for weight, member in zip(varying.weights, varying.members, strict=True):
        variances = variances + weight * member.left_out_noise_change()
    gains = crps(constant.held_out(folds)) - _PENALTY * crps(LeftOut(errors, variances))
    return bool(np.nansum(gains[:, training.is_modelled]) > 0)


def crps(left_out: LeftOut) -> Array:
    """Return the continuous ranked probability score of each normal prediction."""
    std = np.sqrt(np.maximum(left_out.variances, TINY))
    z = left_out.errors / std
    mean_distance = z * erf(z / np.sqrt(2)) + np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2)
    return std * (mean_distance - 1 / np.sqrt(np.pi))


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


def _chance_of_spread(replicates: Replicates, columns: Array) -> Array:
    """Return p-values of Bartlett's test on the replicates, with Box's allowance for kurtosis."""
    is_replicated = replicates.dof > 0
    if is_replicated.sum() < 2 or len(columns) == 0:
        return np.ones(1)
    scatter, dof = replicates.scatter[is_replicated][:, columns], replicates.dof[is_replicated]
    variances = SampleVariances(scatter / dof[:, None], dof).positive()
    kurtosis = _excess_kurtosis(replicates, columns)
    pooled = np.average(variances, axis=0, weights=dof)
    statistic = dof @ np.log(pooled / variances)
    small_samples = 1 + (np.sum(1 / dof) - 1 / dof.sum()) / (3 * (len(dof) - 1))
    return chdtrc(len(dof) - 1, np.maximum(statistic, 0) / small_samples / (1 + kurtosis / 2))


def _chance_of_trend(sizes: Array, Z: Array, means: Array) -> Array:
    """Return each output's p-value for the best rank correlation of its settings' sizes of noise.

    They are set against each input and the output's own prediction, and the distances of those
    from their middles.
    """
    n_settings = len(Z)
    if n_settings < _LEAST_SETTINGS_FOR_TREND:
        return np.ones(1)
    size_ranks = _unit_ranks(sizes)

    def with_bend(columns: Array) -> Array:
        ranks = _unit_ranks(columns)
        return np.stack([ranks, _unit_ranks(np.abs(ranks))])

    of_inputs = np.einsum("ksi,so->kio", with_bend(Z), size_ranks).reshape(-1, means.shape[1])
    of_means = np.einsum("kso,so->ko", with_bend(means), size_ranks)
    correlations = np.vstack([of_inputs, of_means])
    best = np.abs(correlations).max(axis=0)
    t = best * np.sqrt((n_settings - 2) / np.maximum(1 - best**2, VARIANCE_FLOOR))
    return 2 * stdtr(n_settings - 2, -t) * len(correlations)


def _unit_ranks(columns: Array) -> Array:
    """Return each column's ranks, centred and of unit length."""
    ranks = rankdata(columns, axis=0) - (len(columns) + 1) / 2
    return ranks / (np.linalg.norm(ranks, axis=0) + TINY)
