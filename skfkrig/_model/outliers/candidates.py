"""The runs that are worth a trial fit without them."""

import numpy as np

from ..._core.linalg import TINY, Array, threads_for
from ..._families.member import LeftOut
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..fit import Fit
from .significance import LARGE_ERROR, LEAST_STDS, TIMES_THE_NEXT_WORST
from .sizes import LARGEST, has_curves, medians, sizes_of

_LEAST_RUNS = 12  # fewer cannot outvote one of their number

# Lower limits find a few more bad runs, and make more clean fits pay for a trial.
_WILD_DEVIATIONS = 40  # median absolute ones: a code such as -999, of which there may be many
_LEAST_ERROR = 0.02  # of the std of y; a smaller slip harms no decision
_LARGE_ERROR_SCORE = 2.5  # the standardised error that is enough for a large one
_SHARE_OF_EXPECTED_SCORE = 0.7  # for any other, of what a run at the verdict's limit would show
_GROSS_ERROR = 0.8  # of the std of y. Such an error is a lead whatever its own std,
_GROSS_SCORE = 3.0  # at this many times the RMS of all the errors
_COMPANION_SHARE = 0.6  # of the worst lead's error: leads as bad as this are tried with it
# Among so many runs a trial is dear, and a bad run bends theta little. So the worst lead must
# first be this many times worse than the rest, with no new search.
_DEAR_TRIAL_RUNS = 100
_TIMES_THE_REST = 1.3
_CURVE_TIMES_THE_REST = 1.6  # a trial of curves is dear however few they are
_UNBENT_RUNS = 1000  # from here a search would change nothing, so the verdict's own limit applies

# A curve's std is fitted to the errors, a bad one's too, so its score alone says little. Its
# oddness, which is its error's size times its score, is set beside the worst ordinary curve's.
_LEAST_CURVE_SCORE = 0.5  # a lower one counts as this: a bad curve may have bought a wide std
_LEAST_ODD_CURVES = 4  # so many may be odd,
_ODD_SHARE = 0.1  # or this share of the runs
# Each pair is the times as odd, and the size beside the std of y, that make a lead.
_ODD_AND_LARGE = (5, 0.3)
_VERY_ODD_AND_SMALL = (30, 0.05)
_USUAL_SIZES = np.array([1, 1, 3])  # an error's three sizes, beside its RMS
_CURVE_COMPANION_SHARE = 0.4  # of the worst oddness: the bad curve's neighbour may look the worst
# A spike spoils the others' errors at its point, and so may not stand out until it is taken away.
_LEAST_SPIKE = 2  # of the std of y
_SPIKE_TIMES_THE_REST = 3


def find_leads(fit: Fit) -> Array:
    """Mask the rows that are worth a trial."""
    training = fit.training
    is_lead = np.zeros(training.n_runs, dtype=bool)
    if training.n_runs >= _LEAST_RUNS and training.varies:
        is_lead = _wild_runs(fit)
        if not is_lead.any():
            is_lead = _without_whole_clusters(_worst_left_out(fit), training)
    is_lead[training.run_of_row[list(fit.runs.added_rows)]] = False  # they have no row number
    return is_lead[training.run_of_row]


def _without_whole_clusters(is_lead: Array, training: Training) -> Array:
    """Clear the clusters in which every run is a lead: those runs bear each other out."""
    validation = Validation.of(training)
    if validation.kind != "clustered":
        return is_lead
    sizes = np.bincount(validation.units)
    is_whole = (np.bincount(validation.units, weights=is_lead) == sizes) & (sizes > 1)
    return is_lead & ~is_whole[validation.units]


def _wild_runs(fit: Fit) -> Array:
    """Mask the runs with a value far outside the bulk of the others."""
    W = fit.training.W
    median = medians(W)
    deviations = np.abs(W - median)
    spread = np.nan_to_num(medians(deviations))
    if has_curves(fit.runs):  # a front may reach a quiet point in one run alone
        spread = spread.max() + (np.nanmax(median) - np.nanmin(median)) / 2
        # A narrow peak that moves leaves every point quiet in most runs.
        spread = max(spread, np.median(np.nan_to_num(deviations).max(axis=1)))
    limit = np.where(spread > 0, _WILD_DEVIATIONS * spread, np.inf)
    return np.any(deviations > limit, axis=1)


def _sizes_and_scores(left_out: LeftOut, training: Training) -> tuple[Array, Array]:
    """Return the left-out errors' sizes, beside the std of y and beside their own stds."""
    errors, variances = left_out
    if training.runs.target.is_curve:  # the points share their units
        scale = training.standardisation.scale * training.is_modelled
        weights = scale / np.sqrt(np.mean(scale**2))
        errors, variances = errors * weights, variances * weights**2
    sizes = sizes_of(errors, training.runs)
    return sizes, sizes / (sizes_of(np.sqrt(variances), training.runs) + TINY)


def _odd_numbers(sizes: Array, scores: Array) -> Array:
    """Mask the (runs, columns) errors that are large, both in size and beside their stds."""
    n_runs = len(sizes)

    # A run inflates sigma², and so its own std.
    expected = LEAST_STDS / np.sqrt(1 + LEAST_STDS**2 / n_runs)
    least_score = _SHARE_OF_EXPECTED_SCORE * expected
    if n_runs < LEAST_STDS**2:  # and among few, it bends theta too
        least_score = np.where(sizes > LARGE_ERROR, _LARGE_ERROR_SCORE, least_score)
    is_odd = (scores > least_score) & (sizes > _LEAST_ERROR)
    if is_odd.any():
        return is_odd
    # A bad run can also buy itself a wide std, by a warp or varying noise.
    gross_size = np.maximum(least_score, _GROSS_SCORE) * np.sqrt(np.mean(sizes**2, axis=0))
    return sizes > np.maximum(gross_size, _GROSS_ERROR)


def _worst_numbers(sizes: Array, scores: Array) -> Array:
    """Mask the (runs, columns) errors that are the worst of the odd ones."""
    is_odd = _odd_numbers(sizes, scores)
    worst_sizes = np.where(is_odd, sizes, 0.0).max(axis=0)
    share = _COMPANION_SHARE
    if len(sizes) >= _UNBENT_RUNS:  # a second bad run that stayed behind would shield the first
        share = 1 / TIMES_THE_NEXT_WORST
    is_worst = is_odd & (sizes >= share * worst_sizes)
    if is_odd.any():  # it may spoil a neighbour's error more than its own
        is_worst.flat[np.where(is_odd, scores, 0.0).argmax()] = True
    return is_worst


def _worst_curves(sizes: Array, scores: Array) -> Array:
    """Do the same for the three sizes of curves."""
    oddness = sizes * np.maximum(scores, _LEAST_CURVE_SCORE)
    n_odd = max(_LEAST_ODD_CURVES, int(_ODD_SHARE * len(sizes)))
    ordinary = np.sort(oddness, axis=0)[-1 - n_odd]
    is_odd = np.zeros(sizes.shape, dtype=bool)
    for times, least_size in (_ODD_AND_LARGE, _VERY_ODD_AND_SMALL):
        is_odd |= (oddness > times * ordinary) & (sizes > least_size * _USUAL_SIZES)
    is_near_worst = oddness > np.maximum(_CURVE_COMPANION_SHARE * oddness.max(axis=0), ordinary)
    return is_near_worst & is_odd.any(axis=0)


def _worst_left_out(fit: Fit) -> Array:
    """Mask the runs whose left-out errors are the largest, both in size and beside their stds."""
    training = fit.training
    sizes, scores = _sizes_and_scores(fit.left_out, training)
    find_worst = _worst_curves if has_curves(training.runs) else _worst_numbers
    is_lead = find_worst(sizes, scores)
    worst_sizes = np.where(is_lead, sizes, 0.0).max(axis=0)
    is_worst = np.asarray(is_lead.any(axis=1))
    if has_curves(training.runs) and not is_worst.any():
        return _hidden_spike(fit, sizes[:, LARGEST], scores[:, LARGEST])
    times = _least_times_the_rest(training)
    if is_worst.any() and times > 0:
        is_worst &= np.any(worst_sizes > times * _worst_of_the_rest(fit, is_worst))
    return is_worst


def _least_times_the_rest(training: Training) -> float:
    """Return how much worse than the rest a lead must be before a trial; 0 if that is cheap."""
    if training.n_runs >= _UNBENT_RUNS:
        return TIMES_THE_NEXT_WORST
    if has_curves(training.runs):
        return _CURVE_TIMES_THE_REST
    return _TIMES_THE_REST if training.n_runs >= _DEAR_TRIAL_RUNS else 0.0


def _hidden_spike(fit: Fit, largest: Array, scores: Array) -> Array:
    """Mask the curve, if any, without which the largest errors of the others are far smaller."""
    worst = np.argmax(largest * scores)
    is_lead = (np.arange(len(largest)) == worst) & (largest > _LEAST_SPIKE)
    if is_lead.any():
        is_lead &= largest > _SPIKE_TIMES_THE_REST * _worst_of_the_rest(fit, is_lead)[LARGEST]
    return is_lead


def _worst_of_the_rest(fit: Fit, is_out: Array) -> Array:
    """Return the largest left-out errors once some runs are gone, with the parameters held."""
    if fit.is_local:  # it holds out its suspects together, and so has done this already
        return _sizes_and_scores(fit.left_out, fit.training)[0][~is_out].max(axis=0)
    rest = fit.training.on_runs(np.flatnonzero(~is_out))
    with threads_for(rest.n_runs):
        left_out = fit.ensemble.mapped(lambda member: member.conditioned(rest)).leave_one_out(rest)
    return _sizes_and_scores(left_out, rest)[0].max(axis=0)
