"""The likelihood of measured curves that end at an event: p(ends) p(curves | ends).

The log durations are jointly normal, and each is known to lie in a bracket. The curves are read on
a time that is stretched to the durations which those brackets leave. So the emulator's error in an
end counts once, and not again at each point of a steep fall before it.

With a discrepancy, the durations have one of their own. Its size comes after those of the curves'.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._core.linalg import Array, squares
from ..._core.low_rank import LowRankNormal
from ..._core.normal import log_between, moments_between
from ..._estimators.base.ended_readout import EndedReadout, Ends
from .likelihood import (
    DISCREPANCY_LENGTHS,
    DRAWS_PER_SETTING,
    INDEPENDENT_SHARE,
    N_CORRELATION_SETTINGS,
    MeasurementLikelihood,
    Misfit,
    matern_correlation,
)
from .measured_ends import MeasuredEnds

_LEAST_LOG_STD = 1e-6  # of a duration: even a run's own end needs a density
_NODE = np.sqrt(3)  # in stds: the outer nodes of Gauss-Hermite's rule, and the ends of a uniform


class Durations(NamedTuple):
    """The (rows, conditions) log durations, before and after their brackets are known."""

    expected: Array
    expected_covariance: Array  # (rows, conditions, conditions)
    mean: Array
    covariance: Array
    log_probability: Array  # (rows,) of the brackets

    @classmethod
    def within(cls, brackets: MeasuredEnds, expected: Array, covariance: Array) -> "Durations":
        """Take in one bracket at a time, and match a normal's moments after each."""
        mean, left = expected.copy(), covariance.copy()
        log_probability = np.zeros(len(mean))
        # Those with two limits go first, since they leave the durations nearest to normal.
        for index in np.argsort(np.isinf(brackets.high), kind="stable"):
            std = np.sqrt(left[:, index, index])
            low, high = ((limit[index] - mean[:, index]) / std for limit in brackets)
            log_probability += log_between(low, high)
            shift, kept = moments_between(low, high)
            loadings = left[:, index] / std[:, None]
            mean += loadings * shift[:, None]
            left -= (1 - kept[:, None, None]) * loadings[:, :, None] * loadings[:, None]
        return cls(expected, covariance, np.clip(mean, *brackets), left, log_probability)

    @property
    def root(self) -> Array:
        """A (rows, conditions, conditions) root of the covariance that the brackets leave."""
        return np.linalg.cholesky(self.covariance + _LEAST_LOG_STD**2 * np.eye(self.mean.shape[1]))

    @property
    def squared_distance(self) -> Array:
        """The (rows,) squared Mahalanobis distance by which the brackets move the durations."""
        shift = (self.mean - self.expected)[..., None]
        return np.sum(shift * np.linalg.solve(self.expected_covariance, shift), axis=(1, 2))


@dataclass(frozen=True, eq=False)
class EndedLikelihood(MeasurementLikelihood):
    """The probability of the measured ends and of the curves up to them, given the parameters."""

    held_std: Array | None = None  # the emulator's at each value, once a pilot has found it

    def with_errors_at(self, rows: Array, rng: np.random.Generator) -> Self:
        """Hold the std as it is at these rows, as well as the correlation.

        On a stretched time its size and shape vary widely with the inputs. The many values of a
        curve would take that as evidence of the inputs, though it only tells where the runs lie.
        """
        _, std = self._moments(rows)
        held_std = np.sqrt(np.mean(std**2, axis=0))
        return replace(super().with_errors_at(rows, rng), held_std=held_std)

    @cached_property
    def _curves(self) -> EndedReadout:
        return EndedReadout(self.measurements.readout)

    @property
    def _brackets(self) -> MeasuredEnds:
        assert self.measurements.measured_ends is not None
        return self.measurements.measured_ends

    @property
    def n_discrepancies(self) -> int:
        return super().n_discrepancies + self.has_discrepancy

    @property
    def rank(self) -> int:
        return super().rank + len(self.measurements.observed)

    # The ends

    @cached_property
    def _error_correlation(self) -> Array:
        """That of the emulator's errors in the log durations, across the conditions."""
        rng, conditions = np.random.default_rng(0), self.measurements.conditions
        scores = []
        for row in self.prior.draws(N_CORRELATION_SETTINGS, rng):
            X = self.inputs(row[None], conditions)
            errors = self._curves.drawn_log_durations(X, DRAWS_PER_SETTING, rng).T
            scores.append(errors / (np.sqrt(squares(errors)) + _LEAST_LOG_STD))
        stacked = np.vstack(scores)
        correlation = (1 - INDEPENDENT_SHARE) * stacked.T @ stacked / len(scores)
        np.fill_diagonal(correlation, 1.0)
        return correlation

    @cached_property
    def _spread_of_durations(self) -> float:
        """The std of the log duration over the runs."""
        runs = self.emulator.final_inputs(self.emulator.run_settings)
        return float(self._curves.ends(runs).log_duration.std())

    def _discrepancy_variances(self, rows: Array) -> Array:
        """Return the (rows, 1) variance of the discrepancy in the log duration."""
        return (self.discrepancy_shares(rows)[:, -1:] * self._spread_of_durations) ** 2

    def _discrepancy_covariances(self, rows: Array, conditions: list[Array]) -> Array:
        """Return its (rows, some conditions, measured conditions) covariances."""
        settings, measured = map(self.settings, (conditions, self.measurements.conditions))
        correlations = [
            matern_correlation(settings, measured, np.array(length))
            for length, _ in DISCREPANCY_LENGTHS
        ]
        return self._discrepancy_variances(rows)[..., None] * np.mean(correlations, axis=0)

    def durations(self, rows: Array) -> Durations:
        """Return the log durations of the measured curves."""
        conditions = self.measurements.conditions
        ends = self._curves.ends(self.inputs(rows, conditions))
        std = ends.log_std.reshape(len(rows), -1) * self.error_factors(rows) + _LEAST_LOG_STD
        covariance = std[:, :, None] * self._error_correlation * std[:, None]
        if self.has_discrepancy:
            covariance += self._discrepancy_covariances(rows, conditions)
        return Durations.within(self._brackets, ends.log_duration.reshape(std.shape), covariance)

    def real_ends(self, rows: Array, conditions: list[Array]) -> Ends:
        """Return the real system's ends, for each row under each of some conditions in turn."""
        ends = self._curves.ends(self.inputs(rows, conditions))
        if not self.has_discrepancy:
            return ends

        # The curves tell of the durations too, and most where a record is cut.
        durations, (residuals, law) = self.durations(rows), self.misfit(rows)
        root, own = durations.root, slice(durations.mean.shape[1])
        shift = (durations.mean - durations.expected)[..., None]
        shift += root @ law.weights(residuals[..., None])[:, own]
        left = root @ np.linalg.inv(law.precision_of_weights)[:, own, own] @ root.swapaxes(1, 2)

        cross = self._discrepancy_covariances(rows, conditions).swapaxes(1, 2)
        weights = np.linalg.solve(durations.expected_covariance, cross)
        explained = np.sum(weights * (cross - left @ weights), axis=1)
        variance = np.maximum(self._discrepancy_variances(rows) - explained, 0)
        log_duration = ends.log_duration + np.sum(weights * shift, axis=1).ravel()
        return Ends(ends.start, log_duration, np.sqrt(ends.log_std**2 + variance.ravel()))

    # The curves, given the ends

    def _given(self, rows: Array, log_durations: Array) -> tuple[Array, Ends]:
        """Return the inputs of the measured curves, and ends that are exactly these."""
        ends = Ends(self._curves.start, log_durations.ravel(), np.zeros(log_durations.size))
        return self.inputs(rows, self.measurements.conditions), ends

    def _at_measured(self, curves: Array) -> Array:
        """Return the (rows * conditions, points) curves as (rows, values)."""
        is_measured = self.measurements.is_measured
        return curves.reshape(-1, *is_measured.shape)[:, is_measured]

    def _mean_given(self, rows: Array, log_durations: Array) -> Array:
        return self._at_measured(self._curves.mean(*self._given(rows, log_durations)))

    def _mean(self, rows: Array) -> Array:
        return self._mean_given(rows, self.durations(rows).mean)

    def _moments(self, rows: Array) -> tuple[Array, Array]:
        if self.held_std is not None:
            return self._mean(rows), np.tile(self.held_std, (len(rows), 1))
        mean, std = self._curves.moments(*self._given(rows, self.durations(rows).mean))
        return self._at_measured(mean), self._at_measured(std)

    def _drawn_errors(self, row: Array, count: int, rng: np.random.Generator) -> Array:
        given = self._given(row[None], self.durations(row[None]).mean)
        return self._curves.draws(*given, count, rng) - self._curves.mean(*given)

    def misfit(self, rows: Array) -> Misfit:
        """Return the residuals and their law, whose first factors are the doubt in the ends."""
        residuals, law = super().misfit(rows)
        durations = self.durations(rows)
        root = durations.root
        std = np.linalg.norm(root, axis=2)
        shorter, longer = (
            self._mean_given(rows, np.clip(durations.mean + z * std, *self._brackets))
            for z in (-_NODE, _NODE)
        )
        condition_of_value = np.nonzero(self.measurements.is_measured)[0]
        change = (longer - shorter) / (2 * _NODE)  # for each std
        factors = change[..., None] * (root / std[..., None])[:, condition_of_value]
        # What a straight line misses is this bend times z², whose mean square is 3.
        mean = self.measurements.values - residuals
        bend = (longer + shorter - 2 * mean) / (2 * _NODE**2)
        factors = np.concatenate([factors, law.factors], axis=2)
        return Misfit(residuals, LowRankNormal(law.variances + 3 * bend**2, factors))

    def __call__(self, rows: Array) -> Array:
        of_ends = [self.durations(rows[part]).log_probability for part in self.parts(len(rows))]
        return np.concatenate(of_ends) + super().__call__(rows)
