"""Where a curve's features lie, as a function of the inputs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.linalg import Array
from ..._core.validation.folds import Folds
from ..._core.validation.inflation import flattery_factor, inflation_factor, optimism
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..._inputs.prepared.validation import Validation
from ..changed_outputs import with_numbers
from ..member import Member, Moments
from ..numbers.candidates import StationaryFamily
from ..options import SearchOptions


@dataclass(frozen=True, eq=False)
class Placement:
    """Kriging of one number that describes a feature: its place, or the log of its width."""

    training: Training  # of the curves
    values: Array  # (runs,) NaN where a run does not show the feature
    kriging: Member
    inflation: float  # on the std, from the left-out errors
    variances: Array | None = None  # (runs,) with which the values are read, if those are known

    @classmethod
    def search(cls, training: Training, values: Array, options: SearchOptions) -> "Placement":
        """Fit the kriging. A place that is read off a grid has some noise, whatever the curves'."""
        own = _numbers(training, values)
        kriging, n_parameters = StationaryFamily(_for_a_feature(options)).best(own)
        return cls(training, values, kriging, _inflation(kriging, n_parameters))

    @classmethod
    def average(
        cls, training: Training, values: Array, variances: Array, options: SearchOptions
    ) -> "Placement":
        """Fit the default average of a few models, to values that are read with known variances."""
        own = _numbers(training, values, variances)
        (found,) = StationaryFamily(_for_a_feature(options)).propose(own).candidates
        flattery = flattery_factor(found.n_parameters, own.n_runs)
        inflation = _inflation(found.model, found.n_parameters, flattery)
        return cls(training, values, found.model, inflation, variances)

    @cached_property
    def _member(self) -> Member:
        return self.kriging.conditioned(_numbers(self.training, self.values, self.variances))

    def _unstandardised(self, mean: Array, variance: Array) -> Moments:
        units = self._member.training.standardisation
        scale = units.scale[0]
        return Moments(mean * scale + units.centre[0], variance * (self.inflation * scale) ** 2)

    def moments(self, query: Query) -> Moments:
        """Return the (rows,) mean and variance. Runs that are asked for have their own values."""
        mean, variance = self._member.moments(query)
        predicted = self._unstandardised(mean[:, 0], variance[:, 0])
        if query.run_indices is None:
            return predicted
        own = self.values[query.run_indices]
        is_known = ~np.isnan(own)
        return Moments(np.where(is_known, own, predicted.mean), ~is_known * predicted.variance)

    def noise_variance(self) -> float:
        """Return the variance by which a run's feature strays, beyond any error of reading."""
        member, own = self._member, self._member.training
        squared_scale = own.standardisation.scale[0] ** 2
        if own.noise is None:
            kriging = member.stationary()
            return float(
                kriging.solver.sigma2[0] * kriging.parameters.noise(1.0, 0.0) * squared_scale
            )
        return max(member.noise(own.inputs).variance.mean() * squared_scale - own.noise.mean(), 0.0)

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        """Return (rows, count) joint deviations from the mean."""
        scale = self._member.training.standardisation.scale[0]
        return self._member.deviations(query, count, rng)[:, 0] * self.inflation * scale

    def held_out(self, folds: Folds) -> Moments:
        """Return the mean and variance of each tested run, as the others predict it."""
        mean, variance = self.moments(self.training.inputs.take(folds.tested))
        known = np.flatnonzero(~np.isnan(self.values))
        member = self._member
        errors, variances = member.held_out(folds.take(known, len(self.values)))
        is_known = ~np.isnan(self.values[folds.tested])
        observed = member.training.standardised[np.searchsorted(known, folds.tested[is_known]), 0]
        left_out = self._unstandardised(observed - errors[:, 0], variances[:, 0])
        is_predicted = ~np.isnan(left_out.mean)  # a fold may hold every run with the feature
        tested = np.flatnonzero(is_known)[is_predicted]
        mean[tested], variance[tested] = (
            left_out.mean[is_predicted],
            left_out.variance[is_predicted],
        )
        return Moments(mean, variance)


def _for_a_feature(options: SearchOptions) -> SearchOptions:
    """Return the options without those that describe the curves alone."""
    return replace(options, nugget="auto", theta=None, theta_bounds=None)


def _inflation(kriging: Member, n_parameters: float, flattery: float = 1.0) -> float:
    n_runs = kriging.training.n_runs
    errors, variances = kriging.held_out(Folds.each_alone(n_runs))
    factor = inflation_factor(flattery * errors, variances, n_runs)
    return float(factor * optimism(n_parameters, n_runs))


def _numbers(training: Training, values: Array, variances: Array | None = None) -> Training:
    """Return the runs that have a value, with that as their output and its own known noise."""
    known = np.flatnonzero(~np.isnan(values))
    quiet = replace(training, noise=None)
    Validation.share(training, quiet)
    if len(known) < len(values):
        rows = np.flatnonzero(np.isin(training.run_of_row, known))
        quiet = replace(
            quiet,
            runs=replace(training.runs, folds=None).take(rows),
            inputs=training.inputs.take(known),
            W=training.W[known],
            run_of_row=np.searchsorted(known, training.run_of_row[rows]),
            counts=training.counts[known],
            is_conflicting=training.is_conflicting[rows],
        )
    numbers = with_numbers(quiet, values[known, None])
    if variances is None:
        return numbers
    noise = variances[known] * numbers.counts  # repeats are all read alike
    noisy = replace(numbers, noise=noise, runs=replace(numbers.runs, noise=noise[quiet.run_of_row]))
    Validation.share(numbers, noisy)
    return noisy
