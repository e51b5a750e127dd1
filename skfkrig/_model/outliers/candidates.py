"""The outlier candidates: the runs that are worth a trial fit without them."""

from math import isqrt

import numpy as np

from ..._core.linalg import TINY, Array, threads_for
from ..._families.member import LeftOut
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..fit import Fit

LEAST_RUNS = 12  # fewer cannot outvote one of their number
_MOST_SUSPECT_SHARE = 0.4  # the others must be a clear majority
_WILD_DEVIATIONS = 40  # median absolute ones: a code such as -999, of which there may be many

# Lower limits find a few more bad runs, and make more clean fits pay for a trial.
_LEAST_ERROR = 0.1  # of the std of y
_TIMES_THE_ORDINARY = 5  # a score beside the worst ordinary one
# A smaller error must stand out further, and be some stds off. A gross one need not, since it may
# buy itself a wide std.
_GROSS_ERROR = 0.75  # of the std of y
_SMALL_TIMES_THE_ORDINARY = 8
_LEAST_STDS_OFF = 2.5
_SHARE_OF_THE_WORST = 0.25  # such scores go on trial too: a bad run's neighbour may look the worst
_TIMES_THE_REST = 1.6  # an error beside the largest that is left without the candidates


def find_candidates(fit: Fit) -> Array:
    """Mask the rows that are worth a trial."""
    training = fit.training
    is_candidate = np.zeros(training.n_runs, dtype=bool)
    if training.n_runs >= LEAST_RUNS and training.varies:
        is_candidate = wild_runs(training)
        if not is_candidate.any():
            is_candidate = _without_whole_clusters(_worst_left_out(fit), training)
    is_candidate[training.run_of_row[list(fit.runs.added_rows)]] = False  # they have no row number
    return is_candidate[training.run_of_row]


def wild_runs(training: Training) -> Array:
    """Mask the runs with a value far outside the bulk of the others at their level of fidelity."""
    level = _level_of_run(training)
    is_wild = np.zeros(training.n_runs, dtype=bool)
    for each in np.unique(level):
        scores = training.runs.target.robust_scores(training.W[level == each])
        is_wild[level == each] = np.any(scores > _WILD_DEVIATIONS, axis=1)
    return is_wild


def are_too_many(is_out: Array, level: Array) -> bool:
    """Tell whether some runs leave too few others at any level of fidelity to outvote them."""
    return bool(np.any(np.bincount(level, is_out) > _MOST_SUSPECT_SHARE * np.bincount(level)))


def _level_of_run(training: Training) -> Array:
    level = np.empty(training.n_runs, dtype=int)
    level[training.run_of_row] = training.runs.level_of_row
    return level


def _without_whole_clusters(is_candidate: Array, training: Training) -> Array:
    """Clear the clusters in which every run is a candidate: those runs bear each other out."""
    validation = Validation.of(training)
    if validation.kind != "clustered":
        return is_candidate
    sizes = np.bincount(validation.units)
    is_whole = (np.bincount(validation.units, weights=is_candidate) == sizes) & (sizes > 1)
    return is_candidate & ~is_whole[validation.units]


def _worst_left_out(fit: Fit) -> Array:
    """Mask the runs with the highest scores, if the worst of them stands out from the rest."""
    sizes, scores = _sizes_and_scores(fit.left_out, fit.training)
    ordinary = _worst_ordinary(scores)
    is_gross = (sizes > _GROSS_ERROR) & (scores > _TIMES_THE_ORDINARY * ordinary)
    is_sharp = (sizes > _LEAST_ERROR) & (scores > _LEAST_STDS_OFF * sizes)
    stands_out = is_gross | (is_sharp & (scores > _SMALL_TIMES_THE_ORDINARY * ordinary))
    is_high = stands_out.any(axis=0) & (scores > _SHARE_OF_THE_WORST * scores.max(axis=0))
    is_candidate = np.asarray(is_high.any(axis=1))
    if not is_candidate.any() or are_too_many(is_candidate, _level_of_run(fit.training)):
        return np.zeros_like(is_candidate)

    # A trial is a whole search, so first see what leaving them out does without one.
    worst = np.where(is_high, sizes, 0.0).max(axis=0)
    return is_candidate & np.any(worst > _TIMES_THE_REST * _worst_of_the_rest(fit, is_candidate))


def _sizes_and_scores(left_out: LeftOut, training: Training) -> tuple[Array, Array]:
    """Return the left-out errors' (runs, columns) sizes beside the std of y, and their scores.

    A score is the size times the number of stds that it makes. That number counts as at least 1,
    since a bad run can buy itself a wide std, by a warp or by varying noise.
    """
    target = training.runs.target
    weights = target.error_weights(training.standardisation.scale * training.is_modelled)
    sizes = target.error_sizes(left_out.errors * weights)
    stds = target.error_sizes(np.sqrt(left_out.variances) * weights)
    stds_off = sizes / (stds + TINY)
    return sizes, sizes * np.maximum(stds_off, 1)


def _worst_ordinary(scores: Array) -> Array:
    """Return each column's highest score once the root of the number of runs are set aside.

    That leaves room for several bad runs. Among sound ones, the highest score of all is then about
    the same multiple of this one, however many they are.
    """
    n_scored = int(scores.any(axis=1).sum())  # a large fit leaves out only its worst runs
    n_aside = min(isqrt(len(scores)), n_scored - 1)
    return np.sort(scores, axis=0)[-1 - n_aside]


def _worst_of_the_rest(fit: Fit, is_out: Array) -> Array:
    """Return the largest left-out errors once some runs are gone, with the parameters held."""
    rest = fit.training.on_runs(np.flatnonzero(~is_out))
    if np.any(rest.is_modelled != fit.training.is_modelled):  # an output varies in those alone
        return np.zeros(1)
    with threads_for(rest.n_runs):
        left_out = fit.ensemble.conditioned(rest).leave_one_out()
    return _sizes_and_scores(left_out, rest)[0].max(axis=0)
