"""Kriging with one correlation over the inputs, and a trend and a variance for each output."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._core.kernels.parameters import Parameters, Sites
from .._core.linalg import Array, threads_for
from .._core.search.information import relative_standard_errors
from .._core.search.modes import find_modes
from .._core.search.optimisers import Mode, descend
from .._core.search.posterior import weighted_parameters
from .._core.search.settings import Settings, make_objective
from .._core.solvers.dense import DenseSolver
from .._core.solvers.gls import OutputLoss, effective_outputs
from .._inputs.query import Query
from .._inputs.training import Training
from .family import Candidate, Proposal
from .member import Description, Member
from .options import SearchOptions
from .solved import SolvedMember
from .trends import Trend, chosen_trend

_MOST_OUTPUTS = 1000  # a search on more takes longer, and tells no more about theta
_TOLERANCE_PER_OUTPUT = 1e-7  # the log likelihood that a plug-in fit to all may leave ungained
_POSTERIOR_PAIRS = 4  # of points around a mode: more lift the coverage, and slow each prediction


@dataclass(frozen=True, eq=False)
class StationaryMember(SolvedMember):
    """Universal kriging of independent outputs."""

    power: float
    least_jitter: float
    method: str  # how sigma² is estimated: "ml", "reml" or "cv"

    @property
    def sites(self) -> Sites:
        """The runs as the core takes them."""
        return self.training.sites(self.power, self.least_jitter)

    def _solve(self) -> DenseSolver:
        F = self.trend.basis(self.training.inputs)
        return DenseSolver(self.sites, self.training.standardised, F, self.parameters, self.method)

    def describe(self) -> Description:
        training, units = self.training, self.training.standardisation
        coef = np.where(training.is_constant, 0.0, self.solver.coef * units.scale)
        coef[0] += np.where(training.is_constant, training.constant_values, units.centre)
        return Description(
            parameters=self.parameters,
            sigma2=self.solver.sigma2,
            power=self.solver.kernel.power,
            trend_terms=self.trend.names(training.encoder),
            trend_coef=training.runs.target.shaped(coef),
        )

    def run_weights(self, query: Query) -> tuple[Array, Array]:
        """Return the (rows, runs) weights that the mean puts on the runs, and variance / sigma²."""
        assert isinstance(self.solver, DenseSolver)
        return self.solver.run_weights(self.new_sites(query))

    def relative_theta_errors(self, settings: Settings) -> Array:
        """Return se(theta) / theta for each of the user's columns, less any additive part."""
        training = self.training
        parameters = replace(self.parameters, additive=None)
        settings = replace(settings, nugget=parameters.nugget)
        nothing = np.empty((training.n_runs, 0))  # the information does not depend on the outputs
        loss = OutputLoss(nothing, nothing, "ml")
        objective = make_objective(self.sites, loss, settings, parameters.kernel)
        vector = objective.bounds.vector(parameters)
        with threads_for(training.n_runs):
            errors = relative_standard_errors(objective, vector, training.is_modelled.sum())
        return training.encoder.per_column(errors, np.nan)


def stationary(member: Member) -> StationaryMember:
    """Return the member, for a result that only a stationary one has."""
    if not isinstance(member, StationaryMember):
        raise AttributeError(f"This needs a kriging model, and not a {type(member).__name__}.")
    return member


def modelled_columns(training: Training) -> Array:
    """Return the outputs that a search looks at. If all are constant, the first stands in."""
    return np.flatnonzero(training.is_modelled) if training.varies else np.array([0])


@dataclass(frozen=True, eq=False)
class Search:
    """The search for the covariance parameters of independent outputs, under one trend."""

    training: Training
    options: SearchOptions
    settings: Settings
    trend: Trend
    loss: OutputLoss

    @classmethod
    def of(
        cls,
        training: Training,
        options: SearchOptions,
        settings: Settings,
        trend: Trend,
        *,
        always_restricted: bool = False,
    ) -> "Search":
        """Set up the likelihood; `always_restricted` takes "ml" to mean "reml"."""
        method = options.inference
        if options.is_posterior or (always_restricted and method == "ml"):
            method = "reml"
        Y = training.standardised[:, modelled_columns(training)]
        weight = 1.0
        if options.is_posterior:  # correlated outputs repeat each other's evidence
            weight = effective_outputs(Y) / Y.shape[1]
        loss = OutputLoss(Y, trend.basis(training.inputs), method, weight)
        return cls(training, options, settings, trend, loss)

    @cached_property
    def sites(self) -> Sites:
        """The runs as the core takes them."""
        return self.training.sites(float(self.options.power), self.options.least_jitter)

    def with_trend(self, trend: Trend) -> "Search":
        """Return the same search under another trend."""
        loss = replace(self.loss, F=trend.basis(self.training.inputs))
        return replace(self, trend=trend, loss=loss)

    def modes(self) -> list[Mode]:
        """Optimise each kernel, and return the best first.

        Of very many outputs a random sample is used; a plug-in fit is then refined on all.
        """
        loss, n_outputs = self.loss, self.loss.Y.shape[1]
        if n_outputs <= _MOST_OUTPUTS:
            return find_modes(self.sites, loss, self.settings)
        chosen = np.random.default_rng(0).choice(n_outputs, _MOST_OUTPUTS, replace=False)
        sample = replace(loss, Y=loss.Y[:, chosen])
        if self.settings.posterior:  # the sample carries the evidence of all
            sample = replace(sample, weight=loss.weight * (n_outputs / _MOST_OUTPUTS))
            return find_modes(self.sites, sample, self.settings)
        best = find_modes(self.sites, sample, self.settings)[0]
        on_all = replace(best.objective, likelihood=loss)
        return [descend(on_all, best.vector, _TOLERANCE_PER_OUTPUT * n_outputs)]

    def member(self, parameters: Parameters) -> StationaryMember:
        """Return the predictor at some parameters."""
        return StationaryMember(
            training=self.training,
            parameters=parameters,
            trend=self.trend,
            power=self.sites.power,
            least_jitter=self.sites.least_jitter,
            method=self.loss.method,
        )

    def candidate(self, modes: list[Mode], *, modes_only: bool = False) -> Candidate:
        """Return the plug-in estimate, or the posterior as the modes or as points around them."""
        n_pairs = 0 if modes_only else _POSTERIOR_PAIRS
        weighted = weighted_parameters(modes, self.settings, most_pairs=n_pairs)
        members = tuple(self.member(parameters) for _, parameters in weighted)
        probabilities = tuple(probability for probability, _ in weighted)
        reported = members[0]
        if not np.array_equal(reported.parameters.theta, modes[0].parameters.theta):
            reported = self.member(modes[0].parameters)
        return Candidate("stationary", members, probabilities, reported)


def count_parameters(mode: Mode) -> int:
    """Return how many covariance parameters a search was free to move."""
    return int(mode.objective.bounds.free.sum())


@dataclass(frozen=True, eq=False)
class StationaryFamily:
    """Kriging with a trend that the user chose."""

    options: SearchOptions
    trend: str | Callable[[Array], object] = "constant"
    always_restricted: bool = False

    def propose(self, training: Training) -> Proposal:
        """Search each kernel, and average over them."""
        trend = chosen_trend(self.trend, training)
        settings = self.options.settings(training)
        search = Search.of(
            training, self.options, settings, trend, always_restricted=self.always_restricted
        )
        modes = search.modes()
        return Proposal(
            (search.candidate(modes),), count_parameters(modes[0]), self.options.inference
        )
