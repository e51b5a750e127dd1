"""Filling the gaps to get a whole grid (Hung, Joseph and Melkote, section 3.3).

Let P be the inverse of the whole grid's correlations, g the gaps and o the observed cells. With a
zero mean, the gaps given the observed cells have the precision P[g, g] and the mean
-inv(P[g, g]) P[g, o] y[o]. A field is any (runs, points) array.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky_banded, lapack
from scipy.sparse.linalg import factorized

from ..kernels.parameters import Parameters, Sites
from ..linalg import Array, dot, gram_cholesky, solve_lower, with_jitter
from ..progress import count_step, counted
from .gaps import Curves, Frame
from .monotone import run_whitener
from .monotone_solver import StaircaseSolver, WhitenedSites

# The std's part from the gaps has a relative error of 1 / sqrt(2 draws), at a cost linear in them.
_DRAWS = 256
_LEFT_OUT_DRAWS = 64

# Runs are left out in as many groups as this many operations allow. Smaller groups are closer to
# leaving out one run, and each costs a factorisation and its draws.
_LEFT_OUT_OPERATIONS = 3e10
_DRAW_OPERATIONS = 2000  # allowed for the draws, for each entry of the banded factor
_LEAST_GROUPS = 10


class Precision:
    """The whole grid's inverse correlation P, as its Kronecker factors `in_x` and `in_t`."""

    def __init__(self, sites: Sites, curves: Curves, parameters: Parameters) -> None:
        kernel = sites.correlation(parameters)
        points = kernel.embed(sites.Z)

        def attempt(jitter: float) -> Array:
            K, _ = sites.matrix(parameters, kernel, points, jitter)
            whitener, _ = run_whitener(K, curves.free_mean)
            return whitener

        whitener = with_jitter(len(sites.Z), attempt)
        self.curves = curves
        self.in_x = dot(whitener.T, whitener)
        self.in_t = curves.kernel.on(curves.t, parameters.time).precision

    def times(self, field: Array) -> Array:
        """Return P times a field, which is ``in_x @ field @ in_t``."""
        return (self.in_t @ dot(field.T, self.in_x)).T

    def sweep(self, residual: Array, count: int) -> Array:
        """Return a copy of a field after `count` Gauss-Seidel sweeps over its gaps.

        A sweep sets each run's gaps in turn to their mean given everything else, equation 23.
        """
        # One run's gaps have the precision in_x[run, run] in_t[gaps, gaps].
        in_t = sparse.csc_array(self.in_t)
        gaps_of = {}
        solver_of = {}
        for run, seen in enumerate(self.curves.seen):
            if not seen.all():
                gaps = np.flatnonzero(~seen)
                gaps_of[run] = gaps
                solver_of[run] = factorized(in_t[:, gaps][gaps].tocsc())

        residual = residual.copy()
        for _ in range(count):
            for run, gaps in gaps_of.items():
                # This run's row of P times the field, which the step brings to zero at its gaps.
                gradient = self.in_t @ (self.in_x[run] @ residual)
                residual[run, gaps] -= solver_of[run](gradient[gaps]) / self.in_x[run, run]
        return residual

    def lower_band(self, rows: Array, columns: Array) -> Array:
        """Return P among some cells, sorted by point, with its k-th subdiagonal in row k."""
        n_cells = len(rows)
        if self.curves.kernel.is_markov:
            # in_t is tridiagonal, so a cell is tied to none beyond the next point.
            ends = np.searchsorted(columns, columns + 1, side="right")
            width = np.max(ends - np.arange(n_cells))
            in_t_by_lag = np.zeros((3, len(self.curves.t)))  # lags of 0, 1, and 2 or more
            in_t_by_lag[0] = self.in_t.diagonal()
            in_t_by_lag[1, :-1] = self.in_t.diagonal(1)
        else:
            width = n_cells

        band = np.zeros((width, n_cells))
        for offset in range(width):
            earlier = slice(n_cells - offset)
            later = slice(offset, None)
            if self.curves.kernel.is_markov:
                lags = np.minimum(columns[later] - columns[earlier], 2)
                in_t = in_t_by_lag[lags, columns[earlier]]
            else:
                in_t = self.in_t[columns[earlier], columns[later]]
            band[offset, earlier] = self.in_x[rows[earlier], rows[later]] * in_t
        return band


class Gaps:
    """The distribution of all the gaps given the observed cells: the limit of the sweeps.

    Taken point by point, their precision is a narrow band under the exponential kernel.
    `factor` is its Cholesky factor, in LAPACK's banded form.
    """

    def __init__(self, precision: Precision, seen: Array) -> None:
        self.precision = precision
        self.columns, self.rows = np.nonzero(~seen.T)
        band = precision.lower_band(self.rows, self.columns)

        def attempt(jitter: float) -> Array:
            jittered = np.vstack([band[0] * (1 + jitter), band[1:]])
            return cholesky_banded(jittered, lower=True)

        self.factor = with_jitter(1, attempt)
        self._prepare_trend()

    def _prepare_trend(self) -> None:
        """Set what the trend's estimate from the observed cells needs.

        P times a filled field is zero in the gaps, and inv(C) times the field at the observed
        cells, for their correlations C. So filled terms give generalised least squares.
        """
        curves = self.precision.curves
        n_terms = len(curves.degrees)
        terms = np.empty((n_terms, *curves.S.shape))
        filled = np.empty_like(terms)
        weighted = np.empty_like(terms)
        for k in range(n_terms):
            terms[k] = np.outer(curves.F[:, k], curves.trend_in_time[k])
            filled[k] = self._fill(terms[k])
            weighted[k] = self.precision.times(filled[k])

        # (terms, gaps): what filling misses of each term.
        self._missed_terms = (terms - filled)[:, self.rows, self.columns]
        flat_shape = (n_terms, curves.S.size)
        self._weighted_terms = weighted.reshape(flat_shape)
        self._gram_factor = gram_cholesky(self._weighted_terms @ filled.reshape(flat_shape).T)

    def _solve_factor(self, rhs: Array, transposed: bool = False) -> Array:
        """Return ``inv(factor) @ rhs``, or ``inv(factor).T @ rhs``."""
        solved, _ = lapack.dtbtrs(self.factor, rhs, uplo="L", trans="T" if transposed else "N")
        return solved

    def _fill(self, field: Array) -> Array:
        """Return a copy of a field with each gap at its conditional mean, under no trend."""
        gaps = (self.rows, self.columns)
        filled = field.copy()
        filled[gaps] = 0.0
        from_observed = self.precision.times(filled)[gaps]  # P[g, o] y[o]
        half_solved = self._solve_factor(from_observed[:, None])
        filled[gaps] = -self._solve_factor(half_solved, transposed=True)[:, 0]
        return filled

    def mean(self) -> Array:
        """Return the curves with each gap at its conditional mean."""
        filled = self._fill(self.precision.curves.S)
        products = self._weighted_terms @ filled.reshape(-1, 1)
        half_solved = solve_lower(self._gram_factor, products)
        coef = solve_lower(self._gram_factor, half_solved, transposed=True)[:, 0]
        filled[self.rows, self.columns] += coef @ self._missed_terms
        return filled

    def errors(self, count: int) -> Array:
        """Return (gaps, count) draws whose sum of outer products estimates the covariance.

        The seed is fixed, so that a model always gives the same std.
        """
        n_gaps = len(self.rows)
        n_terms = len(self._gram_factor)
        normal = np.random.default_rng(0).standard_normal((n_gaps + n_terms, count))

        # If a precision is L L', then inv(L)' z has its inverse as covariance.
        given_trend = self._solve_factor(normal[:n_gaps], transposed=True)
        coef_errors = solve_lower(self._gram_factor, normal[n_gaps:], transposed=True)
        draws = given_trend + self._missed_terms.T @ coef_errors
        draws /= np.sqrt(count)
        return draws


class FilledSolver(StaircaseSolver):
    """Predictions from the filled grid, plus the filling's own error, by simulation.

    The mean is exact. So are the left-out errors, but where a factorisation for each run costs
    too much, runs are left out in ten or more groups.
    """

    def __init__(
        self, sites: Sites, curves: Curves, frame: Frame, parameters: Parameters, restricted: bool
    ) -> None:
        gaps = Gaps(Precision(sites, curves, parameters), curves.seen)
        super().__init__(sites, curves.completed(gaps.mean()), frame, parameters, restricted)
        self.curves = curves  # with their gaps; `fit.curves` are the filled ones
        self._gaps = gaps
        self._gap_errors = gaps.errors(_DRAWS)

        # The filled grid has the observed cells' sum of squares, but not their number. Their
        # correlations have the whole grid's determinant times that of P[g, g].
        sum_of_squares = self.fit.sum_of_squares()
        whole_grid = self.fit.determinant(restricted=False)
        half_log_det = whole_grid.half_log_det + np.log(gaps.factor[0]).sum()
        dof = max(whole_grid.dof - len(gaps.rows), 1)
        self._set_log_likelihood(sum_of_squares, half_log_det, dof)
        if restricted:
            dof = max(dof - len(self.trend), 1)
        self._set_variance(sum_of_squares, dof)

    def _low_rank_factors(self, new: WhitenedSites) -> Iterator[tuple[slice, Array]]:
        """Yield each row, with a (1, rank, points) factor of what the trend and the gaps add.

        The gaps' part is the change in the prediction under each simulated error of the filling.
        """
        gaps = self._gaps
        if self.fit.n_terms > 0:
            trend_factors = np.concatenate([block for _, block in super()._low_rank_factors(new)])
        else:
            trend_factors = np.zeros((len(new.F), 0, len(new.t)))
        trend_changes = self._trend_changes()

        run_weights = dot(new.weights.T, self.fit.W)
        gap_numbers = np.arange(len(gaps.rows))
        first_gap_of_point = np.searchsorted(gaps.columns, np.arange(len(self.curves.t) + 1))
        for row, trend_factor in enumerate(trend_factors):
            # (grid points, gaps): the prediction at a point weighs the gaps at that point.
            weights = run_weights[row, gaps.rows]
            gap_weights = sparse.csr_array((weights, gap_numbers, first_gap_of_point))
            on_grid = (gap_weights @ self._gap_errors).T
            at_t = new.interpolation.apply(self.time.whiten(on_grid))
            gap_factor = at_t + trend_changes.T @ trend_factor
            yield slice(row, row + 1), np.vstack([trend_factor, gap_factor])[None]

    def _trend_changes(self) -> Array:
        """Return how each simulated error moves the whole grid's whitened trend coefficients."""
        gaps = self._gaps
        # P times each term, as its factors in x and in t, and then at the gaps.
        in_x = dot(self.fit.W.T, self.fit.A)
        in_t = self.time.precision @ self.curves.trend_in_time.T
        weighted_terms = in_x[gaps.rows] * in_t[gaps.columns]
        return solve_lower(self.fit.gram_factor, dot(weighted_terms.T, self._gap_errors))

    def _n_left_out_groups(self) -> int:
        """Return into how many groups the runs are split, to be left out."""
        width, n_gaps = self._gaps.factor.shape
        operations_per_group = n_gaps * width * (width + _DRAW_OPERATIONS)
        affordable = int(_LEFT_OUT_OPERATIONS / operations_per_group)
        return min(max(affordable, _LEAST_GROUPS), len(self.curves.S))

    def _leave_one_out(self) -> tuple[Array, Array]:
        """Return the errors, and their variances over sigma², by treating runs as gaps."""
        curves = self.curves
        n_groups = self._n_left_out_groups()
        ranks = np.argsort(np.argsort(curves.ranking, kind="stable"))
        group_of_run = ranks % n_groups  # so that each group spans the runs' levels

        errors = np.zeros(curves.S.shape)
        variances = np.zeros(curves.S.shape)
        for group in counted(range(n_groups), "held-out group"):
            count_step()
            left_out = group_of_run == group
            gaps = Gaps(self._gaps.precision, curves.seen & ~left_out[:, None])
            errors[left_out] = (curves.S - gaps.mean())[left_out]

            at_gaps = np.zeros(curves.S.shape)
            at_gaps[gaps.rows, gaps.columns] = np.sum(gaps.errors(_LEFT_OUT_DRAWS) ** 2, axis=1)
            variances[left_out] = at_gaps[left_out]
        return errors, variances
