"""The gaps in the training curves, filled from all the observed cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._core.linalg import Array, threads_for
from ..._core.validation.inflation import covering_factor, optimism
from ..._families.changed_outputs import own_query
from ..._families.curves.curve_member import NoSolverError
from ..._families.member import Moments
from ..._inputs.prepared.training import Training
from ..fit import Fit
from ..left_out import by_given_row, set_aside_predictions
from ..scaling import OutputScaling

_N_TRIALS = 3  # each hides cells in a third of the runs, and costs a factorisation [saved format]


def _mean_and_std(fit: Fit) -> tuple[Array, Array]:
    """Return every cell of the user's rows given the observed ones, before the std is checked."""
    scaling, rows = OutputScaling.of(fit), fit.training.run_of_row
    with threads_for(fit.training.n_runs):
        mean, variance = fit.ensemble.moments(own_query(fit.training))
    variance = scaling.transformed_variance(variance) + scaling.white_noise * scaling.scale**2
    transformed = Moments(scaling.transformed_mean(mean), variance)
    return scaling.user_values(transformed.mean)[rows], scaling.user_std(transformed)[rows]


def filled_curves(fit: Fit) -> Array:
    """Return the user's curves with each gap at its prediction, as are curves set aside."""
    scaling, Y = OutputScaling.of(fit), fit.runs.Y
    with threads_for(fit.training.n_runs):
        mean = fit.ensemble.mean(own_query(fit.training))
    predicted = scaling.user_values(scaling.transformed_mean(mean))[fit.training.run_of_row]
    filled = np.where(np.isnan(Y), predicted, Y)
    return by_given_row(fit, filled, lambda: set_aside_predictions(fit)[0])


def filled_std(fit: Fit) -> Array:
    """Return the std of the filled cells, and 0 for the observed ones."""
    std = _mean_and_std(fit)[1] * _filling_factor(fit)
    std = np.where(np.isnan(fit.runs.Y), std, 0.0)
    return by_given_row(fit, std, lambda: set_aside_predictions(fit)[1])


def _filling_factor(fit: Fit) -> float:
    """Return the factor on the std that cells hidden on purpose call for; at least 1.

    Leaving whole runs out does not test the memory along t, on which filling relies.
    """
    Y, is_inside = fit.runs.Y, _before_the_ends(fit)
    if fit.inference != "posterior" or not np.isnan(Y[is_inside]).any():
        return 1.0
    sizes: list[float] = []
    for hidden in _cells_to_hide(Y, is_inside):
        runs = replace(fit.runs, Y=np.where(hidden, np.nan, Y))
        training = fit.training.with_runs(runs, is_part=True)
        try:
            mean, std = _mean_and_std(_conditioned(fit, training))
        except NoSolverError:  # the extra gaps were too many
            continue
        tested = hidden & (std > 0)
        sizes.extend(np.abs(mean - Y)[tested] / std[tested])
    if not sizes:
        return 1.0
    observed = covering_factor(np.array(sizes))
    return max(observed * optimism(fit.n_parameters, len(Y)), 1.0)


def _before_the_ends(fit: Fit) -> Array:
    """Mask the cells before each row's last, if that marks an event; otherwise all of them."""
    Y, ending = fit.runs.Y, fit.ensemble.ending()
    if ending is None or fit.runs.t is None:
        return np.ones(Y.shape, dtype=bool)
    elapsed = ending.start.elapsed(fit.runs.t)
    return elapsed < np.where(np.isnan(Y), -np.inf, elapsed).max(axis=1, keepdims=True)


def _conditioned(fit: Fit, training: Training) -> Fit:
    ensemble = fit.ensemble.conditioned(training)
    return replace(fit, training=training, ensemble=ensemble)


def _cells_to_hide(Y: Array, is_inside: Array) -> Iterator[Array]:
    """Yield masks of observed cells, in the shape of other runs' gaps. Both lie inside a mask."""
    gaps = np.isnan(Y)
    lent = gaps & is_inside
    rng = np.random.default_rng(0)
    by_level = np.argsort(np.nanmean(Y, axis=1))  # so that the order of the rows has no say
    donors = by_level[lent[by_level].any(1)]
    for trial in range(_N_TRIALS):
        rows = by_level[trial::_N_TRIALS]
        hidden = np.zeros_like(gaps)
        hidden[rows] = lent[rng.choice(donors, len(rows))] & ~gaps[rows] & is_inside[rows]
        # Every run and every point keeps something.
        hidden[(hidden | gaps).all(1)] = False
        hidden[:, (hidden | gaps).all(0)] = False
        if hidden.any():
            yield hidden
