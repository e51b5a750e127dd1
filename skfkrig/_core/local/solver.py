"""The solver for many runs: a global model, and kriging of what it leaves from the nearest runs.

Smooth functions need the first, and rough ones the second. docs/mathematics.md has the formulas.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..kernels.correlation import Correlation
from ..linalg import Array, blocks, dot, sampling_root
from ..parallel import Workers
from ..solvers.new_sites import NewSites
from .inducing import InducingSolver
from .neighbours import Kriged, Neighbours, nearest

N_NEIGHBOURS = 80  # 120 take three times as long, for 3% less error [saved format]
# [saved format]
_PRIOR_NEIGHBOURS = 5  # the local variance is drawn towards the overall one, as if by so many
_RARE_LOG_ODDS = -7.0  # that a rare process is at a row: lower ones spare more of the noise
# Away from the runs, the neighbours' variance grows with the unexplained one, to at most so many
# times itself. Then the kernel's own variance takes over; on a grid it would grow a millionfold.
_MOST_GROWTH = 30.0  # [saved format]
_ROWS_PER_TASK = 2048
_NUMBERS_PER_TASK = 2**22  # of the neighbours' residuals, if there are many outputs


@dataclass(frozen=True)
class Correction:
    """The process that the global model's residuals follow."""

    theta: Array  # on the inputs as the global kernel warps them
    variance: float  # relative to sigma²
    inflation: float  # of the residuals' variance: the global model was fitted to those same runs
    is_rare: bool = False  # whether it is only in a few places, with nothing but noise elsewhere


def embedded(kernel: Correlation, Z: Array) -> Array:
    """Return the rows A of a kernel, a block at a time: a warp holds several copies of its rows."""
    A = np.empty(Z.shape)
    for rows in blocks(*Z.shape):
        A[rows] = kernel.embed(Z[rows]).A
    return A


class _Patch(NamedTuple):
    """Some rows' neighbours, and what they say."""

    runs: Array
    kriged: Kriged
    chance: Array  # (rows, outputs) that the process is there at all
    change: Array  # (rows, outputs) that it then makes to the mean


class _Multiples(NamedTuple):
    """The variance is a sum of three parts. These are their (rows, outputs) factors."""

    of_weights: Array  # the doubt about the global weights
    unexplained: Array  # the kernel's variance outside the global span
    near: Array  # a unit variance, correlated as the neighbours' errors are


@dataclass(frozen=True, eq=False)
class LocalSolver:
    """The predictor for many runs. Noise and `mean_unexplained` are relative to sigma²."""

    overall: InducingSolver
    correction: Correction | None  # None if the residuals are only noise
    noise: Array  # (runs,)
    sigma2: Array  # (outputs,)
    mean_unexplained: float  # at the runs
    mean_error_variance: float  # of the runs, as the global weights were fitted
    local_kernel: Correlation | None  # that of the correction

    @cached_property
    def _neighbours(self) -> Neighbours:
        assert self.correction is not None
        return Neighbours(
            self._embedded(self.overall.runs.Z), self.noise / self.correction.variance
        )

    def _embedded(self, Z: Array) -> Array:
        assert self.local_kernel is not None
        return embedded(self.local_kernel, Z)

    def without(self, rows: Array) -> "LocalSolver":
        """Return the solver for all the runs but some, with the parameters held."""
        return replace(self, overall=self.overall.without(rows), noise=np.delete(self.noise, rows))

    def patch(self, Z: Array) -> _Patch | None:
        """Find and solve for each row's neighbours, if there is a correction."""
        if self.correction is None:
            return None
        B = self._embedded(Z)
        runs = nearest(self._neighbours.tree, B, N_NEIGHBOURS)
        residuals = self.overall.residuals(runs)
        kriged = self._neighbours.kriged(B, runs, residuals)
        chance = np.ones(kriged.quad.shape)
        if self.correction.is_rare:
            chance = expit(_RARE_LOG_ODDS + self._gain_over_noise(runs, residuals, kriged))
        return _Patch(runs, kriged, chance, self._neighbours.mean(B, runs, kriged.alpha))

    def _gain_over_noise(self, runs: Array, residuals: Array, kriged: Kriged) -> Array:
        """Return the (rows, outputs) log likelihood ratio of each row's neighbours."""
        assert self.correction is not None
        noise = self._neighbours.noise[runs]
        quad_of_noise = np.sum(residuals**2 / noise[..., None], axis=1)
        explained = (quad_of_noise - kriged.quad) / (self.correction.variance * self.sigma2)
        charge = self._neighbours.log_dets(runs) - np.log(noise).sum(axis=1)
        return np.asarray(explained - charge[:, None]) / 2

    def mean_on(self, patch: _Patch | None, new_sites: NewSites) -> Array:
        """Return the mean under given neighbours, which is smooth in the rows."""
        mean = self.overall.mean(new_sites.Z, new_sites.F)
        if patch is None:
            return mean
        B = self._embedded(new_sites.Z)
        return mean + patch.chance * self._neighbours.mean(B, patch.runs, patch.kriged.alpha)

    def _multiples(self, patch: _Patch | None, unexplained: Array) -> _Multiples:
        sigma2 = np.tile(self.sigma2, (len(unexplained), 1))
        of_noise = sigma2 * self.noise.mean()
        plain = _Multiples(
            of_weights=(of_noise + sigma2 * self.mean_unexplained) / self.mean_error_variance,
            unexplained=sigma2 / self.overall.prior_precision,
            near=np.zeros(sigma2.shape),
        )
        if patch is None:
            return plain

        assert self.correction is not None
        total = _PRIOR_NEIGHBOURS * self.correction.variance * sigma2
        total += self.correction.inflation * patch.kriged.quad
        local_variance = total / (_PRIOR_NEIGHBOURS + patch.runs.shape[1])
        of_process = local_variance * patch.kriged.variance[:, None]
        # Half is the same everywhere. Half follows the unexplained variance, which grows far off.
        in_proportion = of_process / (2 * self.mean_unexplained)
        at_most = plain.unexplained + _MOST_GROWTH * of_process / unexplained[:, None]
        corrected = _Multiples(
            of_weights=(of_noise + of_process) / self.mean_error_variance,
            unexplained=np.minimum(in_proportion, at_most),
            near=of_process / 2 + (1 - patch.chance) * patch.change**2,
        )
        pairs = zip(corrected, plain, strict=True)
        return _Multiples(
            *(patch.chance * one + (1 - patch.chance) * other for one, other in pairs)
        )

    def _block_moments(self, task: tuple[NewSites, bool]) -> tuple[Array, Array | None]:
        new_sites, with_variance = task
        patch = self.patch(new_sites.Z)
        mean = self.mean_on(patch, new_sites)
        if not with_variance:
            return mean, None
        of_weights, unexplained = self.overall.variances(new_sites.Z, new_sites.F)
        times = self._multiples(patch, unexplained)
        variance = times.of_weights * of_weights[:, None] + times.unexplained * unexplained[:, None]
        return mean, variance + times.near

    def blocks(self, n_rows: int) -> list[slice]:
        """Cut new rows into blocks that are worth a task, and fit in memory."""
        size = min(_ROWS_PER_TASK, _NUMBERS_PER_TASK // (N_NEIGHBOURS * len(self.sigma2)))
        return list(blocks(n_rows, 1, size))

    def moments(self, new_sites: NewSites, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the (rows, outputs) mean and, if asked, variance."""
        Z, F = new_sites.Z, new_sites.F
        tasks = [(NewSites(Z[rows], F[rows]), with_variance) for rows in self.blocks(len(Z))]
        if len(tasks) > 1:
            self._prepare()
        parts = list(Workers.current().in_order(LocalSolver._block_moments, self, tasks, "rows"))
        mean = np.vstack([mean for mean, _ in parts])
        variances = [variance for _, variance in parts if variance is not None]
        return mean, np.vstack(variances) if with_variance else None

    def _prepare(self) -> None:
        """Work out once what every worker would otherwise work out for itself."""
        _ = self.overall.coef
        if self.correction is not None:
            _ = self._neighbours.tree, self.overall.all_residuals

    def _covariance_parts(self, new_sites: NewSites) -> Iterator[tuple[Array, Array]]:
        """Yield each part's (rows, rows) covariance, and the (rows, outputs) factor on its std."""
        Z, basis = new_sites.Z, self.overall.basis
        patch = self.patch(Z)
        features = basis.features(Z, new_sites.F)
        times = self._multiples(patch, basis.unexplained(features))
        root = self.overall.error_root(features)
        yield dot(root.T, root), np.sqrt(times.of_weights)
        yield basis.unexplained_covariance(Z, features), np.sqrt(times.unexplained)
        if patch is not None:
            near = self._neighbours.error_correlation(self._embedded(Z), patch.runs)
            yield near, np.sqrt(times.near)

    def covariance(self, new_sites: NewSites) -> Array:
        """Return each output's covariance among the rows, as (outputs, rows, rows)."""
        total = np.zeros((len(self.sigma2), len(new_sites.Z), len(new_sites.Z)))
        for covariance, factors in self._covariance_parts(new_sites):
            for of_output, factor in zip(total, factors.T, strict=True):
                of_output += covariance * factor * factor[:, None]
        return total

    def deviations(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, outputs, count) joint deviations from the mean."""
        total = np.zeros((len(new_sites.Z), len(self.sigma2), count))
        for covariance, factors in self._covariance_parts(new_sites):
            std = np.sqrt(covariance.diagonal())
            root = sampling_root(covariance / std / std[:, None])
            normal = rng.standard_normal((len(root), total[0].size))
            total += dot(root, normal).reshape(total.shape) * (factors * std[:, None])[..., None]
        return total
