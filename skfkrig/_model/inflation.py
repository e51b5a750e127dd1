"""Step 4, inflate: the factor on the std that held-out errors call for, near and far.

Outputs that press on zero also get their least prediction here.
"""

from dataclasses import dataclass, replace
from math import sqrt
from typing import NamedTuple

import numpy as np

from .._core.curves.white_noise import split_errors, white_variance
from .._core.linalg import TINY, Array
from .._core.validation.inflation import (
    flattery_factor,
    inflation_curve,
    inflation_factor,
    optimism,
    pooled_inflation,
    winsorised,
)
from .._families.ensemble import Ensemble
from .._families.member import LeftOut
from .._inputs.prepared.target import CurveTarget, FieldTarget
from .._inputs.prepared.training import Training
from .._inputs.prepared.validation import Validation

_FLATTERY_OF_WEIGHTS = 1.1  # the held-out errors of numbers also chose among their models

# These factors trade the width of intervals against their coverage in such places.
_REMOTE_INPUT_FACTOR = 1.2  # for a row far out in the inputs, on top of at least `optimism`
_REMOTE_CURVE_FACTOR = 1.4  # the same where curves share a std that takes theta as known
_REMOTE_LOCAL_FACTOR = 2.0  # and for exact runs under the local solver: neighbours lie to one side
# A grid's exact lines repeat each other, so the fit rests on as few values as an input has levels.
_GRID_FACTOR = 1.7
_SHARE_OF_LEVEL_ERROR = 0.2  # the least std between levels, beside the worst left-out level's error
_UNTESTED_ERROR = 0.25  # of the std of y: stands for that error where a trend term needs the level
_N_TEST_POINTS = 32  # rows at which the model's std is set beside such a least one

# Where the scale of curves is held at its least value, their true spread is taken from the runs.
_LEAST_RUNS_FOR_SPREAD = 5  # fewer could agree by chance
_LEAST_SPREAD = 1e-6  # as a share of that value

# Runs pile up on zero at a point if this share of them lie below this share of the highest there.
# Stricter limits leave more negative counts; looser ones cut off lines that do cross zero.
_SHARE_OF_RUNS = 0.25
_NEAR_ZERO = 0.01
_FADED = 0.001  # so they do where all are below this share of the highest anywhere, as in a tail
_SHARE_OF_POINTS = 0.05
_CLEARLY_NEGATIVE = 1e-3  # a held-out prediction, in stds of the runs


@dataclass(frozen=True, eq=False)
class Inflation:
    """Each output's factor on the ensemble's std, and what it grows by away from the runs."""

    near: Array  # (outputs,) among the runs
    at_remote_inputs: Array  # (outputs,)
    at_remote_outputs: float = 1.0
    floor: float | Array | None = None  # the least prediction, of curves or of each number
    # Of curves with white noise: the factor on the members' noise variance at each point, and the
    # standardised variance that is added to it.
    noise_factor: Array | None = None
    white_noise: Array | None = None

    @classmethod
    def uniform(cls, factors: Array) -> "Inflation":
        """Return the inflation that is the same at every row."""
        return cls(factors, np.ones(len(factors)))

    def of_outputs(self, columns: Array) -> "Inflation":
        """Return that of some outputs."""
        return Inflation(self.near[columns], self.at_remote_inputs[columns], self.at_remote_outputs)


class _Factor(NamedTuple):
    """The factor on the std among the runs is the product of these."""

    level: float  # of the held-out errors, beside their stds
    optimism: float  # of those errors, whose runs also set the parameters
    shape: Array  # (outputs,) along a curve


def inflation_of(ensemble: Ensemble, n_parameters: float, inference: str) -> Inflation:
    """Return the factors on the std. Only the posterior is inflated."""
    training, target = ensemble.training, ensemble.training.runs.target
    if inference != "posterior" or not training.varies:
        return Inflation.uniform(np.ones(training.n_outputs))
    near, growth = np.ones((2, training.n_outputs))
    if groups := ensemble.output_groups():
        for group in groups:
            own = _near_and_growth(group.ensemble, group.training, group.n_parameters)
            near[group.columns], growth[group.columns] = own
    else:
        near[:], growth[:] = _near_and_growth(ensemble, training, n_parameters)
    floor = _floor(ensemble, training)
    if _is_inflated_by_level(groups[0].ensemble if groups else ensemble):
        return Inflation(near, growth, floor=floor)
    inflation = Inflation(near, growth, target.at_remote_outputs, floor)
    if isinstance(target, CurveTarget):
        return _under_white_noise(inflation, ensemble, target.t, n_parameters)
    return inflation


def _is_inflated_by_level(ensemble: Ensemble) -> bool:
    """Tell whether its levels have each been through this. Ends add doubt of their own."""
    return ensemble.levelled() is not None and ensemble.ending() is None


def _near_and_growth(
    ensemble: Ensemble, training: Training, n_parameters: float
) -> tuple[Array, float]:
    """Return each output's factor among the runs, and its growth at remote inputs."""
    if _is_inflated_by_level(ensemble):
        return np.ones(training.n_outputs), 1.0
    validation = Validation.of(training)
    held_out = ensemble.held_out(validation.folds)
    factor = _from_errors(ensemble, training, held_out, n_parameters)
    if validation.is_structured or validation.leaves_out_levels:
        factor = _between_lines(ensemble, training, factor)
    # Small errors among the runs are no reason to shrink the std far from them.
    near = factor.level * factor.optimism
    if training.runs.t is None and not validation.is_structured:  # then `near` has no allowance
        least_far = optimism(n_parameters, len(np.unique(validation.settings)))
    else:
        least_far = factor.optimism
    growth = _remote_factor(ensemble, training) * max(least_far / near, 1.0)
    return near * factor.shape, growth


def _from_errors(
    ensemble: Ensemble, training: Training, held_out: LeftOut, n_parameters: float
) -> _Factor:
    """Return the factor that the held-out errors call for."""
    validation, target = Validation.of(training), training.runs.target
    n_tested = len(np.unique(validation.units[validation.folds.tested]))
    n_settings = len(np.unique(validation.settings))
    allowance = optimism(n_parameters, n_settings)
    if isinstance(target, CurveTarget):
        return _along_t(ensemble, held_out, target.t, n_tested, allowance)

    errors = training.where_observed(held_out.errors, validation.folds.tested)
    errors, variances = errors[:, training.is_modelled], held_out.variances[:, training.is_modelled]
    flat = np.ones(training.n_outputs)
    if isinstance(target, FieldTarget):  # its members' variances follow the errors cell by cell
        return _Factor(pooled_inflation(errors, variances, n_tested), allowance, flat)

    # Of the errors' variance, only the model's own share is flattered, or can earn a smaller std.
    own_share = max(1 - _mean_noise(ensemble, training) / _mean(variances), 0.0)
    if validation.kind != "sweeps":  # whose std comes from the interactions that they cannot see
        flattery = flattery_factor(n_parameters, n_settings) ** own_share
        errors = errors * _FLATTERY_OF_WEIGHTS * flattery
    if not validation.is_structured:  # between lines, the held-out errors are not the whole measure
        allowance = 1.0
    level = inflation_factor(errors, variances, n_tested)
    if ensemble.jumps():  # small errors elsewhere cannot lessen the doubt beside a jump
        level = max(level, 1.0)
    return _Factor(level**own_share if level < 1 else level, allowance**own_share, flat)


def _along_t(
    ensemble: Ensemble, held_out: LeftOut, t: Array, n_tested: int, allowance: float
) -> _Factor:
    """Return the factor for curves, whose shape follows the errors from point to point."""
    training = ensemble.training
    # Only the separable model's variance follows the scale, even where that is at its least.
    spread = np.ones(len(t)) if ensemble.is_mixed else _spread_over_scale(training)
    errors = held_out.errors / spread
    variances = winsorised(errors, held_out.variances, spread * training.standardisation.scale)
    if ensemble.ending() is None:
        shape, level = inflation_curve(errors, variances, t, n_tested)
    else:  # these have their shape from a template, and nothing may change after a curve's end
        shape, level = np.ones(len(t)), pooled_inflation(errors, variances, n_tested)
    # A moving feature is rare at any one point, so the errors there say little of it. Aligned
    # members are inflated on their template, and that is not to be undone.
    aligned = ensemble.aligned_share()
    if aligned > 0:
        return _Factor(1.0, allowance ** (1 - aligned), np.maximum(level * shape, aligned))
    return _Factor(level, allowance, shape * spread)


def _spread_over_scale(training: Training) -> Array:
    """Return the curves' spread over their scale: 1, but less where the scale is at its least."""
    W, scale = training.W, training.standardisation.scale
    n_seen = np.sum(~np.isnan(W), axis=0)
    is_least = (scale == scale.min()) & (n_seen >= _LEAST_RUNS_FOR_SPREAD)
    ratio = np.ones(len(scale))
    ratio[is_least] = np.nanstd(W[:, is_least], axis=0) / scale[is_least]
    return np.clip(ratio, _LEAST_SPREAD, 1)


def _between_lines(ensemble: Ensemble, training: Training, factor: _Factor) -> _Factor:
    """Return the factor for levels or sweeps, whose runs say little of the space between."""
    level, allowance, shape = factor
    target = training.runs.target
    if Validation.of(training).kind == "sweeps":
        level = max(level, 1.0)
        if target.at_remote_outputs > 1:  # that growth does the allowance's job
            allowance = 1.0
        least_std = target.unseen_interactions(training.encoder.layout.n_inputs)
    else:
        if Validation.of(training).kind == "grid" and _mean_noise(ensemble, training) == 0:
            level = _GRID_FACTOR * max(level, 1.0)
        least_std = _least_std_between_levels(ensemble, training)
    level = max(level, least_std / _typical_std(ensemble, training, allowance * shape))
    return _Factor(level, allowance, shape)


def _least_std_between_levels(ensemble: Ensemble, training: Training) -> float:
    """Return the standardised std that a few levels leave, whatever the model says."""
    validation = Validation.of(training)
    if not validation.leaves_out_levels:
        return 0.0
    held_out = ensemble.held_out(validation.strictest)
    ends = np.cumsum([len(fold.tested) for fold in validation.strictest.each()])
    by_level = np.split(held_out.errors[:, training.is_modelled] ** 2, ends[:-1])
    worst = max(_UNTESTED_ERROR**2 if np.isnan(each).all() else _mean(each) for each in by_level)
    return _SHARE_OF_LEVEL_ERROR * sqrt(max(worst - _mean_noise(ensemble, training), 0.0))


def _typical_std(ensemble: Ensemble, training: Training, factors: Array) -> float:
    """Return the root mean variance over the runs' ranges, under each output's factor."""
    variances = ensemble.moments(training.inputs.test_points(_N_TEST_POINTS)).variance * factors**2
    return sqrt(_mean(variances[:, training.is_modelled]))


def _remote_factor(ensemble: Ensemble, training: Training) -> float:
    if training.runs.t is not None:
        return _REMOTE_CURVE_FACTOR
    is_exact = training.noise is None and ensemble.describe().parameters.nugget == 0
    if is_exact and ensemble.n_dense_runs() == 0:
        return _REMOTE_LOCAL_FACTOR
    return _REMOTE_INPUT_FACTOR


def _under_white_noise(
    inflation: Inflation, ensemble: Ensemble, t: Array, n_parameters: float
) -> Inflation:
    """Return the inflation of curves with any white noise moved out of the model's own std.

    A member's noise is correlated along t, and follows the curves' spread. So it takes most of
    any white noise for its own error.
    """
    training = ensemble.training
    noise = np.atleast_2d(ensemble.noise(training.inputs).variance)
    if not noise.any() and ensemble.describe().parameters.nugget == 0:  # exact curves
        return inflation
    points = np.argsort(t)
    points = points[training.is_modelled[points]]
    validation, units = Validation.of(training), training.standardisation
    held_out, scale = ensemble.held_out(validation.folds), units.scale[points]
    errors = held_out.errors[:, points] * scale
    white = white_variance((training.W - units.centre)[:, points], errors)
    if white == 0:
        return inflation

    variances = held_out.variances[:, points] * scale**2
    split = split_errors(errors, variances, (noise * units.scale**2)[:, points], white)
    near = inflation.near.copy()
    if not validation.is_structured:  # between lines, the held-out errors are not the measure
        allowance = optimism(n_parameters, len(np.unique(validation.settings)))
        near[points] = np.minimum(near[points], allowance * np.sqrt(split.own_factor))
    noise_factor, white_noise = np.ones(len(near)), np.zeros(len(near))
    noise_factor[points], white_noise[points] = split.noise_factor, split.white / scale**2
    return replace(inflation, near=near, noise_factor=noise_factor, white_noise=white_noise)


def _floor(ensemble: Ensemble, training: Training) -> float | Array | None:
    """Return the least prediction to make, or None.

    It is 0, or for outputs that are all above that, half of their least value.
    """
    if training.runs.t is None:
        return _floor_of_numbers(training)
    return _floor_of_curves(ensemble, training) if training.transform.kind is None else None


def _floor_of_numbers(training: Training) -> Array | None:
    """Return a floor for each output that is never negative and spans decades, unless bounded."""
    W = training.W
    least, highest = np.fmin.reduce(W), np.fmax.reduce(W)
    n_small = np.sum(sqrt(_NEAR_ZERO) * highest > W, axis=0)
    is_mostly_small = 2 * n_small >= np.sum(~np.isnan(W), axis=0)
    spans_decades = (least >= 0) & (least < _NEAR_ZERO * highest) & is_mostly_small
    has_floor = spans_decades & training.transform.leaves_open_below(training.n_outputs)
    return np.where(has_floor, least / 2, -np.inf) if has_floor.any() else None


def _floor_of_curves(ensemble: Ensemble, training: Training) -> float | None:
    W, least = training.W, float(np.nanmin(training.runs.Y))
    if least < 0:
        return None
    highest = np.fmax.reduce(W)
    n_near = np.sum(_NEAR_ZERO * highest > W, axis=0)
    is_piled = n_near >= np.maximum(_SHARE_OF_RUNS * np.sum(~np.isnan(W), axis=0), 2)
    is_piled |= highest < _FADED * np.nanmax(highest)
    presses_on_zero = is_piled[training.is_modelled].mean() >= _SHARE_OF_POINTS

    folds = Validation.of(training).folds
    errors = ensemble.held_out(folds).errors
    predicted = W[folds.tested] / training.standardisation.scale - errors
    if presses_on_zero or np.any(predicted < -_CLEARLY_NEGATIVE):
        return float(np.nanmin(W)) / 2
    return None


def _mean(values: Array) -> float:
    """Return the mean of the values that are not NaN, kept above zero."""
    return float(np.nansum(values) / max(np.sum(~np.isnan(values)), 1)) + TINY


def _mean_noise(ensemble: Ensemble, training: Training) -> float:
    """Return the variance of a run's own deviation, averaged over the runs and the outputs."""
    of_a_reading = np.atleast_2d(ensemble.noise(training.inputs).variance).mean(axis=1)
    return float(np.mean(of_a_reading / training.counts))
