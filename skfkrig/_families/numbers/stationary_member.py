"""The members for independent outputs: universal kriging, of the outputs or of one warped."""

from dataclasses import dataclass, replace

import numpy as np

from ..._core.kernels.output_warp import OutputWarp
from ..._core.kernels.parameters import Sites
from ..._core.linalg import Array, squares, threads_for
from ..._core.search.information import relative_standard_errors, thetas_inside
from ..._core.search.settings import Settings, make_objective
from ..._core.solvers.dense import DenseSolver
from ..._core.solvers.gls import OutputLoss, effective_outputs
from ..._core.solvers.linearised import LinearisedSolver
from ..._core.solvers.noise import Noise
from ..._core.validation.folds import Folds
from ..._inputs.prepared.query import Query
from ..._inputs.prepared.training import Training
from ..member import Description, LeftOut, Moments
from ..solved import SolvedMember, on_scale

# With more runs than both of these, the parameters' uncertainty adds too little to the std to be
# worth a third of each prediction's time.
_MANY_RUNS = 400
_MANY_RUNS_PER_PARAMETER = 20
_ROUNDING = 1e-12  # of a standardised output that has been warped and unwarped


def unwarped(warp: OutputWarp, warped: Moments) -> Moments:
    """Carry moments back through a warp, by the delta method."""
    mean, slopes = warp.inverse(warped.mean)
    doubt = warp.tangent_error(warped.mean) + _ROUNDING
    return Moments(mean, warped.variance * slopes**2 + doubt**2)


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

    def _outputs(self) -> Array:
        """Return what is kriged."""
        warp, Y = self.output_warp(), self.training.standardised
        return Y if warp is None else warp.forward(Y)[0]

    def output_warp(self) -> OutputWarp | None:
        """Return the warp of the output, if it has one."""
        return None

    def _solve(self) -> DenseSolver:
        F = self.trend.basis(self.training.inputs)
        arguments = self.sites, self._outputs(), F, self.parameters, self.method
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


@dataclass(frozen=True, eq=False, kw_only=True)
class WarpedMember(StationaryMember):
    """Kriging of one warped output, carried back by the delta method.

    The prediction is the unwarped mean, and spreads are scaled by the slope there. So it is
    one normal distribution in the shared units, whose covariances and draws agree with its std.
    """

    warp: OutputWarp

    def mean(self, query: Query) -> Array:
        return self.warp.inverse(super().mean(query))[0]

    def output_warp(self) -> OutputWarp:
        return self.warp

    def _std_ratios(self, query: Query) -> Array:
        """Return the (rows, 1) std of the output over that of the warped output."""
        warped = super().moments(query)
        return np.sqrt(
            unwarped(self.warp, warped).variance / np.maximum(warped.variance, _ROUNDING**2)
        )

    def moments(self, query: Query) -> Moments:
        return unwarped(self.warp, super().moments(query))

    def covariance(self, query: Query) -> Array:
        ratios = self._std_ratios(query)
        return super().covariance(query) * ratios * ratios.T

    def deviations(self, query: Query, count: int, rng: np.random.Generator) -> Array:
        return super().deviations(query, count, rng) * self._std_ratios(query)[..., None]

    def gradient(self, query: Query) -> Array:
        _, slopes = self.warp.inverse(super().mean(query))
        return super().gradient(query) * slopes[..., None]

    def held_out(self, folds: Folds) -> LeftOut:
        errors, variances = super().held_out(folds)
        predicted = unwarped(self.warp, Moments(self._outputs()[folds.tested] - errors, variances))
        return LeftOut(
            self.training.standardised[folds.tested] - predicted.mean, predicted.variance
        )

    def log_likelihood(self) -> float:
        _, slopes = self.warp.forward(self.training.standardised)
        return super().log_likelihood() + float(np.log(slopes).sum())
