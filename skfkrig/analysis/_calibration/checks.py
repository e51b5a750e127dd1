"""Whether a calibration can be believed: that a setting matches, and the data fix each input."""

import numpy as np
from scipy.stats import chi2

from ..._core.linalg import TINY, Array, blocks
from .._emulator import PREDICTION_BUDGET
from .ended_likelihood import EndedLikelihood
from .likelihood import MeasurementLikelihood

# The best setting's residuals are set against so many simulated ones. They are a mismatch if fewer
# than this share of those are as large, or as smooth. More warns of more good fits.
_N_REPLICATES = 4000
_LEAST_P_VALUE = 1e-3
_REPLICATE_BUDGET = 2**23  # in numbers
# The emulator gets the benefit of the doubt: its excess error counts as at least this z-score,
# which is about 2.6 of its stds. Less blames the measurements for a poor emulator.
_LEAST_EXCESS_Z = 0.7
# But as no more than this, about 4 stds. Poor emulators seldom need more, and wrong data take all.
_MOST_EXCESS_Z = 1.0
_MOST_ESTIMATED_STD = 1.0  # in spreads of the outputs: with more, any setting would "match"

# An input is not identified if its posterior keeps this share of its prior's std. It is not either
# if it keeps the second share, and only some prior's edge ends each of its tails.
_KEPT_STD = 0.8
_KEPT_STD_ON_A_RIDGE = 0.25
_TAIL_SHARE = 0.05
_NEAR_AN_EDGE = 0.3  # in posterior stds


def matches(likelihood: MeasurementLikelihood, best: Array, rng: np.random.Generator) -> bool:
    """Tell whether the residuals at the best parameters look like the errors allowed for."""
    rows = np.append(best[:-1], np.clip(best[-1], _LEAST_EXCESS_Z, _MOST_EXCESS_Z))[None]
    shares = likelihood.discrepancy_shares(rows)
    if likelihood.measurements.noise_std is None:
        shares = np.append(shares, likelihood.estimated_noise(rows) / likelihood.spreads)
    if np.any(shares > _MOST_ESTIMATED_STD):
        return False
    if isinstance(likelihood, EndedLikelihood):
        n_ends = len(likelihood.measurements.observed)
        if chi2.sf(likelihood.durations(rows).squared_distance[0], n_ends) < _LEAST_P_VALUE:
            return False

    residuals, law = likelihood.misfit(rows)
    count = min(_N_REPLICATES, _REPLICATE_BUDGET // residuals.size)

    def statistics(values: Array) -> Array:
        weighted = law.solve(values)[0]
        # The others are score tests for a smooth discrepancy, which noise cannot absorb.
        found = [np.sum(values[0] * weighted, axis=0)]
        for features, _ in likelihood.smooth_features:
            along_features = (features.T * likelihood.spread_of_value) @ weighted
            found.append(np.sum(along_features**2, axis=0))
        return np.array(found)

    parts = blocks(count, residuals.size, PREDICTION_BUDGET)
    simulated = np.hstack([statistics(law.draws(part.stop - part.start, rng)) for part in parts])
    p_values = np.mean(simulated >= statistics(residuals[..., None]), axis=1)
    return bool(np.all(p_values >= _LEAST_P_VALUE))


def unidentified(posterior: Array, prior: Array) -> Array:
    """Return a mask of the inputs that the data do not fix, from (draws, inputs) unit values."""
    stds = posterior.std(axis=0) + TINY
    kept = stds / prior.std(axis=0)
    to_an_edge = np.min(np.minimum(posterior, 1 - posterior) / stds, axis=1)
    order, n_in_tail = np.argsort(posterior, axis=0), int(_TAIL_SHARE * len(posterior))
    tails = [
        np.median(to_an_edge[ends], axis=0) for ends in (order[:n_in_tail], order[-n_in_tail:])
    ]
    ends_at_edges = np.max(tails, axis=0) < _NEAR_AN_EDGE
    return (kept > _KEPT_STD) | ((kept > _KEPT_STD_ON_A_RIDGE) & ends_at_edges)
