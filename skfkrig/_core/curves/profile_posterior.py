"""The posterior of Alshraideh and del Castillo's model, with the trend integrated out.

The covariance is (kappa exp(-d_x / phi_x) + psi_x [same run]) exp(-d_t / phi_s). So kappa is
sigma², psi_x / kappa is the nugget, and 1 / phi_s is the theta of an exponential kernel in t.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import cdist

from ..kernels.parameters import Parameters, Sites
from ..kernels.profiles import EUCLIDEAN
from ..linalg import Array, diagonal, log_det, solve_lower, squares, symmetric
from ..solvers.gls import Whitened
from .cells import Cells
from .gaps import Curves
from .monotone import Staircase
from .time_kernel import Markov

NAMES = ("phi_s", "phi_x", "kappa", "psi_x")
_PHI_X = NAMES.index("phi_x")
_KAPPA = NAMES.index("kappa")

# The default priors are log-normal, in the order of `NAMES`. Their medians are relative to the
# range of t, the largest distance between runs, and the variance of the outputs. Larger sds leave
# more to the data, and let the chains wander where the data say little.
_PRIOR_MEDIANS = (0.3, 0.5, 0.3, 0.05)
_PRIOR_LOG_SDS = (2.0, 1.5, 2.5, 3.0)
# Replicates whose differences hardly change along t would send phi_s, and kappa with it, to
# infinity. So the default prior of kappa falls off steeply where the semivariance across the design
# passes so many times the outputs' variance.
_MOST_SEMIVARIANCE = 10
_FALL_OFF_LOG_SD = 0.02  # a sheer edge would leave the Laplace approximation no curvature

_LARGEST_LOG = 40  # the density is taken as zero beyond: far out in its tails, short of overflow


class TrendPosterior(NamedTuple):
    """The normal distribution of the trend's coefficients, given the covariance parameters."""

    mean: Array
    precision_factor: Array  # lower triangular


# What goes with a density of zero. No chain accepts such a point, so nothing is drawn from it.
_NO_TREND = TrendPosterior(np.empty(0), np.empty((0, 0)))


class _Regression(NamedTuple):
    """Generalised least squares at unit variance: the parts of the restricted likelihood."""

    half_log_det: float
    dof: int
    sum_of_squares: float
    coef: Array  # of the trend
    gram_factor: Array  # the Cholesky factor of their precision


@dataclass(frozen=True)
class ProfilePosterior:
    """The density of the logs of `NAMES`, for scaled t and outputs: equations 7 to 9."""

    sites: Sites
    curves: Curves
    dense: bool  # whether to work on the cells, and not on the staircase
    stretch: Array  # on each input's squared gaps, before they are summed
    priors: dict[int, Any]  # the user's distributions that replace the default, by position
    units: Array  # turn scaled parameters into those that `priors` describe

    @cached_property
    def _distances(self) -> Array:
        """The Fortran-ordered distances d_x among the runs."""
        layout = self.sites.layout
        stretched = self.sites.Z * np.sqrt(self.stretch[layout.owner] * layout.share)
        return cdist(stretched, stretched).T

    @cached_property
    def _diameter(self) -> float:
        return float(self._distances.max())

    @cached_property
    def default_prior(self) -> tuple[Array, Array]:
        """The means and sds of normal priors on the logs, placed by the data's own scales."""
        medians = np.array(_PRIOR_MEDIANS)
        if self._diameter > 0:
            medians[_PHI_X] *= self._diameter
        return np.log(medians), np.array(_PRIOR_LOG_SDS)

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.curves)

    def parameters(self, logs: Array) -> Parameters:
        """Return the same parameters as the predictors take them."""
        _, phi_x, kappa, psi_x = np.exp(logs).tolist()
        return Parameters(
            kernel=EUCLIDEAN,
            theta=self.stretch / phi_x**2,
            nugget=psi_x / kappa,
            precision=1 / kappa,
            time=-logs[:1],  # log(1 / phi_s)
        )

    def start(self) -> Array:
        """Return the logs of the priors' medians."""
        default_means, _ = self.default_prior
        logs = default_means.copy()
        for index, prior in self.priors.items():
            logs[index] = np.log(prior.median() / self.units[index])
        return logs

    def log_prior(self, logs: Array) -> float:
        """Return the prior's log density over the logs, up to a constant."""
        means, sds = self.default_prior
        scores = (logs - means) / sds
        terms = -(scores**2) / 2
        terms[_KAPPA] -= (self._excess_semivariance(logs) / _FALL_OFF_LOG_SD) ** 2 / 2
        for index, prior in self.priors.items():
            value = np.exp(logs[index]) * self.units[index]
            terms[index] = prior.logpdf(value) + logs[index]  # with the Jacobian of the log
        return float(terms.sum())

    def _excess_semivariance(self, logs: Array) -> float:
        """Return the log of the factor by which the furthest runs' semivariance is too large."""
        _, phi_x, kappa, _ = np.exp(logs)
        semivariance = -kappa * np.expm1(-self._diameter / phi_x)
        return float(np.log(max(semivariance / _MOST_SEMIVARIANCE, 1.0)))

    def __call__(self, logs: Array) -> tuple[float, TrendPosterior]:
        """Return the log density up to a constant, and the trend's posterior at these logs."""
        if np.abs(logs).max() > _LARGEST_LOG:
            return -np.inf, _NO_TREND
        log_prior = self.log_prior(logs)
        if not np.isfinite(log_prior):
            return -np.inf, _NO_TREND

        phi_s, phi_x, kappa, psi_x = np.exp(logs)
        own_variance = psi_x if self.sites.noise is None else psi_x + self.sites.noise
        K = np.exp(self._distances / -phi_x)
        diagonal(K)[:] += own_variance / kappa
        time = Markov(self.curves.t, theta=1 / phi_s)
        try:
            fit = self._on_cells(K, time) if self.dense else self._on_staircase(K, time)
        except np.linalg.LinAlgError:
            return -np.inf, _NO_TREND

        # Under a flat prior, integrating the trend out leaves the restricted likelihood.
        variance_part = (fit.dof * logs[_KAPPA] + fit.sum_of_squares / kappa) / 2
        log_density = log_prior - fit.half_log_det - variance_part
        return log_density, TrendPosterior(fit.coef, fit.gram_factor / np.sqrt(kappa))

    # In both regressions the trend's terms come last. The last block of the Gram matrix's factor
    # is then that of their precision, with the holes or the free mean integrated out.

    def _on_staircase(self, K: Array, time: Markov) -> _Regression:
        fit = Staircase(K, self.curves, time)
        determinant = fit.determinant(restricted=True)
        trend = slice(fit.n_holes, None)
        return _Regression(
            half_log_det=determinant.half_log_det,
            dof=determinant.dof,
            sum_of_squares=fit.sum_of_squares(),
            coef=fit.coef[trend],
            gram_factor=fit.gram_factor[trend, trend].copy(),
        )

    def _on_cells(self, K: Array, time: Markov) -> _Regression:
        cells = self._cells
        n_cells, n_coefficients = cells.F.shape
        n_terms = len(self.curves.degrees)
        F = np.roll(cells.F, -n_terms, axis=1)
        trend = slice(n_coefficients - n_terms, None)

        in_x, in_t = cells.expand(symmetric(K), time.correlation(time.t, time.t))
        white = Whitened(in_x * in_t, F)
        residual, along_Q = white.split(cells.y)
        half_log_det = log_det(white.factor) / 2
        half_log_det += np.log(np.abs(white.triangle.diagonal())).sum()
        return _Regression(
            half_log_det=half_log_det,
            dof=n_cells - n_coefficients,
            sum_of_squares=squares(residual)[0],
            coef=blas.dtrsm(1.0, white.triangle, along_Q)[trend, 0],
            gram_factor=np.triu(white.triangle)[trend, trend].T,
        )


def trend_draws(conditionals: Sequence[TrendPosterior], rng: np.random.Generator) -> Array:
    """Draw (draws, terms) trend coefficients, once for each draw of the covariance parameters."""
    n_terms = len(conditionals[0].mean)
    normals = rng.standard_normal((len(conditionals), n_terms, 1))
    draws = []
    for trend, normal in zip(conditionals, normals, strict=True):
        # If a precision is L L', then inv(L)' z has its inverse as covariance.
        deviation = solve_lower(trend.precision_factor, normal, transposed=True)
        draws.append(trend.mean + deviation[:, 0])
    return np.array(draws)
