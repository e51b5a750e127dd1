"""Universal kriging at fixed covariance parameters, for outputs that share them.

With r the correlations of a new point with the runs, and f its trend basis, the mean is
r' alpha + f' coef, where alpha = inv(K) (y - F coef). A "relative" variance is over sigma².
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..kernels.parameters import Parameters, Sites
from ..linalg import (
    Array,
    diagonal,
    dot,
    first_jitter,
    invert_lower,
    log_det,
    lower_times,
    sampling_root,
    solve_lower,
    squares,
    with_jitter,
)
from ..recorded import is_recorded
from ..validation.folds import Folds
from .gls import Whitened, variance_loss
from .held_out import held_out_errors, loo_precision
from .new_sites import NewSites


class Prediction(NamedTuple):
    """A mean, and the relative covariance prior - explained' explained + added' added."""

    solved_mean: Array  # with a column for each right-hand side that was solved for
    explained: Array  # (runs, rows)
    added: list[Array]  # each (any, rows); the first is from the error of the trend


class DenseSolver:
    """The predictor for standardised outputs Y (runs, outputs) with trend basis F.

    `method` is "ml", "reml" or "cv", and says how sigma² is estimated.

    With more outputs than runs, the solves are done for the identity and applied to Y on demand,
    so that nothing of its size is kept.
    """

    def __init__(
        self, sites: Sites, Y: Array, F: Array, parameters: Parameters, method: str
    ) -> None:
        n_runs = len(F)
        self.n_terms = F.shape[1]
        self.Y = Y
        self._F = F
        self.precision = parameters.precision
        self.wide = Y.shape[1] > n_runs
        self.kernel = sites.correlation(parameters)
        self.points = self.kernel.embed(sites.Z)

        def factorise(jitter: float) -> Whitened:
            K, _ = sites.matrix(parameters, self.kernel, self.points, jitter)
            return Whitened(K, F)

        white = with_jitter(n_runs, factorise)
        self._least_variance = first_jitter(n_runs) * self.kernel.variance  # less is rounding
        self._Q = white.Q
        self._triangle = white.triangle
        residuals, coordinates = white.split(np.eye(n_runs) if self.wide else Y)
        self._alpha = white.back(residuals)
        self._coef = blas.dtrsm(1.0, white.triangle, coordinates)

        quad = squares(self._on_outputs(residuals))
        is_modelled = Y.any(axis=0)  # a constant output is all zeros
        if parameters.precision > 0 and not is_modelled.any():  # so are equal, noisy readings
            is_modelled = ~is_modelled
        self.log_likelihood = _log_likelihood(quad[is_modelled], white.factor, parameters.precision)

        self.inverse = invert_lower(white.factor)  # of the Cholesky factor, which it overwrites

        dof = n_runs
        if method == "reml":
            dof = max(n_runs - self.n_terms, 1)
        elif method == "cv":  # the leave-one-out errors, each over its relative std
            loo_std = loo_precision(self.inverse, white.Q) ** -0.5
            quad = squares(self._on_outputs(self._alpha * loo_std[:, None]))
        self.sigma2 = 1 / variance_loss(quad, dof, parameters.precision).precision

    def _on_outputs(self, solved: Array) -> Array:
        """Return a result with a column for each output, from one for the right-hand side."""
        if self.wide:
            return dot(self.Y.T, solved.T).T
        return solved

    @property
    def coef(self) -> Array:
        """The (terms, outputs) trend coefficients."""
        return self._on_outputs(self._coef)

    def _correlations(self, Z: Array) -> Array:
        """Return r, as (runs, rows)."""
        return self.kernel.between(self.points, self.kernel.embed(Z))

    def _variance_factors(self, r: Array, F: Array) -> tuple[Array, Array]:
        """Return roots of the covariance that the runs explain, and that the trend's error adds.

        The relative covariance is prior - explained' explained + added' added. Overwrites r.
        """
        explained = lower_times(self.inverse, r)
        white_basis = solve_lower(self._triangle.T, F.T)
        added = white_basis - dot(self._Q.T, explained)
        return explained, added

    def _predict(self, new_sites: NewSites) -> Prediction:
        """Return the mean and the roots of the covariance."""
        r = self._correlations(new_sites.Z)
        mean = self._solved_mean(r, new_sites.F)
        explained, added = self._variance_factors(r, new_sites.F)
        return Prediction(mean, explained, [added])

    def _solved_mean(self, r: Array, F: Array) -> Array:
        kriged = self._projected(r).T if self.wide else dot(r.T, self._alpha)
        return kriged + dot(F, self._coef)

    def white_residuals(self, V: Array) -> Array:
        """Return the whitened columns of V, less their trend. Their inner products are V' P V."""
        white = dot(self.inverse, V)
        white -= dot(self._Q, dot(self._Q.T, white))
        return white

    def _projected(self, V: Array) -> Array:
        """Return P V, one factor at a time: in a close fit, P's own entries are too rounded."""
        return dot(self.inverse.T, self.white_residuals(V))

    def _relative_variance(self, prediction: Prediction) -> Array:
        variance = self.kernel.variance - squares(prediction.explained)
        for added in prediction.added:
            variance += squares(added)
        return np.maximum(variance, self._least_variance)

    def _relative_covariance(self, new_sites: NewSites) -> Array:
        prediction = self._predict(new_sites)
        points = self.kernel.embed(new_sites.Z)
        covariance = self.kernel.between(points, points)
        covariance -= dot(prediction.explained.T, prediction.explained)
        for added in prediction.added:
            covariance += dot(added.T, added)
        diagonal(covariance)[:] = self._relative_variance(prediction)
        return covariance

    def moments(self, new_sites: NewSites, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the (rows, outputs) mean and, if asked, variance."""
        if not with_variance and is_recorded(new_sites.Z):
            alpha, coef = self.linear_form(new_sites)
            return self.kernel.weighted_sums(
                self.points, new_sites.Z, alpha
            ) + new_sites.F @ coef, None
        if not with_variance:
            r = self._correlations(new_sites.Z)
            return self._on_outputs(self._solved_mean(r, new_sites.F)), None
        prediction = self._predict(new_sites)
        variance = self._relative_variance(prediction)[:, None] * self.sigma2
        return self._on_outputs(prediction.solved_mean), variance

    def run_weights(self, new_sites: NewSites) -> tuple[Array, Array]:
        """Return the (rows, runs) weights that the mean puts on Y, and variance / sigma²."""
        prediction = self._predict(new_sites)
        white_weights = prediction.explained + dot(self._Q, prediction.added[0])
        return dot(self.inverse.T, white_weights).T, self._relative_variance(prediction)

    def relative_variance(self, new_sites: NewSites) -> Array:
        """Return the (rows,) variance over sigma²."""
        return self._relative_variance(self._predict(new_sites))

    def covariance(self, new_sites: NewSites) -> Array:
        """Return each output's covariance among the rows, as (outputs, rows, rows)."""
        return self.sigma2[:, None, None] * self._relative_covariance(new_sites)

    def deviations(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, outputs, count) joint deviations from the mean."""
        root = sampling_root(self._relative_covariance(new_sites))
        n_rows = len(root)
        normal = rng.standard_normal((n_rows, len(self.sigma2) * count))
        relative = dot(root, normal).reshape(n_rows, -1, count)
        return relative * np.sqrt(self.sigma2)[:, None]

    def linear_form(self, new_sites: NewSites) -> tuple[Array, Array]:
        """Return the matrices that multiply r(x) and the trend basis in the mean."""
        return self._projected(self.Y) if self.wide else self._alpha, self.coef

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the (runs, outputs) errors, observed less predicted, and their variances.

        They are NaN for a run on which a term of the trend rests.
        """
        return self.held_out(Folds.each_alone(len(self.Y)))

    def held_out(self, folds: Folds) -> tuple[Array, Array]:
        """Return the same for the tested runs of any folds."""
        errors, variances = held_out_errors(self.inverse, self._Q, self._F, self._alpha, folds)
        return self._on_outputs(errors), np.outer(variances, self.sigma2)


def _log_likelihood(quad: Array, factor: Array, precision: float) -> float:
    """Return the log likelihood of independent outputs, from their quadratic forms."""
    n_runs = len(factor)
    n_outputs = len(quad)
    normaliser = n_outputs / 2 * (log_det(factor) + n_runs * np.log(2 * np.pi))
    return -variance_loss(quad, n_runs, precision).value - normaliser
