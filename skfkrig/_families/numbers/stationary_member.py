"""The members for independent outputs: universal kriging, plain, warped or with jumps."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from ..._core.jumps.doubt import DoubtfulJump
from ..._core.jumps.regions import Jump, features
from ..._core.jumps.residuals import Residuals
from ..._core.jumps.search import estimable, moved
from ..._core.kernels.output_warp import OutputWarp
from ..._core.kernels.parameters import Sites
from ..._core.linalg import Array, squares, threads_for
from ..._core.search.information import relative_standard_errors, thetas_inside
from ..._core.search.settings import Settings, make_objective
from ..._core.solvers.dense import DenseSolver
from ..._core.solvers.gls import OutputLoss, effective_outputs
from ..._core.solvers.linearised import LinearisedSolver
from ..._core.solvers.new_sites import NewSites
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.standardisation import Standardisation
from ..._inputs.prepared.training import Training
from ..member import Description, LeftOut, Moments, outer_products
from ..solved import SolvedMember, on_scale
from ..spelling import jump_in_words
from ..transformed import TransformedMember
from ..trends import JumpTrend

# With more runs than both of these, the parameters' uncertainty adds too little to the std to be
# worth a third of each prediction's time.
_MANY_RUNS = 400  # [saved format]
_MANY_RUNS_PER_PARAMETER = 20  # [saved format]
_ROUNDING = 1e-12  # of a standardised output that has been warped and unwarped [saved format]
# More follows true exponential growth further, and throws a saturating output further too.
_REACH_TIMES_ERROR = 0.1  # [saved format]
# Where the steps are all there is to the output, rounding is its only error.
_ROUNDING_VARIANCE = 1e-20  # [saved format]


def trend_coefficients(coef: Array, warp: OutputWarp | None, training: Training) -> Array:
    """Return a solver's coefficients on the transformed scale, in the layout of y."""
    units = training.standardisation
    if warp is not None:  # the trend is then a constant
        coef, _ = warp.inverse(coef)
    coef = np.where(training.is_constant, 0.0, coef * units.scale)
    coef[0] += np.where(training.is_constant, training.constant_values, units.centre)
    return training.runs.target.shaped(coef)


@dataclass(frozen=True, eq=False)
class StationaryMember(SolvedMember):
    """Universal kriging of independent outputs."""

    power: float
    least_jitter: float
    method: str  # how sigma² is estimated: "ml", "reml" or "cv"
    covariance_root: Array | None = None  # of the parameters' vector; None takes them as known

    @property
    def sites(self) -> Sites:
        """The runs as the core takes them."""
        return on_scale(self.training.sites(self.power, self.least_jitter), self.log_scale)

    def output_warp(self) -> OutputWarp | None:
        """Return the warp of the output, if it has one."""
        return None

    def _solve(self) -> DenseSolver:
        F = self.trend.basis(self.training.inputs)
        arguments = self.sites, self.training.standardised, F, self.parameters, self.method
        is_level = not self.training.standardised.any()  # then no parameter moves the mean
        if self.covariance_root is None or is_level or self._has_many_runs(self.covariance_root):
            return DenseSolver(*arguments)
        return LinearisedSolver(*arguments, self.covariance_root, self.output_warp())

    def _has_many_runs(self, covariance_root: Array) -> bool:
        n_parameters = covariance_root.shape[1]
        return self.training.n_runs > max(_MANY_RUNS, _MANY_RUNS_PER_PARAMETER * n_parameters)

    def noise(self, query: Query) -> Noise:
        # Those of the sites are the variances of the runs, which may be means of several readings.
        single = replace(self.sites, noise=self.training.relative_noise)
        variance = single.new_noise(self.parameters) * self.solver.sigma2
        return Noise.independent(variance, len(query.Z))

    def held_out(self, folds: Folds) -> LeftOut:
        assert isinstance(self.solver, DenseSolver)
        return LeftOut(*self.solver.held_out(folds))

    def describe(self) -> Description:
        training = self.training
        return Description(
            parameters=self.parameters,
            sigma2=self.solver.sigma2 * self.parameters.variance,
            power=self.solver.kernel.power,
            effective_theta=self.solver.kernel.effective_theta(),
            log_scale=self.log_scale,
            trend_terms=self.trend.names(training.encoder),
            trend_coef=trend_coefficients(self.solver.coef, self.output_warp(), training),
        )

    def stationary(self) -> "StationaryMember":
        return self

    def is_linear(self) -> bool:
        return self.output_warp() is None

    def run_weights(self, query: Query) -> tuple[Array, Array]:
        """Return the (rows, runs) weights that the mean puts on the runs, and variance / sigma²."""
        assert isinstance(self.solver, DenseSolver)
        return self.solver.run_weights(self.new_sites(query))

    def relative_theta_errors(self, settings: Settings) -> Array:
        """Return se(theta) / theta for each of the user's columns; NaN if held or at a bound."""
        training = self.training
        settings = replace(
            settings,
            nugget="estimate" if self._nugget_is_free(settings) else self.parameters.nugget,
        )
        nothing = np.empty((training.n_runs, 0))  # the information does not depend on the outputs
        loss = OutputLoss(nothing, nothing, "ml")
        objective = make_objective(self.sites, loss, settings, self.parameters.kernel)
        bounds = objective.bounds
        vector = bounds.vector(self.parameters)
        if self.covariance_root is not None:  # the posterior's own, as in the predictions
            sds = np.sqrt(squares(self.covariance_root[bounds.thetas].T))
            errors = np.where(thetas_inside(bounds, vector), sds, np.nan)
        else:
            vector[bounds.additive] = -np.inf  # only a posterior saved in format 1 has that part
            n_outputs = effective_outputs(training.standardised)
            with threads_for(training.n_runs):
                errors = relative_standard_errors(objective, vector, n_outputs)
        return training.encoder.per_column(errors, np.nan)

    def _nugget_is_free(self, settings: Settings) -> bool:
        return isinstance(settings.nugget, str) and self.parameters.nugget > 0


class ThroughOutputWarp(TransformedMember):
    """The way back through an `OutputWarp`, for a member that may have one."""

    @abstractmethod
    def output_warp(self) -> OutputWarp | None:
        """Return the warp of the output, if it has one."""

    def inverse(self, inner_mean: Array, query: Query) -> Array:
        warp = self.output_warp()
        return inner_mean if warp is None else warp.inverse(inner_mean)[0]

    def slope(self, inner_mean: Array, query: Query) -> Array:
        warp = self.output_warp()
        return np.ones((1, 1)) if warp is None else warp.inverse(inner_mean)[1]

    def carried_back(self, inner: Moments, query: Query) -> Moments:
        """Add the error of the warp's continuation beyond the runs."""
        warp = self.output_warp()
        if warp is None:
            return inner
        mean, slopes = warp.inverse(inner.mean)
        error = warp.tangent_error(inner.mean) + _ROUNDING
        return Moments(mean, inner.variance * slopes**2 + error**2)


@dataclass(frozen=True, eq=False, kw_only=True)
class _OnWarpedScale(StationaryMember):
    """Kriging of runs whose output is warped already, by a warp whose strength is uncertain."""

    warp: OutputWarp

    def output_warp(self) -> OutputWarp:
        return self.warp


@dataclass(frozen=True, eq=False, kw_only=True)
class WarpedMember(ThroughOutputWarp, StationaryMember):
    """Kriging of one warped output. It predicts the median, and one normal about that."""

    warp: OutputWarp
    is_restrained: bool = False  # beyond the runs; those of formats 1 and 2 are not

    def output_warp(self) -> OutputWarp:
        return self.warp

    @cached_property
    def _reach(self) -> float:
        """How far the warp may lead beyond the runs, in their ranges. A close fit earns more."""
        y = self.training.standardised
        warped_errors, _ = self._solve().leave_one_out()
        predicted, _ = self.warp.inverse(self.inner.training.standardised - warped_errors)
        relative_error = np.sqrt(np.nanmean((y - predicted) ** 2)) / y.std()
        return _REACH_TIMES_ERROR / float(relative_error + _ROUNDING)

    def _way_back(self, inner_mean: Array) -> tuple[Array, Array]:
        if not self.is_restrained:
            return self.warp.inverse(inner_mean)
        return self.warp.restrained(inner_mean, self.training.standardised, self._reach)

    def inverse(self, inner_mean: Array, query: Query) -> Array:
        return self._way_back(inner_mean)[0]

    def slope(self, inner_mean: Array, query: Query) -> Array:
        return self._way_back(inner_mean)[1]

    def carried_back(self, inner: Moments, query: Query) -> Moments:
        """Restrain the mean but not the variance, since the warp may be right after all."""
        variance = super().carried_back(inner, query).variance
        return Moments(self.inverse(inner.mean, query), variance)

    @cached_property
    def inner(self) -> StationaryMember:
        warped, _ = self.warp.forward(self.training.standardised)
        as_they_are = Standardisation(centre=np.zeros(1), scale=np.ones(1))
        training = replace(self.training, W=warped, standardisation=as_they_are)
        own = {field.name: getattr(self, field.name) for field in fields(_OnWarpedScale)}
        return replace(_OnWarpedScale(**own), training=training)

    def _solve(self) -> DenseSolver:
        assert isinstance(self.inner.solver, DenseSolver)
        return self.inner.solver

    def log_likelihood(self) -> float:
        _, slopes = self.warp.forward(self.training.standardised)
        return self.inner.log_likelihood() + float(np.log(slopes).sum())

    def describe(self) -> Description:
        return StationaryMember.describe(self)  # with the trend in the output's own units


@dataclass(frozen=True, eq=False, kw_only=True)
class JumpMember(StationaryMember):
    """Kriging of a smooth part, plus steps. Its `trend` is the smooth part's.

    A row is inside a jump with some probability p. That adds step * p to the mean, and
    step² p (1 - p) to the variance.
    """

    jumps: tuple[Jump, ...]  # as the search left them

    @cached_property
    def _whole_trend(self) -> JumpTrend:
        """The trend with the faces where these runs put them, since new runs may move a face."""
        training, F = self.training, self.trend.basis(self.training.inputs)
        U, Y = features(training.inputs.Z), training.standardised[:, training.is_modelled]
        jumps = estimable(self.jumps, U, F)
        if Y.shape[1] == 1:
            with threads_for(training.n_runs):
                jumps = moved(Residuals.of(self.sites, self.parameters, U, Y[:, 0], F), jumps)
        return JumpTrend.of(self.trend, estimable(jumps, U, F), training)

    @cached_property
    def _kriging(self) -> StationaryMember:
        """The member that takes the probabilities for known terms of its trend."""
        own = {field.name: getattr(self, field.name) for field in fields(StationaryMember)}
        return replace(StationaryMember(**own), trend=self._whole_trend)

    def _solve(self) -> DenseSolver:
        assert isinstance(self._kriging.solver, DenseSolver)
        return self._kriging.solver

    def new_sites(self, query: Query) -> NewSites:
        return self._kriging.new_sites(query)

    def gradient(self, query: Query) -> Array:
        return self._kriging.gradient(query)

    def is_linear(self) -> bool:
        return False

    def _with_steps(self, U: Array) -> Iterator[tuple[DoubtfulJump, Array]]:
        """Yield each jump, and the (rows, outputs) size of its step."""
        jumps, coef = self._whole_trend.jumps, self.solver.coef
        start = len(coef) - sum(each.jump.n_terms for each in jumps)
        for each in jumps:
            yield each, each.jump.step_basis(U) @ coef[start : start + each.jump.n_terms]
            start += each.jump.n_terms

    def moments(self, query: Query) -> Moments:
        mean, variance = self._kriging.moments(query)
        U = features(query.Z)
        for each, step in self._with_steps(U):
            variance = variance + _doubt(step, each.probability(U))
        return Moments(mean, variance + _ROUNDING_VARIANCE)

    def covariance(self, query: Query) -> Array:
        covariance = self._kriging.covariance(query) + _ROUNDING_VARIANCE * np.eye(len(query.Z))
        U = features(query.Z)
        for each, step in self._with_steps(U):
            covariance += outer_products(step, query) * each.covariance(U)
        return covariance

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        deviations = self._kriging.deviations(query, count, rng)
        U = features(query.Z)
        for each, step in self._with_steps(U):
            deviations += step[:, :, None] * each.deviations(U, count, rng)[:, None]
        return deviations

    def held_out(self, folds: Folds) -> LeftOut:
        """Predict each fold's runs with the faces anywhere that the other runs allow."""
        errors, variances = self._kriging.held_out(folds)
        U = features(self.training.inputs.Z)[folds.tested]
        for each, step in self._with_steps(U):
            inside = each.held_out(folds)
            errors = errors + step * (each.jump.contains(U) - inside)[:, None]
            variances = variances + _doubt(step, inside)
        return LeftOut(errors, variances + _ROUNDING_VARIANCE)

    def describe(self) -> Description:
        described = self._kriging.describe()
        U, scale = features(self.training.inputs.Z), self.training.standardisation.scale
        words = []
        for each, step in self._with_steps(U):
            sizes = (step * scale)[each.jump.contains(U)]
            words.append(jump_in_words(each.jump, sizes, self.training))
        trend_coef = described.trend_coef[: len(described.trend_terms)]
        return replace(described, trend_coef=trend_coef, jumps=tuple(words))


def _doubt(step: Array, probability: Array) -> Array:
    """Return the (rows, outputs) variance of a step that is taken with some probability."""
    return step**2 * (probability * (1 - probability))[:, None]
