"""The exact likelihood of whole and truncated curves, at the cost of a whole grid.

On a whole grid the covariance is the Kronecker product of K = L_x L_x', among the runs, and
R = L_t L_t', along t. With runs sorted from the longest, cell (i, j) of E = inv(L_x) S inv(L_t)'
depends only on cells above and to the left of it. So E on the staircase is the whitened data,
whatever fills the gaps.

A hole inside the staircase is a regression term of its own, 1 at that cell and 0 elsewhere, which
takes the cell out of the fit. The trend's terms are regression terms too. Each is a column over the
runs times a row over the points, and stays so when whitened. Their Gram matrix is the Schur
complement that names the solver.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from ..linalg import Array, cholesky, dot, gram_cholesky, invert_lower, solve_lower, squares
from .gaps import Curves
from .time_kernel import TimeCorrelation, WhiteningGradient

# [saved format]
_FREE_MEAN_VARIANCE = 1e10  # stands for a flat prior, from which it differs by its inverse


def run_whitener(K: Array, free_mean: bool) -> tuple[Array, Array]:
    """Return inv(L_x) and the logs of L_x's diagonal, from the lower half of K. Overwrites K.

    A free mean adds a huge constant to K. Once the first run is subtracted from the others
    that constant stands in one corner, where it does no harm to the rounding.
    """
    if free_mean:
        _subtract_first_run(K)
        K[0, 0] += _FREE_MEAN_VARIANCE

    factor = cholesky(K)
    log_diagonal = np.log(factor.diagonal())
    whitener = invert_lower(factor)

    if free_mean:
        # Take the subtraction into the whitener, so that it applies to the runs as they are.
        whitener[1:, 0] -= whitener[1:, 1:].sum(1)
        log_diagonal[0] = 0.0  # the first run is spent on the mean
    return whitener, log_diagonal


def _subtract_first_run(K: Array) -> None:
    """Turn the lower half of K, in place, into that of y[0], y[1] - y[0], y[2] - y[0], ..."""
    first = K[:, 0].copy()
    # cov(y[i] - y[0], y[0]) = K[i, 0] - K[0, 0]
    K[1:, 0] -= first[0]
    # cov(y[i] - y[0], y[j] - y[0]) = K[i, j] - (K[j, 0] - K[0, 0]) - K[i, 0]
    K[1:, 1:] -= first[1:] - first[0]
    K[1:, 1:] -= first[1:, None]


class Determinant(NamedTuple):
    """The parts of a likelihood that do not depend on the curves' values."""

    half_log_det: float  # of the correlations, and of the Gram matrix of the terms integrated out
    dof: int  # the degrees of freedom that are left
    n_integrated: int  # how many terms are integrated out


class Staircase:
    """Curves whitened in x and t, with the holes and the trend estimated. Overwrites K.

    The terms are the holes and then the trend's. Whitened, term k is ``outer(A[:, k], B[k])``.

    Attributes
    ----------
    W : ndarray of shape (runs, runs)
        inv(L_x).
    log_diagonal : ndarray of shape (runs,)
        The logs of L_x's diagonal.
    A : ndarray of shape (runs, terms)
        The terms' whitened factors in x.
    B : ndarray of shape (terms, points)
        The terms' whitened factors in t.
    gram, gram_factor : ndarray of shape (terms, terms)
        The whitened terms' inner products over the staircase, and their Cholesky factor.
    coef : ndarray of shape (terms,)
        The generalised least squares coefficients.
    E : ndarray of shape (runs, points)
        The whitened residuals, zero outside the staircase.
    """

    def __init__(self, K: Array, curves: Curves, time: TimeCorrelation) -> None:
        self.curves = curves
        self.time = time
        self.W, self.log_diagonal = run_whitener(K, curves.free_mean)

        # A hole's factors are unit vectors, and W times a unit vector is a column of W.
        holes_in_t = curves.holes.columns[:, None] == np.arange(len(curves.t))
        self.A = np.hstack([self.W[:, curves.holes.rows], dot(self.W, curves.F)])
        self._terms_in_t = np.vstack([holes_in_t, curves.trend_in_time])
        self.B = time.whiten(self._terms_in_t)
        self.n_holes = curves.n_holes
        self.n_terms = len(self.B)

        # gram[k, l] sums A[i, k] A[i, l] B[k, j] B[l, j] over the staircase's cells (i, j).
        self.gram = np.zeros((self.n_terms, self.n_terms))
        for runs, gram_in_t in self._products_in_t(self.B):
            self.gram += self._gram_in_x(runs) * gram_in_t
        self.gram_factor = gram_cholesky(self.gram)

        self._white_in_x = dot(curves.S.T, self.W.T).T  # W S, and then W times the residuals
        self.E = time.whiten(self._white_in_x) * curves.in_staircase
        self.coef = np.zeros(0)
        if self.n_terms > 0:
            self._regress_on_terms()

    def _regress_on_terms(self) -> None:
        """Solve the normal equations for `coef`, and take the fitted terms out of E."""
        # Term k's inner product with the data is A[:, k]' E B[k].
        products = np.sum(dot(self.E.T, self.A).T * self.B, axis=1, keepdims=True)
        half_solved = solve_lower(self.gram_factor, products)
        self.coef = solve_lower(self.gram_factor, half_solved, transposed=True)[:, 0]

        self._white_in_x -= dot(self._terms_in_t.T, (self.A * self.coef).T).T
        self.E = self.time.whiten(self._white_in_x) * self.curves.in_staircase

    def _gram_in_x(self, runs: slice) -> Array:
        """Return ``A.T @ A`` over some of the runs."""
        return dot(self.A[runs].T, self.A[runs])

    def _products_in_t(self, other: Array) -> Iterator[tuple[slice, Array]]:
        """Yield each group of runs of equal length, with ``other @ B.T`` over their points.

        The shortest come first, so that one running sum, updated in place, serves them all.
        Points at which B is zero count for nothing, not even in the lengths.
        """
        points = np.flatnonzero(self.B.any(0))
        lengths = np.searchsorted(points, self.curves.lengths)
        running_sum = np.zeros((self.n_terms, self.n_terms))
        n_summed = 0
        for length in np.unique(lengths[lengths > 0]):
            added = points[n_summed:length]
            running_sum += dot(self.B[:, added], other[:, added].T).T
            n_summed = length
            runs = np.flatnonzero(lengths == length)
            yield slice(runs[0], runs[-1] + 1), running_sum

    def sum_of_squares(self) -> float:
        """Return the sum of the squared whitened residuals."""
        return squares(self.E).sum()

    def determinant(self, restricted: bool) -> Determinant:
        """Return half the log determinant, with the degrees of freedom that go with it.

        The holes are always integrated out, and the trend too if `restricted`.
        """
        curves = self.curves
        n_integrated = self.n_terms if restricted else self.n_holes

        # The staircase's Cholesky factor has L_x[i, i] L_t[j, j] on its diagonal, for cell (i, j).
        half_log_det = curves.lengths @ self.log_diagonal
        half_log_det += curves.contrasts @ self.time.log_diagonal
        half_log_det += np.log(self.gram_factor.diagonal()[:n_integrated]).sum()

        dof = max(int(curves.contrasts.sum()) - n_integrated, 1)
        return Determinant(float(half_log_det), dof, n_integrated)

    def inverse_gram(self, count: int) -> Array:
        """Return the inverse of the first `count` terms' Gram matrix, padded with zeros."""
        inverse_factor = invert_lower(self.gram_factor[:count, :count].copy("F"))
        padded = np.zeros(self.gram.shape)
        padded[:count, :count] = dot(inverse_factor.T, inverse_factor)
        return padded

    def grad_K(self, lengths: Array, precision: Array, inverse_gram: Array) -> Array:
        """Return d(loss)/dK, given the runs' weighted lengths and the points' 1 / sigma².

        It is W' M W / 2, where M has a part from each of the loss's three: the determinant of
        the correlations, the sum of squares, and the determinant of the Gram matrix.
        """
        M = np.diag(lengths) - dot(self.E * precision, self.E.T)
        if inverse_gram.any():
            # Two runs share the points of the shorter, so pair each group with all those above it.
            for runs, gram_in_t in self._products_in_t(self.B):
                weighted_A = dot(self.A[runs], inverse_gram * gram_in_t)
                block = dot(weighted_A, self.A[: runs.stop].T)
                M[runs, : runs.stop] -= block
                M[: runs.start, runs] -= block[:, : runs.start].T

        half_MW = blas.dtrmm(0.5, self.W, M.T, side=1, lower=1, overwrite_b=1)
        return blas.dtrmm(1.0, self.W, half_MW, lower=1, trans_a=1, overwrite_b=1)

    @cached_property
    def grad_E(self) -> list[WhiteningGradient]:
        """E's derivatives in each log parameter in t. They are not cut to the staircase."""
        return self.time.grad_whitening(self._white_in_x)

    def grad_time(self, contrasts: Array, precision: float, inverse_gram: Array) -> Array:
        """Return d(loss)/d(log parameters in t), given each point's contrasts and 1 / sigma²."""
        of_terms = self.time.grad_whitening(self._terms_in_t)
        gradient = []
        for (grad_E, grad_log_diagonal), (grad_B, _) in zip(self.grad_E, of_terms, strict=True):
            # The coefficients minimise the sum of squares, so their own change adds nothing.
            total = precision * np.einsum("ij,ij->", self.E, grad_E)
            total += contrasts @ grad_log_diagonal
            if inverse_gram.any():
                # d log det(gram) = trace(inv(gram) d gram)
                for runs, grad_in_t in self._products_in_t(grad_B):
                    total += np.sum(inverse_gram * self._gram_in_x(runs) * grad_in_t)
            gradient.append(total)
        return np.array(gradient)
