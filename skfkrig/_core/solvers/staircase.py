"""The exact likelihood of whole and truncated curves, at the cost of a whole grid.

With runs sorted from the longest, cell (i, j) of E = inv(L_x) S inv(L_t)' depends only on cells
above and to the left of it. So E on the staircase is the whitened data, whatever fills the gaps.
A hole inside the staircase is a regression term of its own, as is each term of the trend; all
have rank one, and their Gram matrix is the Schur complement.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas

from ..kernels.time import Time
from ..linalg import Array, cholesky, dot, gram_cholesky, invert_lower, solve_lower
from .curves import Curves

_FREE = 1e10  # the prior variance of a free mean


def run_whitener(K: Array, free_mean: bool) -> tuple[Array, Array]:
    """Return inv(L_x) and the logs of L_x's diagonal, from the lower half of K.

    A free mean adds a huge constant to K. Once the first run is subtracted from the others
    that constant stands in one corner, where it does no harm to the rounding.
    """
    if free_mean:
        first = K[:, 0].copy()
        K[1:] -= first[0] * (np.arange(len(K)) == 0) + np.r_[0, first[1:] - first[0]]
        K[1:, 1:] -= first[1:, None]
        K[0, 0] += _FREE
    factor = cholesky(K)
    log_diagonal, inverse = np.log(factor.diagonal()), invert_lower(factor)
    if free_mean:
        inverse[1:, 0] -= inverse[1:, 1:].sum(1)
        log_diagonal[0] = 0.0
    return inverse, log_diagonal


class Staircase:
    """Curves whitened in x and t, with the holes and the trend estimated."""

    def __init__(self, K: Array, curves: Curves, time: Time) -> None:
        self.curves, self.time = curves, time
        self.W, self.log_diagonal = run_whitener(K, curves.free_mean)
        (rows, columns), m = curves.holes, len(curves.t)
        self.n_holes = len(rows)
        self.A = np.hstack([self.W[:, rows], dot(self.W, curves.F)])  # (runs, terms)
        self.raw_B = np.vstack([columns[:, None] == np.arange(m), curves.trend_in_time])
        self.B = time.whiten(self.raw_B)  # (terms, points)
        self.by_runs = dot(curves.S.T, self.W.T).T  # whitened in x alone
        self.E = time.whiten(self.by_runs) * curves.steps
        self.coef = np.zeros(0)
        self.gram = np.zeros((len(self.B), len(self.B)))
        for own, T in self._tiers(self.B):
            self.gram += dot(self.A[own].T, self.A[own]) * T
        self.root = gram_cholesky(self.gram)
        if len(self.B):
            along = np.sum(dot(self.E.T, self.A).T * self.B, axis=1, keepdims=True)
            self.coef = solve_lower(self.root, solve_lower(self.root, along), transposed=True)[:, 0]
            self.by_runs -= dot(self.raw_B.T, (self.A * self.coef).T).T
            self.E = time.whiten(self.by_runs) * curves.steps

    def _tiers(self, other: Array) -> Iterator[tuple[slice, Array]]:
        """Yield runs of equal length with `other @ B.T` over their points, shortest first."""
        active = np.flatnonzero(self.B.any(0))
        reach = np.searchsorted(active, self.curves.lengths)
        total, done = np.zeros((len(self.B), len(self.B))), 0
        for count in np.unique(reach[reach > 0]):
            total += dot(self.B[:, active[done:count]], other[:, active[done:count]].T).T
            own, done = np.flatnonzero(reach == count), count
            yield slice(own[0], own[-1] + 1), total

    def by_runs_matrix(self, counts: Array, precision: Array, inverse_gram: Array) -> Array:
        """Return d(loss)/dK, given the runs' weighted lengths and the points' 1 / sigma²."""
        middle = np.diag(counts) - dot(self.E * precision, self.E.T)
        for own, T in self._tiers(self.B) if inverse_gram.any() else ():
            part = dot(dot(self.A[own], inverse_gram * T), self.A[: own.stop].T)
            middle[own, : own.stop] -= part
            middle[: own.start, own] -= part[:, : own.start].T
        middle = blas.dtrmm(0.5, self.W, middle.T, side=1, lower=1, overwrite_b=1)
        return blas.dtrmm(1.0, self.W, middle, lower=1, trans_a=1, overwrite_b=1)

    def grad_time(self, counts: Array, precision: float, inverse_gram: Array) -> Array:
        """Return d(loss)/d(time parameters), given each point's count of runs."""
        changes = zip(
            self.time.derivatives(self.by_runs), self.time.derivatives(self.raw_B), strict=True
        )
        gradient = []
        for (by_E, by_log), (by_B, _) in changes:
            total = precision * np.einsum("ij,ij->", self.E, by_E) + counts @ by_log
            for own, T in self._tiers(by_B) if inverse_gram.any() else ():
                total += np.sum(inverse_gram * dot(self.A[own].T, self.A[own]) * T)
            gradient.append(total)
        return np.array(gradient)

    def inverse_gram(self, count: int) -> Array:
        """Return the inverse of the first `count` terms' Gram matrix, padded with zeros."""
        padded, inverse = (
            np.zeros(self.gram.shape),
            invert_lower(self.root[:count, :count].copy("F")),
        )
        padded[:count, :count] = dot(inverse.T, inverse)
        return padded

    def determinant(self, restricted: bool) -> tuple[float, int, int]:
        """Return half the log determinant, the degrees of freedom, and the terms integrated out."""
        curves = self.curves
        count = len(self.B) if restricted else self.n_holes
        half = curves.lengths @ self.log_diagonal + curves.contrasts @ self.time.log_diagonal
        half += np.log(self.root.diagonal()[:count]).sum()
        return float(half), max(int(curves.contrasts.sum()) - count, 1), count
