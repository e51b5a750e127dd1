"""Universal kriging at fixed covariance parameters, for outputs that share them."""

from functools import partial

import numpy as np
from scipy.linalg import blas

from ..kernels.parameters import Parameters, Sites
from ..linalg import Array, dot, invert_lower, log_det, sampling_root, squares, with_jitter
from .gls import Whitened, can_be_left_out, loo_precision, variance_loss
from .new_sites import NewSites


class DenseSolver:
    """The predictor for standardised outputs Y (runs, outputs) with trend basis F.

    A query's trend basis may have more columns than F; the leading ones are used. With more
    outputs than runs, the solves are done for the identity and applied to Y on demand, so
    that nothing of its size is kept.
    """

    def __init__(
        self, sites: Sites, Y: Array, F: Array, parameters: Parameters, method: str
    ) -> None:
        n, self.n_terms = F.shape
        self.kernel = sites.correlation(parameters)
        self.points = self.kernel.embed(sites.Z)
        matrix = partial(sites.matrix, parameters, self.kernel, self.points)
        white = with_jitter(n, lambda jitter: Whitened(matrix(jitter)[0], F))
        self.Y, self.wide = Y, Y.shape[1] > n
        residual, along = white.split(np.eye(n) if self.wide else Y)
        self._alpha, self._coef = white.back(residual), blas.dtrsm(1.0, white.triangle, along)
        self._Q, self._triangle = white.Q, white.triangle
        quad = squares(self._on_outputs(residual))
        live = quad[Y.any(0)]
        constant = len(live) / 2 * (log_det(white.factor) + n * np.log(2 * np.pi))
        self.log_likelihood = -variance_loss(live, n, parameters.precision)[0] - constant
        self.inverse = invert_lower(white.factor)
        self._loo_variance = 1 / loo_precision(self.inverse, white.Q)
        self._undefined = np.where(can_be_left_out(F), 0.0, np.nan)[:, None]
        if method == "cv":
            quad = squares(self._on_outputs(self._alpha * np.sqrt(self._loo_variance)[:, None]))
        dof = max(n - self.n_terms, 1) if method == "reml" else n
        self.sigma2 = 1 / variance_loss(quad, dof, parameters.precision)[1]
        self._noise = sites.new_noise(parameters) * self.sigma2

    def _on_outputs(self, solved: Array) -> Array:
        return dot(self.Y.T, solved.T).T if self.wide else solved

    @property
    def coef(self) -> Array:
        """The (terms, outputs) trend coefficients."""
        return self._on_outputs(self._coef)

    def t_statistics(self) -> Array:
        """Return each trend term's coefficient over its standard error, for the clearest output."""
        spread = np.sqrt(squares(blas.dtrsm(1.0, self._triangle, np.eye(self.n_terms)).T))
        return np.max(np.abs(self.coef) / np.sqrt(self.sigma2), axis=1) / spread

    def _cross(self, Z: Array) -> Array:
        return self.kernel.between(self.points, self.kernel.embed(Z))

    def _solved_mean(self, r: Array, F: Array) -> Array:
        return dot(r.T, self._alpha) + dot(F[:, : self.n_terms], self._coef)

    def _factors(self, r: Array, F: Array) -> tuple[Array, Array]:
        """Return what the runs explain, and what estimating the trend adds. Overwrites r."""
        explained = blas.dtrmm(1.0, self.inverse, r, lower=1, overwrite_b=1)
        basis = blas.dtrsm(1.0, self._triangle, F[:, : self.n_terms].T, trans_a=1)
        return explained, basis - dot(self._Q.T, explained)

    def _relative_variance(self, r: Array, F: Array) -> Array:
        explained, added = self._factors(r, F)
        return np.maximum(self.kernel.variance - squares(explained) + squares(added), 0)

    def _relative_covariance(self, new_sites: NewSites) -> Array:
        explained, added = self._factors(self._cross(new_sites.Z), new_sites.F)
        new = self.kernel.embed(new_sites.Z)
        return self.kernel.between(new, new) - dot(explained.T, explained) + dot(added.T, added)

    def moments(self, new_sites: NewSites, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the (rows, outputs) mean and variance."""
        r = self._cross(new_sites.Z)
        mean = self._on_outputs(self._solved_mean(r, new_sites.F))
        if not with_variance:
            return mean, None
        return mean, np.outer(self._relative_variance(r, new_sites.F), self.sigma2)

    def run_weights(self, new_sites: NewSites) -> tuple[Array, Array]:
        """Return the (rows, runs) weights that the mean puts on Y, and variance / sigma²."""
        r = self._cross(new_sites.Z)
        explained, added = self._factors(r.copy(order="F"), new_sites.F)
        weights = dot(self.inverse.T, explained + dot(self._Q, added)).T
        return weights, self._relative_variance(r, new_sites.F)

    def relative_variance(self, new_sites: NewSites) -> Array:
        """Return the (rows,) variance over sigma²."""
        return self._relative_variance(self._cross(new_sites.Z), new_sites.F)

    def covariance(self, new_sites: NewSites) -> Array:
        """Return each output's covariance among the rows, as (outputs, rows, rows)."""
        return self.sigma2[:, None, None] * self._relative_covariance(new_sites)

    def deviations(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, outputs, count) joint deviations from the mean."""
        root = sampling_root(self._relative_covariance(new_sites))
        normal = rng.standard_normal((len(root), len(self.sigma2) * count))
        return dot(root, normal).reshape(len(root), -1, count) * np.sqrt(self.sigma2)[:, None]

    def noise_variance(self, t: None) -> Array:
        """Return the (outputs,) variance of a new run's own deviation."""
        return self._noise

    def noise_covariance(self, t: None) -> Array:
        """Return the (outputs, outputs) covariance of that deviation."""
        return np.diag(self._noise)

    def noise(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, outputs, count) deviations of new runs."""
        normal = rng.standard_normal((len(new_sites.Z), len(self.sigma2), count))
        return normal * np.sqrt(self._noise)[:, None]

    def linear_form(self, t: None) -> tuple[Array, Array]:
        """Return the matrices that multiply r(x) and the trend basis in the mean."""
        return self._on_outputs(self._alpha), self.coef

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return the (runs, outputs) errors, observed less predicted, and their variances.

        They are NaN for a run on which a term of the trend rests.
        """
        errors = self._on_outputs(self._alpha * self._loo_variance[:, None])
        return errors + self._undefined, np.outer(self._loo_variance, self.sigma2) + self._undefined
