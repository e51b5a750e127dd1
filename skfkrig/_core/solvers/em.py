"""Filling the gaps to get a whole grid (Hung, Joseph and Melkote, section 3.3)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded, lapack
from scipy.sparse.linalg import factorized

from ..kernels.parameters import Parameters, Sites
from ..kernels.time import Reader
from ..linalg import Array, dot, gram_cholesky, solve_lower, squares, with_jitter
from .curves import Curves, Frame
from .staircase import run_whitener
from .staircase_solver import StaircaseSolver

_DRAWS = 256  # the std's part from the gaps has a relative error of 1 / sqrt(2 * 256)


class Precision:
    """The whole grid's inverse correlation, as its two factors."""

    def __init__(self, sites: Sites, curves: Curves, parameters: Parameters) -> None:
        kernel, self.curves = sites.correlation(parameters), curves
        points = kernel.embed(sites.Z)
        W = with_jitter(
            len(sites.Z),
            lambda j: run_whitener(
                sites.matrix(parameters, kernel, points, j)[0], curves.free_mean
            )[0],
        )
        self.in_x, self.in_t = dot(W.T, W), curves.kernel.on(curves.t, parameters.time).precision

    def times(self, field: Array) -> Array:
        """Apply the precision to a (runs, points) field."""
        return (self.in_t @ dot(field.T, self.in_x)).T

    def sweep(self, residual: Array, count: int) -> Array:
        """Set each run's gaps in turn to their mean given everything else, equation 23."""
        residual, in_t = residual.copy(), sparse.csc_array(self.in_t)
        gaps = [
            (run, np.flatnonzero(~seen))
            for run, seen in enumerate(self.curves.seen)
            if not seen.all()
        ]
        solvers = [factorized(in_t[:, own][own].tocsc()) for _, own in gaps]
        for (run, own), solve in list(zip(gaps, solvers, strict=True)) * count:
            pull = self.in_t @ (self.in_x[run] @ residual)
            residual[run, own] -= solve(pull[own]) / self.in_x[run, run]
        return residual


class Gaps:
    """The distribution of all the gaps given the observed cells: the limit of the sweeps.

    Taken point by point, their precision is a narrow band under the exponential kernel.
    """

    def __init__(self, precision: Precision, seen: Array) -> None:
        self.precision, curves = precision, precision.curves
        self.columns, self.rows = columns, rows = np.nonzero(~seen.T)
        count, is_markov = len(rows), curves.kernel.is_markov
        ends = np.searchsorted(columns, columns + 1, side="right") if is_markov else count
        band = np.zeros((np.max(ends - np.arange(count)), count))
        near = [
            precision.in_t.diagonal(),
            np.r_[precision.in_t.diagonal(1), 0],
            np.zeros(len(curves.t)),
        ]
        for offset, line in enumerate(band):
            a, b = slice(count - offset), slice(offset, None)
            if is_markov:
                in_t = np.choose(
                    np.minimum(columns[b] - columns[a], 2), [v[columns[a]] for v in near]
                )
            else:
                in_t = precision.in_t[columns[a], columns[b]]
            line[a] = precision.in_x[rows[a], rows[b]] * in_t

        def attempt(jitter: float) -> Array:
            return cholesky_banded(np.vstack([band[0] * (1 + jitter), band[1:]]), lower=True)

        self.factor = with_jitter(1, attempt)
        # Under a trend, the filled trend terms carry its estimate and its uncertainty.
        terms = [np.outer(f, g) for f, g in zip(curves.F.T, curves.trend_in_time, strict=True)]
        self._terms = np.reshape([self._fill(term) for term in terms], (len(terms), *seen.shape))
        self._lost = (np.reshape(terms, self._terms.shape) - self._terms)[:, rows, columns]
        pulled = np.reshape([precision.times(term) for term in self._terms], self._terms.shape)
        self._pulled = pulled.reshape(len(terms), seen.size)
        self.root = gram_cholesky(self._pulled @ self._terms.reshape(self._pulled.shape).T)

    def _solve(self, rhs: Array, transposed: bool) -> Array:
        return lapack.dtbtrs(self.factor, rhs, uplo="L", trans="T" if transposed else "N")[0]

    def _fill(self, field: Array) -> Array:
        field, cells = field.copy(), (self.rows, self.columns)
        field[cells] = 0.0
        field[cells] = -self._solve(
            self._solve(self.precision.times(field)[cells][:, None], False), True
        )[:, 0]
        return field

    def mean(self) -> Array:
        """Return the curves with each gap at its conditional mean."""
        filled = self._fill(self.precision.curves.S)
        half = solve_lower(self.root, self._pulled @ filled.reshape(-1, 1))
        filled[self.rows, self.columns] += solve_lower(self.root, half, True)[:, 0] @ self._lost
        return filled

    def errors(self, count: int) -> Array:
        """Return (gaps, count) draws whose sum of outer products estimates the covariance."""
        normal = np.random.default_rng(0).standard_normal((len(self.rows) + len(self.root), count))
        own = self._solve(normal[: len(self.rows)], True)
        return (
            own + self._lost.T @ solve_lower(self.root, normal[len(self.rows) :], True)
        ) / np.sqrt(count)


class FilledSolver(StaircaseSolver):
    """Predictions from the filled grid, plus the filling's own error, by simulation.

    The mean is exact. So are the left-out errors, but where a factorisation for each run costs
    too much, runs are left out in ten or more groups.
    """

    def __init__(
        self, sites: Sites, curves: Curves, frame: Frame, parameters: Parameters, restricted: bool
    ) -> None:
        self._gaps = gaps = Gaps(Precision(sites, curves, parameters), curves.seen)
        super().__init__(sites, curves.completed(gaps.mean()), frame, parameters, restricted)
        self.curves, self._errors = curves, gaps.errors(_DRAWS)
        half, dof, _ = self.fit.determinant(False)
        half, dof = half + np.log(gaps.factor[0]).sum(), max(dof - len(gaps.rows), 1)
        self._set_variance(
            squares(self.fit.E).sum(), max(dof - restricted * len(self.trend), 1), half, dof
        )

    def _low_rank(
        self, weights: Array, F: Array, t: Array, reader: Reader
    ) -> Iterator[tuple[slice, Array]]:
        gaps, fit, m = self._gaps, self.fit, len(self.curves.t)
        on_runs, starts = dot(weights.T, fit.W), np.searchsorted(gaps.columns, np.arange(m + 1))
        # Each simulated error also moves the whole grid's estimate of the trend.
        in_time = self.curves.time_basis(self.curves.t)
        pull = dot(fit.W.T, fit.A)[gaps.rows] * (self.time.precision @ in_time.T)[gaps.columns]
        moves = solve_lower(fit.root, dot(pull.T, self._errors))
        parts: Any = super()._low_rank(weights, F, t, reader)
        of_trend = np.concatenate([part for _, part in parts] or [np.zeros((len(F), 0, len(t)))])
        for row, (own, trend) in enumerate(zip(on_runs, of_trend, strict=True)):
            adder = sparse.csr_array((own[gaps.rows], np.arange(len(gaps.rows)), starts))
            on_grid = (adder @ self._errors).T
            simulated = reader.apply(self.time.whiten(on_grid)) + moves.T @ trend
            yield slice(row, row + 1), np.vstack([trend, simulated])[None]

    def _leave_one_out(self) -> tuple[Array, Array]:
        curves, (width, count) = self.curves, self._gaps.factor.shape
        n, (errors, variances) = len(curves.S), np.zeros((2, *curves.S.shape))
        n_groups = min(max(int(3e10 / (count * width * (width + 2000))), 10), n)
        group = np.argsort(np.argsort(curves.ranking, kind="stable")) % n_groups
        for own in (group == k for k in range(n_groups)):
            gaps = Gaps(self._gaps.precision, curves.seen & ~own[:, None])
            errors[own], spread = (curves.S - gaps.mean())[own], np.zeros(curves.S.shape)
            spread[gaps.rows, gaps.columns] = np.sum(gaps.errors(_DRAWS // 4) ** 2, axis=1)
            variances[own] = spread[own]
        return errors, variances
