"""The chance that one setting meets a specification, however near to 0 or 1."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._core.linalg import Array
from ..._core.normal import STD_FLOOR
from ..._inputs.printing import Column, Printout, Section, Tabular, spelled_probability
from .._forecast import CERTAIN_Z, Forecast
from .._search import RowLoss
from .rare import RARE, STDS_OF_REACH, error_from_emulator, near_event
from .specification import MIN_DRAWS, Specification

# Draws of the output at each value of the noise factors. They share one prediction, so more are
# cheaper, but leave fewer values of the noise factors.
_DRAWS_PER_NOISE_VALUE = 8
MIN_SAMPLES = MIN_DRAWS * _DRAWS_PER_NOISE_VALUE
_LEAST_RARE_ROWS = 256
_LEAST_SPREAD = 1e-3  # of the largest point's: one that hardly varies must not lead the draws


@dataclass(frozen=True, eq=False, repr=False)
class Conformance(Tabular):
    """The probability that an output lies within its limits.

    Attributes
    ----------
    probability : float or ndarray of shape (n_settings,)
        At all points at once.
    error : float or ndarray of shape (n_settings,)
        Its standard error: that of the sampling and, if there are noise factors, the emulator's.
        Without them, the probability is itself a statement of the emulator's doubt.
    pointwise : ndarray of shape (n_points,) or (n_settings, n_points)
        At each point. A run that ends before a point does not break its limits.
    """

    probability: Any
    error: Any
    pointwise: Array

    def _columns(self) -> list[Column]:
        return [("probability", np.ravel(self.probability)), ("error", np.ravel(self.error))]

    def _printout(self) -> Printout:
        columns = [
            ("probability", [spelled_probability(each) for each in np.ravel(self.probability)]),
            ("error", np.ravel(self.error)),
        ]
        return Printout("Conformance: the probability of meeting the limits", [Section.of(columns)])


def conformance_of(
    specification: Specification, setting: list[Array], n_samples: int, rng: np.random.Generator
) -> Conformance:
    """Return the conformance of one setting, given as physical columns of one row."""
    n_noise_values = max(n_samples // _DRAWS_PER_NOISE_VALUE, MIN_DRAWS)
    noise_values, uniforms = specification.draws(n_noise_values, n_samples, rng)
    columns = specification.with_noise_values(setting, noise_values)
    found = _by_weights(specification, columns, uniforms, np.ones(len(noise_values)), rng)
    if not specification.noise_inputs or RARE <= found.probability <= 1 - RARE:
        return found

    # Most draws are then wasted, so lead them to whichever outcome is rare.
    failure_is_rare = found.probability > 0.5
    margin = _margin(specification, setting, columns, failure_is_rare)
    count = n_samples if len(specification.limited_points) <= 1 else n_noise_values
    sample = near_event(margin, len(specification.noise_inputs), max(count, _LEAST_RARE_ROWS), rng)
    _, uniforms = specification.draws(len(sample.weights), n_samples, rng)
    columns = specification.with_noise_values(setting, specification.spread(sample.uniforms))
    rare = _by_weights(specification, columns, uniforms, sample.weights, rng, failure_is_rare)
    # A point whose own outcome is not rare is better served by the first draws.
    rarity = 1 - found.pointwise if failure_is_rare else found.pointwise
    is_served = (rarity < RARE) & (failure_is_rare or specification.has_one_limit)
    return replace(rare, pointwise=np.where(is_served, rare.pointwise, found.pointwise)[()])


def _margin(
    specification: Specification, setting: list[Array], columns: list[Array], of_failure: bool
) -> RowLoss:
    """Return how many spreads inside the rare outcome uniform noise values could reach."""
    points, emulator = specification.limited_points, specification.emulator.unclipped()
    typical = Forecast(emulator, columns, specification.include_noise)
    extremes = [(part.band[0].min(axis=0), part.band[1].max(axis=0)) for part in typical.parts()]
    spreads = np.ptp(np.vstack(extremes), axis=0)[points]
    spreads = np.maximum(spreads, _LEAST_SPREAD * spreads.max(initial=0)) + STD_FLOOR
    side = STDS_OF_REACH if of_failure else -STDS_OF_REACH

    def margin(uniforms: Array) -> Array:
        rows = specification.with_noise_values(setting, specification.spread(uniforms))
        forecast = Forecast(emulator, rows, specification.include_noise)
        low, high = (edge[:, points] for edge in forecast.band)
        middle, std = (high + low) / 2, (high - low) / 2
        worst = specification.worst_gap(
            specification.gaps(middle, side * std, spreads), forecast, side
        )
        return worst if of_failure else -worst

    return partial(emulator.by_blocks, margin)


def _by_weights(
    specification: Specification,
    columns: list[Array],
    uniforms: Array,
    weights: Array,
    rng: np.random.Generator,
    of_failure: bool = False,
) -> Conformance:
    """Return the conformance from weighted physical rows, by the mean of one outcome."""

    def chance(logs: Array) -> Array:
        return -np.expm1(logs) if of_failure else np.exp(logs)

    root = specification.correlation_root(columns)
    log_joint, pointwise = [], np.zeros(specification.emulator.n_outputs)
    for rows in specification.emulator.blocks(len(weights)):
        some = [column[rows] for column in columns]
        forecast = specification.forecast(some)
        pointwise += weights[rows] @ chance(specification.log_pointwise(forecast)) / len(weights)
        if specification.is_counted:
            log_joint.append(specification.log_counts(some, uniforms.shape[2], rng))
        else:
            log_joint.append(specification.log_weights(forecast, root, uniforms[:, rows]))
    joint = chance(np.vstack(log_joint))
    found = _from_weights(specification, weights[:, None] * joint, pointwise)
    error = found.error
    if specification.noise_inputs:
        z = ndtri(np.clip(joint.mean(axis=1), 0, 1)).clip(-CERTAIN_Z, CERTAIN_Z)
        error = np.hypot(
            error, error_from_emulator(z, _own_shares(specification, columns), weights)
        )
    probability = min(found.probability, 1.0)
    if of_failure:  # rare failures at later points can escape the draws, but not this bound
        failure = max(probability, float(np.nanmax(found.pointwise)))
        return Conformance(1 - failure, float(error), 1 - found.pointwise)
    if specification.is_counted:  # and so can they escape a count
        probability = min(probability, float(pointwise.min()))
        if not specification.noise_inputs:
            error = max(error, 1 / joint.size)
    return Conformance(probability, float(error), found.pointwise)


def _own_shares(specification: Specification, columns: list[Array]) -> Array:
    """Return the emulator's share of each row's variance. The rest is a run's own noise."""
    if not specification.include_noise or len(specification.limited_points) == 0:
        return np.ones(len(columns[0]))
    emulator, points = specification.emulator.unclipped(), specification.limited_points

    def squared_widths(forecast: Forecast) -> Array:
        low, high = forecast.band
        return np.sum((high - low)[:, points] ** 2, axis=1)

    own = Forecast(emulator, columns, include_noise=False).reduced(squared_widths)
    whole = Forecast(emulator, columns, include_noise=True).reduced(squared_widths)
    return np.minimum(own / (whole + STD_FLOOR**2), 1)


def _from_weights(specification: Specification, weights: Array, pointwise: Array) -> Conformance:
    """Return the conformance, given (rows, draws) weights whose mean is its probability."""
    # Draws that share a value of the noise factors are not independent, but their means are.
    estimates = weights.mean(axis=1) if specification.noise_inputs else weights[0]
    error = estimates.std() / np.sqrt(max(len(estimates) - 1, 1))
    return Conformance(
        probability=float(weights.mean()),
        error=float(error),
        pointwise=specification.emulator.outputs.shaped(pointwise),
    )
