"""The posterior of Alshraideh and del Castillo's model, with the trend integrated out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import blas
from scipy.spatial.distance import cdist

from ..kernels.parameters import Parameters, Sites
from ..kernels.profiles import EUCLIDEAN
from ..kernels.time import Markov
from ..linalg import Array, diagonal, log_det, solve_lower, squares, symmetric
from ..solvers.cells import Cells
from ..solvers.curves import Curves
from ..solvers.gls import Whitened
from ..solvers.staircase import Staircase

NAMES = ("phi_s", "phi_x", "kappa", "psi_x")


@dataclass(frozen=True)
class ProfilePosterior:
    """The density of the logs of `NAMES`, for scaled t and outputs: equations 7 to 9."""

    sites: Sites
    curves: Curves
    dense: bool
    stretch: Array  # on each input's squared gaps, before they are summed
    priors: dict[int, Any]  # distributions that replace the default, by position
    units: Array  # turn scaled parameters into those that `priors` describe

    @cached_property
    def _distances(self) -> Array:
        layout = self.sites.layout
        A = self.sites.Z * np.sqrt(self.stretch[layout.owner] * layout.share)
        return cdist(A, A).T

    @cached_property
    def default_prior(self) -> tuple[Array, Array]:
        """The means and sds of normal priors on the logs, placed by the data's own scales."""
        diameter = self._distances.max() or 1.0
        return np.log([0.3, diameter / 2, 0.3, 0.05]), np.array([2.0, 1.5, 2.5, 3.0])

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.curves)

    def parameters(self, logs: Array) -> Parameters:
        """Return the same parameters as the predictors take them."""
        _, phi_x, kappa, psi_x = np.exp(logs).tolist()
        return Parameters(
            EUCLIDEAN, self.stretch / phi_x**2, None, psi_x / kappa, 1 / kappa, -logs[:1]
        )

    def start(self) -> Array:
        """Return the priors' medians."""
        start = self.default_prior[0].copy()
        for index, prior in self.priors.items():
            start[index] = np.log(prior.median() / self.units[index])
        return start

    def log_prior(self, logs: Array) -> float:
        """Return the prior's log density over the logs, up to a constant."""
        means, sds = self.default_prior
        terms = -(((logs - means) / sds) ** 2) / 2
        for index, prior in self.priors.items():
            terms[index] = prior.logpdf(np.exp(logs[index]) * self.units[index]) + logs[index]
        return float(terms.sum())

    def __call__(self, logs: Array) -> tuple[float, Any]:
        """Return the log density, and the trend's mean and the Cholesky factor of its precision."""
        if np.abs(logs).max() > 40 or not np.isfinite(prior := self.log_prior(logs)):
            return -np.inf, None
        phi_s, phi_x, kappa, psi_x = np.exp(logs)
        K = np.exp(self._distances / -phi_x)
        diagonal(K)[:] += (psi_x if self.sites.noise is None else psi_x + self.sites.noise) / kappa
        try:
            half, dof, quad, coef, root = self._marginal(K, Markov(self.curves.t, 1 / phi_s))
        except np.linalg.LinAlgError:
            return -np.inf, None
        return prior - half - (dof * logs[2] + quad / kappa) / 2, (coef, root / np.sqrt(kappa))

    def _marginal(self, K: Array, time: Markov) -> tuple[float, int, float, Array, Array]:
        if not self.dense:
            fit = Staircase(K, self.curves, time)
            own = slice(fit.n_holes, None)
            return (
                *fit.determinant(True)[:2],
                squares(fit.E).sum(),
                fit.coef[own],
                fit.root[own, own].copy(),
            )
        cells, count = self._cells, len(self.curves.degrees)
        in_x, in_t = cells.spread(symmetric(K), time.correlation(time.t, time.t))
        white = Whitened(in_x * in_t, np.roll(cells.F, -count, axis=1))  # the trend's terms last
        residual, along = white.split(cells.y)
        half = log_det(white.factor) / 2 + np.log(np.abs(white.triangle.diagonal())).sum()
        own = slice(len(along) - count, None)
        coef = blas.dtrsm(1.0, white.triangle, along)[own, 0]
        return (
            half,
            len(residual) - len(along),
            squares(residual)[0],
            coef,
            np.triu(white.triangle)[own, own].T,
        )


def trend_draws(conditionals: list[tuple[Array, Array]], rng: np.random.Generator) -> Array:
    """Draw the trend's coefficients, once for each draw of the covariance parameters."""
    normals = rng.standard_normal((len(conditionals), len(conditionals[0][0]), 1))
    pairs = zip(conditionals, normals, strict=True)
    return np.array(
        [coef + solve_lower(root, normal, True)[:, 0] for (coef, root), normal in pairs]
    )
