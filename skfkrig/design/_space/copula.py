"""A Gaussian copula, as a map between independent and dependent unit rows."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtr, ndtri

from ..._core.linalg import Array
from .laws import LEAST_TAIL

_LEAST_VARIANCE = 1e-10  # a score that has less, given some others, is fixed by them
_UNLIKELY = 0.002  # the share of a group's draws that lie outside its likely region


def normal_scores(U: Array) -> Array:
    """Return the standard normal quantiles of unit values, kept finite."""
    return ndtri(np.clip(U, LEAST_TAIL, 1 - LEAST_TAIL))


def triangular_root(correlation: Array) -> Array:
    """Return Cholesky's factor, with a column of zeros for each score that earlier ones fix."""
    root = np.zeros(correlation.shape)
    for index in range(len(root)):
        covariances = correlation[index:, index] - root[index:] @ root[index]
        if covariances[0] > _LEAST_VARIANCE:
            root[index:, index] = covariances / np.sqrt(covariances[0])
    return root


def innovations(scores: Array, root: Array) -> Array:
    """Return the independent normal rows e for which the scores are ``e @ root.T``.

    A score that earlier ones fix has no say, and its e is 0.
    """
    has_own = root.diagonal() > 0
    found = np.zeros(scores.shape)
    found[:, has_own] = scores[:, has_own] @ np.linalg.inv(root[np.ix_(has_own, has_own)]).T
    return found


@dataclass(frozen=True, eq=False)
class Copula:
    """A checked `Correlated` among a space's factors. Members of one value play no part in it."""

    name: str
    positions: Array
    correlation: Array  # of the members' normal scores

    def spread(self, U: Array, held: Collection[int] = ()) -> Array:
        """Return uniform unit rows as dependent ones, given the values of the `held` factors."""
        is_held = np.isin(self.positions, list(held))
        if is_held.all():
            return U
        # With the held members first, the rest of the root is that of the conditional law.
        order, n_held = np.argsort(~is_held, kind="stable"), int(is_held.sum())
        positions = self.positions[order]
        root = triangular_root(self.correlation[np.ix_(order, order)])
        normals = normal_scores(U[:, positions])
        normals[:, :n_held] = innovations(normals[:, :n_held], root[:n_held, :n_held])
        return _with_scores(U, positions[n_held:], normals @ root[n_held:].T)

    def independent(self, U: Array) -> Array:
        """Undo `spread` with nothing held. This is Rosenblatt's transform."""
        root = triangular_root(self.correlation)
        normals = innovations(normal_scores(U[:, self.positions]), root)
        return _with_scores(U, self.positions, normals)

    def likely(self, U: Array) -> Array:
        """Return unit rows moved into the ball of independent scores that holds most draws."""
        normals = normal_scores(self.independent(U)[:, self.positions])
        rank = np.count_nonzero(triangular_root(self.correlation).diagonal())
        radius = np.sqrt(chdtri(rank, _UNLIKELY))
        distances = np.linalg.norm(normals, axis=1, keepdims=True)
        normals *= radius / np.maximum(distances, radius)
        return self.spread(_with_scores(U, self.positions, normals))


def _with_scores(U: Array, positions: Array, scores: Array) -> Array:
    """Return a copy of U whose columns at these positions have these normal scores."""
    U = U.copy()
    U[:, positions] = ndtr(scores).clip(LEAST_TAIL, 1 - LEAST_TAIL)
    return U
