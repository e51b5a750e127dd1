"""Noise that varies with the inputs: kriging of each setting's log variance.

The idea is that of Binois, Gramacy and Ludkovski (2018). Here a sample variance with d degrees of
freedom counts as its true value times chi-squared(d) / d, and the surface is the posterior's mode.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import digamma, polygamma

from ..._core.kernels.log_scale import LogScale
from ..._core.kernels.parameters import Parameters, Sites
from ..._core.linalg import Array, threads_for, with_jitter
from ..._core.search.modes import find_modes
from ..._core.search.settings import Settings
from ..._core.solvers.dense import DenseSolver
from ..._core.solvers.gls import OutputLoss, Whitened, effective_outputs
from ..._core.solvers.loss import VARIANCE_FLOOR
from ..._core.solvers.new_sites import NewSites
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.replicates import Replicates
from ..._inputs.prepared.training import Training
from ..solved import on_scale

_KERNEL = "matern52"  # sample variances are too rough to choose between kernels
# A variance of zero, as among counts, stands for one below the smallest that are seen: this share
# of this quantile. More overstates the noise where there is none; less trusts ties by chance.
_ZERO_SHARE = 0.1
_ZERO_QUANTILE = 0.05
# Known noise is taken off a sample variance, but leaves this share. Less makes its log too wild.
_LEAST_EXCESS = 0.1
# Fisher scoring, in damped steps. Longer ones are fewer, and can overshoot at a wild variance.
_SCORING_STEPS = 25
_STEP_SHARE = 0.5
_LONGEST_STEP = 2.0
# How far the log variance may go beyond its range at the settings. More follows a trend further,
# and lets doubt about the surface blow up an interval far from the runs.
_LOG_REACH = 1.5  # [saved format]
# Doubt about a log variance raises the variance's mean by half as much. It also thickens the tails,
# and so counts again, up to this. More covers the loudest runs better, and blurs the others.
_MOST_FOR_TAILS = 0.1  # [saved format]


class SampleVariances(NamedTuple):
    """What each setting shows of its noise, in standardised units."""

    values: Array  # (settings, outputs)
    dof: Array  # (settings,) above 0, and not always whole

    def positive(self) -> Array:
        """Return the values, with small ones in place of the zeros."""
        values = self.values.copy()
        for column in values.T:
            is_zero = column <= VARIANCE_FLOOR
            if is_zero.all():
                column[:] = VARIANCE_FLOOR
            elif is_zero.any():
                column[is_zero] = _ZERO_SHARE * np.quantile(column[~is_zero], _ZERO_QUANTILE)
        return values

    def beyond(self, known: Array) -> "SampleVariances":
        """Return the variances less each setting's known noise."""
        excess = np.maximum(self.values - known[:, None], _LEAST_EXCESS * self.values)
        return SampleVariances(excess, self.dof)

    def logs(self) -> tuple[Array, Array]:
        """Return unbiased estimates of the log variances, and their sampling variances."""
        whole = np.maximum(self.dof, 1.0)  # a residual is one square, however little it weighs
        bias = digamma(whole / 2) - np.log(whole / 2)
        return np.log(self.positive()) - bias[:, None], polygamma(1, whole / 2) * whole / self.dof


def _sites_of(training: Training, log_scale: LogScale | None, sampling_variances: Array) -> Sites:
    Z = Replicates.of(training).inputs.Z
    return on_scale(Sites(Z, training.encoder.layout, noise=sampling_variances), log_scale)


def _smoother(sites: Sites, parameters: Parameters) -> Callable[[Array], Array]:
    """Return the linear map that takes the sampling noise out of values at the settings."""
    kernel = sites.correlation(parameters)
    points = kernel.embed(sites.Z)
    constant = np.ones((len(sites.Z), 1))

    def factorise(jitter: float) -> Whitened:
        return Whitened(sites.matrix(parameters, kernel, points, jitter)[0], constant)

    white = with_jitter(len(constant), factorise)
    sampling_part = np.reshape(sites.own_parts(parameters)[1], (-1, 1))
    return lambda values: values - sampling_part * white.back(white.split(values)[0])


def _working_values(sites: Sites, parameters: Parameters, samples: SampleVariances) -> Array:
    """Return the values whose kriging is the mode of the log variances, by Fisher scoring."""
    smoothed = _smoother(sites, parameters)
    variances = samples.positive()
    working, _ = samples.logs()
    fitted = smoothed(working)
    for _ in range(_SCORING_STEPS):
        target = fitted + variances / np.exp(fitted) - 1
        change = _STEP_SHARE * (target - working)
        move = smoothed(change)
        shortening = np.maximum(np.abs(move).max(axis=0) / _LONGEST_STEP, 1.0)
        working = working + change / shortening
        fitted = fitted + move / shortening
    return working


def _scatter_without_each_run(replicates: Replicates) -> tuple[Array, Array]:
    """Return the (runs, outputs) scatter of each run's replicates, and its degrees of freedom."""
    setting, own_count = replicates.setting, replicates.training.counts[:, None]
    count = replicates.counts[setting, None]
    own_part = own_count * count / np.maximum(count - own_count, 1) * replicates.deviations**2
    scatter = np.maximum(replicates.scatter[setting] - own_part, 0.0)
    return scatter, np.maximum(replicates.dof[setting] - 1, 0.0)


def _best_parameters(training: Training, sites: Sites, logs: Array) -> Parameters:
    """Return the parameters of kriging for log variances whose sampling noise is known."""
    logs = logs[:, training.is_modelled]
    logs = logs - logs.mean(axis=0)
    weight = effective_outputs(logs) / logs.shape[1]
    loss = OutputLoss(logs, np.ones((len(logs), 1)), "reml", weight)
    # The nugget allows for tails that scatter the variances more than normal ones.
    settings = Settings(kernels=(_KERNEL,), posterior=True, nugget="estimate")
    return find_modes(sites, loss, settings)[0].parameters


@dataclass(frozen=True, eq=False)
class NoiseSurface:
    """The variance of one reading of each output, beyond any known noise, at any inputs."""

    training: Training
    parameters: Parameters  # shared by the outputs
    log_scale: LogScale | None
    working: Array  # (settings, outputs) the values that are kriged
    dof: Array  # (settings,)

    @classmethod
    def search(cls, training: Training, samples: SampleVariances) -> "NoiseSurface":
        """Estimate how smooth the log variances are, and fit the surface."""
        log_scale = Replicates.of(training).inputs.suggested_log_scale
        logs, sampling_variances = samples.logs()
        sites = _sites_of(training, log_scale, sampling_variances)
        parameters = _best_parameters(training, sites, logs)
        return cls(training, parameters, log_scale, logs, samples.dof).held(training, samples)

    def held(self, training: Training, samples: SampleVariances) -> "NoiseSurface":
        """Fit the surface to other variances, with its parameters held."""
        sites = _sites_of(training, self.log_scale, 2 / samples.dof)
        working = _working_values(sites, self.parameters, samples)
        return replace(self, training=training, working=working, dof=samples.dof)

    def refined(self, samples: SampleVariances) -> "NoiseSurface":
        """Search again, on the working values: of single squares, they tell more than logs do."""
        start = self.held(self.training, samples)
        parameters = _best_parameters(self.training, start._sites, start.working)
        return replace(start, parameters=parameters).held(self.training, samples)

    @cached_property
    def _sites(self) -> Sites:
        return _sites_of(self.training, self.log_scale, 2 / self.dof)

    @cached_property
    def _solver(self) -> DenseSolver:
        constant = np.ones((len(self.dof), 1))
        with threads_for(len(constant)):
            return DenseSolver(self._sites, self.working, constant, self.parameters, "reml")

    @cached_property
    def at_settings(self) -> Array:
        """The (settings, outputs) variances that are most probable."""
        return np.exp(_smoother(self._sites, self.parameters)(self.working))

    @cached_property
    def levels(self) -> Array:
        """Each output's mean of those over the readings."""
        return np.average(self.at_settings, axis=0, weights=Replicates.of(self.training).counts)

    @property
    def mean_level(self) -> float:
        """The mean of the levels of the outputs that vary."""
        return float(self.levels[self.training.is_modelled].mean())

    def noise_ratio(self, query: Query) -> Array:
        """Return new runs' (rows, outputs) variances, over their outputs' levels."""
        return query.once(self, lambda: self._noise_ratio(query))  # an average's members all ask

    def _noise_ratio(self, query: Query) -> Array:
        Z = query.Z if self.log_scale is None else self.log_scale.apply(query.Z)[0]
        new_sites = NewSites(Z, np.ones((len(Z), 1)))
        mean, doubt = self._solver.moments(new_sites, with_variance=True)
        assert doubt is not None
        return self._new_variances(mean, doubt) / self.levels

    def left_out(self) -> Array:
        """Return each run's (runs, outputs) variance, as the other runs show it.

        The other settings give an inverse chi-squared prior, which the run's replicates update.
        """
        errors, variances = self._solver.leave_one_out()
        of_sampling = 2 / self.dof[:, None]
        of_log = np.maximum(variances - of_sampling, VARIANCE_FLOOR)
        doubt = np.maximum(of_log - self._unevenness, 0.0)

        replicates = Replicates.of(self.training)
        prior = self._new_variances(self.working - errors, doubt)[replicates.setting]
        prior_dof = 2 / of_log[replicates.setting]
        scatter, dof = _scatter_without_each_run(replicates)
        return (prior_dof * prior + scatter) / (prior_dof + dof[:, None])

    @property
    def _unevenness(self) -> Array:
        """The variance of a setting's log variance about the smooth surface."""
        return self.parameters.nugget * self.parameters.variance * self._solver.sigma2

    def _new_variances(self, mean: Array, doubt: Array) -> Array:
        """Return new runs' variances, from the surface's mean and variance at their inputs."""
        logs = mean + (self._unevenness + doubt) / 2 + np.minimum(doubt / 2, _MOST_FOR_TAILS)

        seen = np.log(self.at_settings)
        logs = np.clip(logs, seen.min(axis=0) - _LOG_REACH, seen.max(axis=0) + _LOG_REACH)
        return np.exp(logs)
