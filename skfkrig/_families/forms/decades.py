"""Curves that span decades: a model of their logs, helped at the large values by another.

An average with fixed weights would swamp the small decades with the errors of the large ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.linalg import TINY, Array
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.standardisation import interpolate
from ..._inputs.prepared.training import Training
from ..changed_outputs import is_on_grid, units_at
from ..ensemble import Ensemble
from ..member import GRADIENT_STEP, Description, Forms, LeftOut, Member, Moments, after_step
from ..transformed import TransformedMember
from ..weighing import held_out_errors, rms_by_output

# The model of the large values has half its weight at so many times its own error. More keeps the
# small values' relative error lower, and leaves more of the middle ones to the log.
_ERRORS_AT_HALF_WEIGHT = 10  # [saved format]


@dataclass(frozen=True, eq=False)
class DecadesMember(TransformedMember):
    """An average of two models, with weights that follow the size of each predicted value.

    The correlations and the noise of `small` serve for both.
    """

    training: Training
    small: Member  # of the logs
    large: Ensemble
    weight: float  # of `large`, at the largest values
    errors: Array  # (points,) its held-out RMSE, in the units of W

    @property
    def inner(self) -> Member:
        return self.small

    def _shares(self, small_mean: Array, query: Query) -> Array:
        """Return the (rows, points) weight of `large`."""
        training, errors = self.training, self.errors
        if query.t is not None and training.runs.t is not None and not is_on_grid(training, query):
            errors = interpolate(query.t, training.runs.t, errors, training.is_modelled)
        units = units_at(training, query)
        sizes = np.abs(small_mean * units.scale + units.centre)
        return (
            self.weight * (sizes / (np.hypot(sizes, _ERRORS_AT_HALF_WEIGHT * errors) + TINY)) ** 2
        )

    def _mixed(self, small: Moments, large: Moments, query: Query) -> Moments:
        shares, gaps = self._shares(small.mean, query), large.mean - small.mean
        # The variances too are mixed so that those of the large values spare the small.
        variance = (1 - shares) * small.variance + shares**2 * large.variance
        variance += shares * (1 - shares) * np.minimum(large.variance, small.variance)
        return Moments(small.mean + shares * gaps, variance)

    def inverse(self, inner_mean: Array, query: Query) -> Array:
        return inner_mean + self._shares(inner_mean, query) * (self.large.mean(query) - inner_mean)

    def slope(self, inner_mean: Array, query: Query) -> Array:
        return np.ones((1, 1))  # both models follow a change in the output

    def carried_back(self, inner: Moments, query: Query) -> Moments:
        return self._mixed(inner, self.large.moments(query), query)

    def gradient(self, query: Query) -> Array:
        return query.differentiate(self.mean, GRADIENT_STEP)  # the shares move too

    def held_out(self, folds: Folds) -> LeftOut:
        small, large = self.small.held_out_moments(folds), self.large.held_out_moments(folds)
        mean, variances = self._mixed(small, large, self.training.inputs)
        return LeftOut(self.training.standardised[folds.tested] - mean, variances)

    def conditioned(self, training: Training) -> "DecadesMember":
        large = self.large.conditioned(training)
        errors = self.errors
        if training.n_outputs != len(errors):  # more points of the same runs
            errors = rms_by_output(held_out_errors(large, Folds.each_alone(training.n_runs)))
        small = self.small.conditioned(training)
        return replace(self, training=training, small=small, large=large, errors=errors)

    def describe(self) -> Description:
        return replace(self.large.describe(), curve_warp=self.small.describe().curve_warp)

    def forms(self) -> Forms:
        """Return the weights at the largest values."""
        small = {
            (*steps, f"but {weight:.0%} for small values"): (1 - self.weight) * weight
            for steps, weight in self.small.forms().items()
        }
        return small | after_step("for large values only", self.large.forms(), self.weight)
