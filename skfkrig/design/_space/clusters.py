"""Mixtures of normal clusters, and their copula, which can follow a bent ridge or modes."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.mixture import GaussianMixture

from ..._core.linalg import Array
from ..._core.silence import silenced
from .copula import Copula, normal_scores
from .laws import LEAST_TAIL

_POINTS_PER_PARAMETER = 4  # of a cluster: fewer would fit the rows' own noise
_LEAST_VARIANCE = 1e-4  # of a cluster in any direction, as a share of the rows'
_EM_TOLERANCE = 0.01  # in the mean log density: a closer fit takes longer, and gains little
_N_BISECTIONS = 36  # they find a quantile to about 1e-10


class Clusters(NamedTuple):
    """A mixture of multivariate normal laws."""

    weights: Array
    means: Array  # (clusters, members)
    covariances: Array  # (clusters, members, members)


def clusters_of(rows: Array, counts: tuple[int, ...], rng: np.random.Generator) -> Clusters:
    """Return a mixture that suits standardised rows, trying the `counts` while the BIC falls."""
    size, n_distinct = rows.shape[1], len(np.unique(rows[:, 0]))
    most = n_distinct / (_POINTS_PER_PARAMETER * (size + 1) * (size + 2) / 2)
    best, least = None, np.inf
    for count in sorted({min(count, max(int(most), 1)) for count in counts}):
        mixture = GaussianMixture(
            count,
            reg_covar=_LEAST_VARIANCE,
            tol=_EM_TOLERANCE,
            init_params="k-means++",
            random_state=rng.integers(2**31),
        )
        with silenced(ConvergenceWarning):  # a rough fit serves, or is found out by its user
            criterion = mixture.fit(rows).bic(rows)
        if criterion >= least:
            break
        best, least = mixture, criterion
    assert best is not None
    return Clusters(best.weights_, best.means_, best.covariances_)


class _Normals(NamedTuple):
    """One member's law in each row, as a mixture of normals along the last axis."""

    weights: Array
    means: Array
    stds: Array

    def cdf(self, values: Array) -> Array:
        below = np.sum(self.weights * ndtr((values[:, None] - self.means) / self.stds), axis=1)
        return below.clip(LEAST_TAIL, 1 - LEAST_TAIL)

    def quantiles(self, unit: Array) -> Array:
        of_clusters = self.means + self.stds * normal_scores(unit)[:, None]
        low, high = of_clusters.min(axis=1), of_clusters.max(axis=1)
        for _ in range(_N_BISECTIONS):
            middle = (low + high) / 2
            is_short = self.cdf(middle) < unit
            low, high = np.where(is_short, middle, low), np.where(is_short, high, middle)
        return (low + high) / 2


@dataclass(frozen=True, eq=False)
class ClusteredCopula(Copula):
    """A copula in which each member's unit value is its marginal CDF under the clusters."""

    clusters: Clusters

    def spread(self, U: Array, held: Collection[int] = ()) -> Array:
        """Return uniform unit rows as dependent ones, given the values of the `held` factors."""
        is_held = np.isin(self.positions, list(held))
        return U if is_held.all() else self._in_turn(U, is_held)[0]

    def independent(self, U: Array) -> Array:
        """Undo `spread` with nothing held."""
        return self._in_turn(U, np.ones(len(self.positions), dtype=bool))[1]

    def _in_turn(self, U: Array, is_known: Array) -> tuple[Array, Array]:
        """Return the rows with each member's marginal CDF, and with that given the earlier ones.

        U has the first for the known members, which go first, and the second for the others.
        """
        order = np.argsort(~is_known, kind="stable")
        weights, means, covariances = self.clusters
        roots = np.linalg.cholesky(covariances[:, order][:, :, order])
        log_weights = np.tile(np.log(weights), (len(U), 1))
        normals = np.zeros((*log_weights.shape, len(order)))  # the innovations in each cluster
        dependent, independent = U.copy(), U.copy()
        for step, member in enumerate(order):
            index, stds = self.positions[member], roots[:, step, step]
            marginal = _Normals(weights, means[:, member], np.sqrt(covariances[:, member, member]))
            shifts = np.einsum("rcm,cm->rc", normals, roots[:, step])
            conditional = _Normals(softmax(log_weights, axis=1), marginal.means + shifts, stds)
            if is_known[member]:
                values = marginal.quantiles(U[:, index])
                independent[:, index] = conditional.cdf(values)
            else:
                values = conditional.quantiles(U[:, index])
                dependent[:, index] = marginal.cdf(values)
            normals[..., step] = (values[:, None] - conditional.means) / stds
            log_weights -= normals[..., step] ** 2 / 2 + np.log(stds)
        return dependent, independent
