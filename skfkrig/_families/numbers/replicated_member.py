"""Kriging of the settings' means, which answers for every run.

A mean of n readings has 1/n of their noise, and their scatter about it is independent of it. So
the means give the same predictor as all the runs, and the scatter only adds to the estimate of
sigma² and to the likelihood.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.linalg import TINY, Array, threads_for
from ..._core.solvers.dense import DenseSolver
from ..._core.solvers.gls import variance_loss
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Fold, Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.replicates import Replicates
from ..._inputs.prepared.training import Training
from ..ensemble import Ensemble
from ..member import Description, LeftOut, Moments, refitted, stacked
from ..transformed import ScaledMember
from .noise_surface import NoiseSurface, SampleVariances
from .stationary_member import StationaryMember

# A setting with fewer degrees of freedom also shows its noise by its mean's residual. With more,
# that adds little, and needs a first fit.
_DOF_WITHOUT_RESIDUAL = 2
_LEAST_DOF = 0.01  # for a setting that the others cannot predict, and so has no residual
# [saved format]
_LEAST_NOISE = 1e-12  # of a reading over sigma²: about the jitter, and keeps 0 / 0 away
_LEAST_SIGMA2 = 1e-12  # less is rounding, as where a trend or a jump is all there is [saved format]


def needs_residuals(replicates: Replicates) -> bool:
    """Tell whether some setting has too few replicates to show its own noise."""
    return bool(replicates.dof.min() < _DOF_WITHOUT_RESIDUAL)


@dataclass(frozen=True, eq=False)
class ReplicatedMember(ScaledMember):
    """A `StationaryMember` at the cost of the distinct settings, with noise that may vary."""

    training: Training
    kriging: StationaryMember  # gives the parameters and the trend; its own runs are not used
    surface: NoiseSurface | None  # of these runs; None for constant noise

    @cached_property
    def _replicates(self) -> Replicates:
        return Replicates.of(self.training)

    @cached_property
    def _noise_ratio(self) -> Array:
        """The (settings, outputs) multiples of the nugget."""
        if self.surface is None:
            return np.ones((self._replicates.n_settings, 1))
        return self.surface.at_settings / self.surface.levels

    @cached_property
    def inner(self) -> StationaryMember:
        """Kriging of the means. Outputs share its weights, and so their average noise ratio."""
        means = self._replicates.averaged(shared_noise_ratio(self._noise_ratio, self.training))
        return self.kriging.conditioned(means)

    def stationary(self) -> StationaryMember:
        return self.inner

    def n_dense_runs(self) -> int:
        return self._replicates.n_settings

    def around(self, kriging: StationaryMember) -> "ReplicatedMember":
        return replace(self, kriging=kriging)

    # Variances

    @cached_property
    def _reading_noise(self) -> Array:
        """One reading's variance over sigma², at each setting."""
        known = self._replicates.known_noise[:, None]
        return self.kriging.parameters.noise(self._noise_ratio, known) + _LEAST_NOISE

    @cached_property
    def _quads(self) -> tuple[Array, Array]:
        """Each output's quadratic form: the part of the means, and the part of the scatter."""
        means = self.inner.training
        alpha, _ = self.inner.solver.linear_form(self.inner.new_sites(means.inputs))
        between = np.maximum(np.sum(means.standardised * alpha, axis=0), 0.0)
        scatter = self._replicates.scatter
        if self.surface is not None:  # else zeros would lower the noise of the loud settings too
            scatter = positive_scatter(self._replicates)
        return between, np.sum(scatter / self._reading_noise, axis=0)

    @cached_property
    def _sigma2(self) -> Array:
        """Each output's sigma², from all the runs."""
        dof = self.training.n_runs
        if self.kriging.method == "reml":
            dof = max(dof - len(self.inner.solver.coef), 1)
        between, within = self._quads
        precision = self.kriging.parameters.precision
        return 1 / variance_loss(between + within, dof, precision).precision

    @cached_property
    def variance_factor(self) -> Array:
        """That over the sigma² of the means alone."""
        of_runs, of_means = np.maximum([self._sigma2, self.inner.solver.sigma2], _LEAST_SIGMA2)
        return of_runs / of_means

    # The member's methods

    def noise_ratio_at(self, query: Query) -> Array:
        return np.ones((1, 1)) if self.surface is None else self.surface.noise_ratio(query)

    def noise(self, query: Query) -> Noise:
        known = self._replicates.mean_known_noise
        relative = self.kriging.parameters.noise(self.noise_ratio_at(query), known)
        return Noise.independent(self._sigma2 * relative, len(query.Z))

    def describe(self) -> Description:
        parameters, replicates = self.kriging.parameters, self._replicates
        if self.surface is not None:  # the nugget stands for the mean noise of new runs here
            noise_ratio = shared_noise_ratio(
                self.surface.noise_ratio(replicates.inputs), self.training
            )
            nugget = parameters.nugget * float(np.average(noise_ratio, weights=replicates.counts))
            parameters = replace(parameters, nugget=nugget)
        sigma2 = self._sigma2 * parameters.variance
        return replace(
            self.inner.describe(),
            parameters=parameters,
            sigma2=sigma2,
            noise_varies=self.surface is not None,
        )

    def log_likelihood(self) -> float:
        replicates, training = self._replicates, self.training
        between, within = (quad[training.is_modelled] for quad in self._quads)
        precision = self.kriging.parameters.precision
        # The means' density has their own sigma² in it, in place of that of all the runs.
        of_means = variance_loss(between, replicates.n_settings, precision).value
        of_runs = variance_loss(between + within, training.n_runs, precision).value

        noise = np.broadcast_to(self._reading_noise, replicates.means.shape)
        of_noise = np.sum(replicates.dof @ np.log(2 * np.pi * noise[:, training.is_modelled]))
        of_averaging = np.log(replicates.counts).sum() - np.log(training.counts).sum()
        normaliser = (of_noise + len(between) * of_averaging) / 2
        return float(self.inner.log_likelihood() + of_means - of_runs - normaliser)

    def conditioned(self, training: Training) -> "ReplicatedMember":
        """Hold all parameters. The new runs' scatter and residuals still move the noise."""
        old = self.surface
        if old is None:
            return ReplicatedMember(training, self.kriging.conditioned(training), None)
        replicates = Replicates.of(training)
        with threads_for(replicates.n_settings):
            noise_ratio = shared_noise_ratio(old.noise_ratio(replicates.inputs), self.training)
            first_fit = self.kriging.conditioned(replicates.averaged(noise_ratio))
            samples = sample_variances(replicates, Ensemble.single("means", first_fit))
            surface = old.held(training, samples)
        # The nugget is that of the mean level, and so follows it.
        parameters = self.kriging.parameters
        nugget = parameters.nugget * surface.mean_level / old.mean_level
        kriging = replace(self.kriging, parameters=replace(parameters, nugget=nugget))
        return ReplicatedMember(training, kriging.conditioned(training), surface)

    # Held-out runs

    def held_out(self, folds: Folds) -> LeftOut:
        setting, sizes = self._replicates.setting, self._replicates.dof + 1
        left_out = [np.unique(setting[block.left_out]) for block in folds.blocks]
        pairs = list(zip(left_out, folds.blocks, strict=True))
        if any(sizes[settings].sum() > len(block.left_out) for settings, block in pairs):
            blocks = [refitted(self, block) for block in folds.blocks]  # some split a setting
            return stacked([self._each_alone(folds.alone), *blocks])

        parts = [self._each_alone(folds.alone)]
        for settings, block in pairs:
            tested, position = np.unique(setting[block.tested], return_inverse=True)
            mean, variance = self._without(Fold(settings, tested))
            parts.append(self._errors(block.tested, Moments(mean[position], variance[position])))
        return stacked(parts)

    def left_out_noise_change(self) -> Array:
        if self.surface is None:
            return super().left_out_noise_change()
        fitted = self._noise_ratio[self._replicates.setting]
        left_out = self.surface.left_out() / self.surface.levels
        change = self._sigma2 * self.kriging.parameters.noise(left_out - fitted, known=0.0)
        return change / self.training.counts[:, None]

    def _function_at(self, settings: Array, held_out: LeftOut) -> Moments:
        """Turn the errors of held-out means into predictions of the function there."""
        variance = np.maximum(held_out.variances - _noise_of_runs(self.inner)[settings], TINY)
        return Moments(
            self._replicates.means[settings] - held_out.errors, self.variance_factor * variance
        )

    @cached_property
    def _without_each_setting(self) -> Moments:
        settings = np.arange(self._replicates.n_settings)
        return self._function_at(settings, self.inner.held_out(Folds(alone=settings)))

    def _without(self, fold: Fold) -> Moments:
        """Predict the function at the tested settings of one fold."""
        if len(fold.left_out) == 1:
            mean, variance = self._without_each_setting
            return Moments(mean[fold.tested], variance[fold.tested])
        held_out = self.inner.held_out(Folds.of([fold]))
        return self._function_at(fold.tested, held_out)

    def _errors(self, runs: Array, function: Moments) -> LeftOut:
        noise = self._sigma2 * self._reading_noise[self._replicates.setting[runs]]
        variances = function.variance + noise / self.training.counts[runs, None]
        return LeftOut(self.training.standardised[runs] - function.mean, variances)

    def _each_alone(self, runs: Array) -> LeftOut:
        """Predict each run from the other settings, and then from its own setting's other runs."""
        replicates = self._replicates
        settings = replicates.setting[runs]
        mean, variance = (each[settings] for each in self._without_each_setting)
        own_count = self.training.counts[runs, None]
        n_others = replicates.counts[settings, None] - own_count
        others_total = (
            n_others * replicates.means[settings] - own_count * replicates.deviations[runs]
        )

        noise = self._sigma2 * self._reading_noise[settings]
        gain = variance / (noise + n_others * variance)
        function = Moments(mean + gain * (others_total - n_others * mean), gain * noise)
        return self._errors(runs, function)


def _noise_of_runs(member: StationaryMember) -> Array:
    """Return the (runs, outputs) noise in a member's own runs."""
    nugget, known = member.sites.own_parts(member.parameters)
    return np.outer(np.add(nugget, known), member.solver.sigma2)


def _noise_shares(member: StationaryMember) -> Array:
    """Return the share of each run's left-out variance that is noise: the same for all outputs."""
    assert isinstance(member.solver, DenseSolver)
    _, variances = member.solver.leave_one_out()  # as the noise is, on the scale of any warp
    return np.nan_to_num(_noise_of_runs(member) / variances)


def shared_noise_ratio(noise_ratio: Array, training: Training) -> Array:
    """Return the mean of a (rows, outputs) noise ratio over the outputs that vary."""
    by_output = np.broadcast_to(noise_ratio, (len(noise_ratio), training.n_outputs))
    return by_output[:, training.is_modelled].mean(axis=1)


def positive_scatter(replicates: Replicates) -> Array:
    """Return each setting's scatter, with a little in place of none where it has replicates."""
    scatter, is_replicated = replicates.scatter.copy(), replicates.dof > 0
    dof = replicates.dof[is_replicated]
    own = SampleVariances(scatter[is_replicated] / dof[:, None], dof)
    scatter[is_replicated] = own.positive() * dof[:, None]
    return scatter


def sample_variances(replicates: Replicates, first_fit: Ensemble | None) -> SampleVariances:
    """Return the noise beyond the known that the scatter shows, and the residuals of a first fit.

    That fit is to the means. A residual counts for the noise's share of its left-out variance.
    """
    scatter, dof = positive_scatter(replicates), replicates.dof
    if first_fit is not None and needs_residuals(replicates):
        errors, _ = first_fit.held_out(Folds.each_alone(len(dof)))
        of_members = [_noise_shares(member.stationary()) for member in first_fit.members]
        shares = np.average(of_members, axis=0, weights=first_fit.weights)
        shares[dof >= _DOF_WITHOUT_RESIDUAL] = 0.0
        scatter = scatter + replicates.counts[:, None] * (shares * np.nan_to_num(errors)) ** 2
        dof = dof + shares.max(axis=1)
    values = scatter / np.maximum(dof, TINY)[:, None]
    return SampleVariances(values, np.maximum(dof, _LEAST_DOF)).beyond(replicates.known_noise)
