"""Simple kriging of each new point from its nearest runs, for many points at once.

Points are rows of A, in which the kernel depends on the plain distance. Variances are relative to
that of the process.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..kernels.profiles import profile
from ..linalg import Array, blocks, cholesky, diagonal, dot, solve_lower

KERNEL = "matern32"  # a smoother one takes fine detail for noise
JITTER = 1e-10  # keeps the matrix of very close neighbours invertible [saved format]
_CACHED_BLOCK = 2**17  # numbers in the matrices that are worked on together
# [saved format]
_LEAF_SIZE = 32  # of the tree: with several inputs, a search visits many leaves whatever their size
# Rows' errors are correlated as if by so many of their neighbours. More cost time as their cube.
_MOST_JOINT_RUNS = 2000  # [saved format]


def pairwise_squares(offsets: Array) -> Array:
    """Return the (rows, k, k) squared distances within each of (rows, k, columns) points."""
    lengths = np.einsum("rkc,rkc->rk", offsets, offsets)
    s = offsets @ (-2 * offsets).swapaxes(1, 2)
    s += lengths[:, :, None]
    s += lengths[:, None, :]
    return s


def tree_of(A: Array) -> KDTree:
    """Return the index that finds a point's nearest runs."""
    return KDTree(A, leafsize=_LEAF_SIZE, balanced_tree=False)


def nearest(tree: KDTree, B: Array, count: int) -> Array:
    """Return the (rows, count) runs that are nearest to each row, the nearest first."""
    _, neighbours = tree.query(B, k=min(count, tree.n))
    return np.reshape(neighbours, (len(B), -1))


class Kriged(NamedTuple):
    """What each row's neighbours say."""

    alpha: Array  # (rows, neighbours, outputs) multiplies the correlations with them, in the mean
    variance: Array  # (rows,)
    quad: Array  # (rows, outputs) their values' quadratic form, which measures the local variance


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Runs to krige from."""

    A: Array
    noise: Array  # (runs,)

    @cached_property
    def tree(self) -> KDTree:
        """The index of the runs."""
        return tree_of(self.A)

    def correlations(self, B: Array, runs: Array) -> Array:
        """Return those of each row with its own (rows, neighbours) runs."""
        offsets = self.A[runs] - B[:, None]
        return profile(KERNEL, np.einsum("rkc,rkc->rk", offsets, offsets))

    def mean(self, B: Array, runs: Array, alpha: Array) -> Array:
        """Return the (rows, outputs) prediction."""
        return np.asarray(np.einsum("rk,rko->ro", self.correlations(B, runs), alpha))

    def _matrices(self, runs: Array) -> Array:
        """Return the (rows, neighbours, neighbours) covariances within each row of runs."""
        K = profile(KERNEL, pairwise_squares(self.A[runs] - self.A[runs[:, :1]]))
        np.einsum("rkk->rk", K)[:] = 1 + JITTER + self.noise[runs]
        return K

    def kriged(self, B: Array, runs: Array, values: Array) -> Kriged:
        """Solve each row's system, given its runs and their (rows, neighbours, outputs) values."""
        alpha, variance = np.empty(values.shape), np.empty(len(B))
        for rows in blocks(len(B), runs.shape[1] ** 2, _CACHED_BLOCK):
            K = self._matrices(runs[rows])
            r = self.correlations(B[rows], runs[rows])
            solved = np.linalg.solve(K, np.concatenate([r[..., None], values[rows]], axis=2))
            variance[rows] = 1 - np.einsum("rk,rk->r", r, solved[..., 0])
            alpha[rows] = solved[..., 1:]
        quad = np.einsum("rko,rko->ro", values, alpha)
        return Kriged(alpha, np.maximum(variance, JITTER), np.maximum(quad, 0.0))

    def log_dets(self, runs: Array) -> Array:
        """Return the log determinant of the matrix of each row of runs."""
        parts = blocks(len(runs), runs.shape[1] ** 2, _CACHED_BLOCK)
        return np.concatenate([np.linalg.slogdet(self._matrices(runs[rows]))[1] for rows in parts])

    def error_correlation(self, B: Array, runs: Array) -> Array:
        """Return the (rows, rows) correlations of the errors, given all the rows' runs together.

        If those are too many, the nearer ones of each row serve.
        """
        by_rank = runs.ravel(order="F")
        _, firsts = np.unique(by_rank, return_index=True)
        joint = by_rank[np.sort(firsts)[:_MOST_JOINT_RUNS]]

        def between(first: Array, second: Array) -> Array:
            return profile(KERNEL, cdist(second, first, "sqeuclidean").T)

        K = between(self.A[joint], self.A[joint])
        diagonal(K)[:] += JITTER + self.noise[joint]
        explained = solve_lower(cholesky(K), between(self.A[joint], B))
        covariance = between(B, B)
        covariance -= dot(explained.T, explained)
        diagonal(covariance)[:] += JITTER
        std = np.sqrt(diagonal(covariance))
        covariance /= std
        covariance /= std[:, None]
        return covariance
