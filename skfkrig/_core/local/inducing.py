"""A model of any number of runs, in the span of the kernel at a few thousand inducing points.

With L the Cholesky factor among those points, the features of x are v = inv(L) r(x), and then its
trend basis f. The mean is v' w + f' coef. The weights w have one normal prior, and the
runs see them through independent errors: the deterministic training conditional of Seeger,
Williams and Lawrence (2003). Variances are relative to sigma².
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ..hashing import hashes
from ..kernels.correlation import Correlation
from ..linalg import (
    TINY,
    Array,
    blocks,
    cholesky,
    diagonal,
    dot,
    gram_cholesky,
    invert_lower,
    solve_lower,
    squares,
    with_jitter,
)
from ..parallel import Workers

# [saved format]
_JITTER_SHARE = 0.1  # of the usual: the points were picked so that their matrix factorises
_FEATURE_BLOCK = 2**22  # numbers: enough for BLAS to reach its full speed
_CORRELATION_BLOCK = 2**19  # numbers: no product is worth leaving the cache for
# A task's sums are as large as the factor. So tasks are few, however many workers there are.
_LEAST_RUNS_PER_TASK = 8192
_MOST_TASKS = 16
_PRIOR_UPDATES = 3  # each costs a factorisation, and goes over half the remaining way
_PRIOR_LIMITS = (0.01, 100.0)


class Observations(NamedTuple):
    """Runs, as this model sees them."""

    Z: Array
    F: Array
    Y: Array  # (runs, outputs)
    precisions: Array  # (runs,) of their errors; 0 for a run that the weights are not fitted to

    def take(self, rows: Array | slice) -> "Observations":
        """Return some of the runs."""
        return Observations(self.Z[rows], self.F[rows], self.Y[rows], self.precisions[rows])

    def tasks(self) -> "list[Observations]":
        """Cut the runs into blocks for the workers."""
        size = max(_LEAST_RUNS_PER_TASK, -(-len(self.Z) // _MOST_TASKS))
        return [self.take(rows) for rows in blocks(len(self.Z), 1, size)]


def inducing_rows(kernel: Correlation, Z: Array, most: int, tolerance: float) -> Array:
    """Pick rows one by one, each where those before it leave the most variance.

    That is a pivoted Cholesky factorisation. It stops once no variance exceeds the tolerance.
    """
    R, _ = kernel.lower(kernel.embed(Z))
    _, pivots, rank, _ = lapack.dpstrf(R, tol=tolerance, lower=1, overwrite_a=1)
    return np.asarray(pivots[: np.clip(rank, 1, most)] - 1)


class Basis:
    """The features that a kernel has at some inducing points."""

    def __init__(self, kernel: Correlation, Z: Array) -> None:
        self.kernel = kernel
        self.points = kernel.embed(Z)
        self.size = len(Z)

        def factorise(jitter: float) -> tuple[Array, float]:
            added = _JITTER_SHARE * jitter * kernel.variance
            R, _ = kernel.lower(self.points)
            diagonal(R)[:] += added
            return cholesky(R), added

        self.factor, self.jitter = with_jitter(self.size, factorise)

    def correlations(self, Z: Array) -> Array:
        """Return r, as (points, rows)."""
        return self.kernel.between(self.points, self.kernel.embed(Z))

    def features(self, Z: Array, F: Array) -> Array:
        """Return v above f, with a column for each row."""
        features = np.empty((self.size + F.shape[1], len(Z)), order="F")
        r = self.correlations(Z)
        features[: self.size] = blas.dtrsm(1.0, self.factor, r, lower=1, overwrite_b=1)
        features[self.size :] = F.T
        return features

    def unexplained(self, features: Array) -> Array:
        """Return the variance at each row that lies outside the features' span."""
        outside = self.kernel.variance - squares(features[: self.size])
        return np.maximum(outside, 0.0) + self.jitter

    def unexplained_covariance(self, Z: Array, features: Array) -> Array:
        """Return the same among rows."""
        points, v = self.kernel.embed(Z), features[: self.size]
        covariance = self.kernel.between(points, points) - dot(v.T, v)
        diagonal(covariance)[:] = self.unexplained(features)
        return covariance

    def blocks(self, n_rows: int) -> list[slice]:
        """Cut rows into blocks whose features are of a good size."""
        return list(blocks(n_rows, self.size, _FEATURE_BLOCK))


class Sums(NamedTuple):
    """The normal equations of some runs. Those of two sets of runs add up."""

    gram: Array  # its lower half
    moments: Array  # (features, outputs)


def _block_sums(basis: Basis, runs: Observations) -> Sums:
    size = basis.size + runs.F.shape[1]
    gram, moments = np.zeros((size, size), order="F"), np.zeros((size, runs.Y.shape[1]))
    for rows in basis.blocks(len(runs.Z)):
        root = np.sqrt(runs.precisions[rows])
        features = basis.features(runs.Z[rows], runs.F[rows])
        features *= root
        gram = blas.dsyrk(1.0, features, beta=1.0, c=gram, lower=1, overwrite_c=1)
        moments += dot(features, runs.Y[rows] * root[:, None])
    return Sums(gram, moments)


def sums_of(basis: Basis, runs: Observations) -> Sums:
    """Return the normal equations of the runs that count."""
    if not runs.precisions.all():
        runs = runs.take(runs.precisions > 0)
    gram, moments = _block_sums(basis, runs.take(slice(0)))
    for part in Workers.current().in_order(_block_sums, basis, runs.tasks(), "runs"):
        gram += part.gram
        moments += part.moments
    return Sums(gram, moments)


class _Mean(NamedTuple):
    """The mean r' alpha + f' coef: all that a worker needs for residuals."""

    basis: Basis
    alpha: Array
    coef: Array

    def at(self, Z: Array, F: Array) -> Array:
        mean = dot(F, self.coef)
        for rows in blocks(len(Z), self.basis.size, _CORRELATION_BLOCK):
            mean[rows] += dot(self.basis.correlations(Z[rows]).T, self.alpha)
        return mean

    def residuals(self, runs: Observations) -> Array:
        return runs.Y - self.at(runs.Z, runs.F)


@dataclass(frozen=True, eq=False)
class InducingSolver:
    """The weights' posterior, given some runs."""

    basis: Basis
    runs: Observations
    sums: Sums
    # The (terms, outputs) coefficients to fall back on, where rounding cannot tell a term from v.
    rough_coef: Array
    prior_precision: float  # of w: 1 if sigma² is right

    @cached_property
    def _factor(self) -> Array:
        """The Cholesky factor of the precision of w and coef, whose prior is flat."""
        precision = self.sums.gram.copy(order="F")
        diagonal(precision)[: self.basis.size] += self.prior_precision
        return gram_cholesky(precision)

    @cached_property
    def _weights(self) -> Array:
        """The posterior means of w, above those of coef."""
        start = np.vstack([np.zeros((self.basis.size, self.rough_coef.shape[1])), self.rough_coef])
        gradient = self.sums.moments - blas.dsymm(1.0, self.sums.gram, start, lower=1)
        step = solve_lower(self._factor, solve_lower(self._factor, gradient), transposed=True)
        return np.asarray(start + step)

    @cached_property
    def _mean(self) -> _Mean:
        w, coef = np.split(self._weights, [self.basis.size])
        return _Mean(self.basis, solve_lower(self.basis.factor, w, transposed=True), coef)

    @property
    def coef(self) -> Array:
        """The (terms, outputs) trend coefficients."""
        return self._mean.coef

    def mean(self, Z: Array, F: Array) -> Array:
        """Return the (rows, outputs) mean."""
        return self._mean.at(Z, F)

    def error_root(self, features: Array) -> Array:
        """Return G, such that G' G is the covariance that doubt about the weights gives rows."""
        return solve_lower(self._factor, features)

    def variances(self, Z: Array, F: Array) -> tuple[Array, Array]:
        """Return each row's variance from doubt about the weights, and that outside the span."""
        of_weights, unexplained = np.empty((2, len(Z)))
        for rows in self.basis.blocks(len(Z)):
            features = self.basis.features(Z[rows], F[rows])
            of_weights[rows] = squares(self.error_root(features))
            unexplained[rows] = self.basis.unexplained(features)
        return of_weights, unexplained

    def n_effective(self) -> float:
        """Return the degrees of freedom that the weights take from the runs."""
        inverse = invert_lower(self._factor.copy(order="F"))
        from_prior = self.prior_precision * squares(inverse[:, : self.basis.size]).sum()
        return float(len(inverse) - from_prior)

    def likeliest_prior_precision(self, sigma2: Array, columns: Array) -> float:
        """Return the precision that some outputs call for, by the updates of MacKay (1992)."""
        solver, n_terms = self, len(self.rough_coef)
        for _ in range(_PRIOR_UPDATES):
            sum_of_squares = np.mean(squares(solver._weights[:-n_terms])[columns] / sigma2[columns])
            precision = (solver.n_effective() - n_terms) / (sum_of_squares + TINY)
            solver = replace(solver, prior_precision=float(np.clip(precision, *_PRIOR_LIMITS)))
        return solver.prior_precision

    @cached_property
    def all_residuals(self) -> Array:
        """The (runs, outputs) outputs less the mean."""
        tasks = self.runs.tasks()
        return np.vstack(
            [*Workers.current().in_order(_Mean.residuals, self._mean, tasks, "errors")]
        )

    def residuals(self, rows: Array) -> Array:
        """Return those of an array of runs, without working out all if few are needed."""
        if "all_residuals" in vars(self) or rows.size >= len(self.runs.Z):
            return self.all_residuals[rows]
        distinct, position = np.unique(rows.ravel(), return_inverse=True)
        return self._mean.residuals(self.runs.take(distinct))[position.reshape(rows.shape)]

    def for_runs(self, runs: Observations) -> "InducingSolver":
        """Return the solver for other runs, at the cost of those that differ from these."""
        is_kept, is_known = _shared(self.runs, runs)
        if np.sum(~is_kept) > np.sum(is_known):
            return replace(self, runs=runs, sums=sums_of(self.basis, runs))
        return self._changed(runs, gone=self.runs.take(~is_kept), new=runs.take(~is_known))

    def without(self, rows: Array) -> "InducingSolver":
        """Return the solver for all the runs but some."""
        kept = self.runs.take(np.delete(np.arange(len(self.runs.Z)), rows))
        return self._changed(kept, gone=self.runs.take(rows), new=kept.take(slice(0)))

    def _changed(
        self, runs: Observations, gone: Observations, new: Observations
    ) -> "InducingSolver":
        gram, moments = self.sums
        if gone.precisions.any():
            less = sums_of(self.basis, gone)
            gram, moments = gram - less.gram, moments - less.moments
        if new.precisions.any():
            more = sums_of(self.basis, new)
            gram, moments = gram + more.gram, moments + more.moments
        return replace(self, runs=runs, sums=Sums(gram, moments))


def _shared(old: Observations, new: Observations) -> tuple[Array, Array]:
    """Mask the runs that two sets have in common: in the old set, and in the new."""
    is_kept, is_known = np.zeros(len(old.Z), dtype=bool), np.zeros(len(new.Z), dtype=bool)
    if old.Y.shape[1] == new.Y.shape[1]:
        _, in_old, in_new = np.intersect1d(hashes(old.Z), hashes(new.Z), return_indices=True)
        is_same = np.ones(len(in_old), dtype=bool)
        for before, after in zip(old, new, strict=True):
            is_same &= np.all(before[in_old] == after[in_new], axis=tuple(range(1, before.ndim)))
        is_kept[in_old[is_same]] = is_known[in_new[is_same]] = True
    return is_kept, is_known
