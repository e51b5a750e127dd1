"""A distribution that is shaped like a population of points, and easy to draw from."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import chdtri, logsumexp, ndtri
from scipy.stats import multivariate_t

from .._core.linalg import Array
from ..design._space.clusters import clusters_of

_DOF = 6.0  # of the proposals, whose tails must be heavier than the target's
_COMPONENT_COUNTS = (1, 3, 8)  # tried in turn, while the BIC falls
_BROAD_SHARE = 0.1  # of the proposals come from one component that spans the whole population
_WALK_SCALE = 1.7  # over sqrt(dimension), in a component's stds
_ROUNDING = 1e-12  # keeps the covariance of a collapsed population positive


@dataclass(frozen=True, eq=False)
class MixtureProposal:
    """A mixture of Student's t, over rows that are whitened by `centre` and `root`."""

    centre: Array
    root: Array
    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def like(cls, rows: Array, rng: np.random.Generator) -> Self:
        """Fit it to a population, in which rows may repeat."""
        size = rows.shape[1]
        centre, covariance = rows.mean(axis=0), np.atleast_2d(np.cov(rows.T))
        floor = _ROUNDING * np.diag(covariance.diagonal()) + _ROUNDING**2 * np.eye(size)
        root = np.linalg.cholesky(covariance + floor)
        whitened = np.linalg.solve(root, (rows - centre).T).T
        weights, means, covariances = clusters_of(whitened, _COMPONENT_COUNTS, rng)
        return cls(
            centre,
            root,
            np.r_[(1 - _BROAD_SHARE) * weights, _BROAD_SHARE],
            np.vstack([means, np.zeros(size)]),
            np.concatenate([covariances, np.eye(size)[None]]),
        )

    def _deviations(self, uniforms: Array) -> tuple[Array, Array]:
        """Return a component for each uniform row, and a whitened normal deviation within it."""
        chosen = np.searchsorted(np.cumsum(self.weights)[:-1], uniforms[:, 0])
        normals = ndtri(uniforms[:, 1:, None])
        return chosen, (np.linalg.cholesky(self.covariances)[chosen] @ normals)[..., 0]

    @property
    def n_uniforms(self) -> int:
        """The number of uniforms that a draw takes."""
        return len(self.centre) + 2

    def draws(self, uniforms: Array) -> Array:
        """Return a row for each row of random or quasi-random uniforms."""
        chosen, deviations = self._deviations(uniforms[:, :-1])
        deviations *= np.sqrt(_DOF / chdtri(_DOF, uniforms[:, -1:]))
        return self.centre + (self.means[chosen] + deviations) @ self.root.T

    def jumps(self, count: int, rng: np.random.Generator) -> Array:
        """Return independent rows."""
        return self.draws(rng.random((count, self.n_uniforms)))

    def steps(self, count: int, rng: np.random.Generator) -> Array:
        """Return symmetric steps of a random walk."""
        _, deviations = self._deviations(rng.random((count, self.n_uniforms - 1)))
        return _WALK_SCALE / np.sqrt(len(self.centre)) * deviations @ self.root.T

    def log_density(self, rows: Array) -> Array:
        """Return each row's log density."""
        whitened = np.linalg.solve(self.root, (rows - self.centre).T).T
        parts = [
            np.atleast_1d(multivariate_t.logpdf(whitened, mean, covariance, _DOF))
            for mean, covariance in zip(self.means, self.covariances, strict=True)
        ]
        log_determinant = np.sum(np.log(self.root.diagonal()))
        return logsumexp(parts, b=self.weights[:, None], axis=0) - log_determinant
