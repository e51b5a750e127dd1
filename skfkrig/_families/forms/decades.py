"""Curves that span decades: a model of their logs, helped at the large values by another.

An average with fixed weights would swamp the small decades with the errors of the large ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.linalg import Array
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.standardisation import interpolate
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble
from ..member import Description, Forms, LeftOut, Member, Moments, after_step
from ..recoding import is_on_grid, units_at

# The model of the large values has half its weight at so many times its own error. More keeps the
# small values' relative error lower, and leaves more of the middle ones to the log.
_ERRORS_AT_HALF_WEIGHT = 10


@dataclass(frozen=True, eq=False)
class DecadesMember(Member):
    """An average of two models, with weights that follow the size of each predicted value."""

    training: Training
    small: Member  # of the logs
    large: Ensemble
    weight: float  # of `large`, at the largest values
    errors: Array  # (points,) its held-out RMSE, in the units of W

    def _shares(self, small_mean: Array, query: Query) -> Array:
        """Return the (rows, points) weight of `large`."""
        training, errors = self.training, self.errors
        if query.t is not None and training.runs.t is not None and not is_on_grid(training, query):
            errors = interpolate(query.t, training.runs.t, errors, training.is_modelled)
        units = units_at(training, query)
        sizes = np.abs(small_mean * units.scale + units.centre)
        return self.weight * np.sin(np.arctan2(sizes, _ERRORS_AT_HALF_WEIGHT * errors)) ** 2

    def _mixed(self, small: Moments, large: Moments, query: Query) -> Moments:
        shares, gaps = self._shares(small.mean, query), large.mean - small.mean
        # The variances too are mixed so that those of the large values spare the small.
        variance = (1 - shares) * small.variance + shares**2 * large.variance
        variance += shares * (1 - shares) * np.minimum(large.variance, small.variance)
        return Moments(small.mean + shares * gaps, variance)

    def mean(self, query: Query) -> Array:
        small = self.small.mean(query)
        return small + self._shares(small, query) * (self.large.mean(query) - small)

    def moments(self, query: Query) -> Moments:
        return self._mixed(self.small.moments(query), self.large.moments(query), query)

    def _std_ratios(self, query: Query) -> Array:
        """Return the std over that of `small`, whose correlations serve for both."""
        small = self.small.moments(query)
        variance = self._mixed(small, self.large.moments(query), query).variance
        is_known = small.variance > 0
        return np.sqrt(
            np.divide(variance, small.variance, out=is_known.astype(float), where=is_known)
        )

    def covariance(self, query: Query) -> Array:
        ratios = self._std_ratios(query)
        return self.small.covariance(query) * ratios[:, :, None] * ratios[:, None]

    def draw(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        return self.small.draw(query, count, rng) * self._std_ratios(query)[..., None]

    def leave_one_out(self) -> LeftOut:
        return self.held_out(self.training, Folds.each_alone(self.training.n_runs))

    def held_out(self, training: Training, folds: Folds) -> LeftOut:
        observed = self.training.standardised[folds.tested]
        held = (model.held_out(self.training, folds) for model in (self.small, self.large))
        small, large = (Moments(observed - errors, variances) for errors, variances in held)
        mean, variances = self._mixed(small, large, self.training.inputs)
        return LeftOut(observed - mean, variances)

    def log_likelihood(self) -> float:
        return self.small.log_likelihood()

    def conditioned(self, training: Training) -> "DecadesMember":
        large = self.large.mapped(lambda member: member.conditioned(training))
        errors = self.errors
        if training.n_outputs != len(errors):  # more points of the same runs
            errors = rms_by_point(large, training, Folds.each_alone(training.n_runs))
        small = self.small.conditioned(training)
        return replace(self, training=training, small=small, large=large, errors=errors)

    def describe(self) -> Description:
        return self.large.reported.describe()

    def forms(self) -> Forms:
        """Return the weights at the largest values."""
        small = {
            (*steps, f"but {weight:.0%} for small values"): (1 - self.weight) * weight
            for steps, weight in self.small.forms().items()
        }
        return small | after_step("for large values only", self.large.forms(), self.weight)

    def noise(self, query: Query) -> Noise:
        return self.small.noise(query)


def rms_by_point(model: Ensemble, training: Training, folds: Folds) -> Array:
    """Return a model's held-out RMSE at each point, in the units of W; 0 where it has none."""
    errors = model.held_out(training, folds).errors
    n_seen = np.maximum(np.sum(~np.isnan(errors), axis=0), 1)
    return np.sqrt(np.nansum(errors**2, axis=0) / n_seen) * training.standardisation.scale
