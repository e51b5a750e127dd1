"""Dense kriging on the observed cells, for runs that each have a grid of their own.

The cells of run i at point j and of run k at point l have the correlation K[i, k] R[j, l].
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ..kernels.parameters import Parameters, Sites
from ..linalg import (
    Array,
    blocks,
    diagonal,
    dot,
    gram_cholesky,
    independent_columns,
    invert_lower,
    log_det,
    lower_times,
    sampling_root,
    solve_lower,
    squares,
    symmetric,
    with_jitter,
)
from ..solvers.gls import OutputLoss, Whitened
from ..solvers.loss import Changes, Loss
from ..solvers.new_sites import NewSites
from .gaps import Curves, Frame
from .losses import CurveLoss
from .solver import CurveSolver
from .time_kernel import correlated_normals

# Where runs share no grid, the mean curve has a knot for every so many points of an average run.
# More knots follow the mean more closely, and leave fewer degrees of freedom.
_POINTS_PER_KNOT = 2
_KNOT_COUNT_LIMITS = (2, 20)

_NUMBERS_PER_DRAW_BLOCK = 2**21  # larger blocks of prior draws are faster, and take more memory
# Keeps a left-out variance finite where a term of the mean rests on that run alone.
_LEAST_PRECISION = 1e-10


class Cells:
    """The observed cells as a list, run by run, with the basis of their mean.

    A free mean is a broken line. It has a knot at every point, or a few if runs share no grid.
    """

    def __init__(self, curves: Curves) -> None:
        self.curves = curves
        self.rows, self.columns = np.nonzero(curves.seen)
        self.y = curves.S[curves.seen][:, None]
        self.t = curves.t[self.columns]
        self.knots = self._choose_knots()
        trend_basis = curves.F[self.rows] * curves.trend_in_time.T[self.columns]
        self.F = np.hstack([trend_basis, self.hat_basis(self.t)])

    def _choose_knots(self) -> Array:
        if not self.curves.free_mean:
            return np.empty(0)
        if not self.curves.own_grids:
            return np.unique(self.t)
        count = len(self.t) // (_POINTS_PER_KNOT * len(self.curves.S))
        count = int(np.clip(count, *_KNOT_COUNT_LIMITS))
        return np.unique(np.quantile(self.t, np.linspace(0, 1, count)))

    def hat_basis(self, t: Array) -> Array:
        """Return the (points, knots) basis of the free mean: broken lines, each 1 at one knot."""
        n_knots = len(self.knots)
        hats = [np.interp(t, self.knots, heights) for heights in np.eye(n_knots)]
        return np.reshape(hats, (n_knots, len(t))).T

    def expand(self, K: Array, R: Array) -> tuple[Array, Array]:
        """Return the symmetric K and R as Fortran-ordered (cells, cells) matrices."""
        in_x = K[self.rows][:, self.rows].T
        in_t = R[self.columns][:, self.columns].T
        return in_x, in_t

    def sum_by_runs(self, matrix: Array) -> Array:
        """Sum a symmetric (cells, cells) matrix over the cells of each pair of runs."""
        return self._run_indicator @ (self._run_indicator @ matrix).T

    def sum_by_points(self, matrix: Array) -> Array:
        """Sum a symmetric (cells, cells) matrix over the cells of each pair of points."""
        return self._point_indicator @ (self._point_indicator @ matrix).T

    @cached_property
    def _run_indicator(self) -> sparse.csr_array:
        return _indicator(self.rows, len(self.curves.S))

    @cached_property
    def _point_indicator(self) -> sparse.csr_array:
        return _indicator(self.columns, len(self.curves.t))


def _indicator(groups: Array, n_groups: int) -> sparse.csr_array:
    """Return the (groups, cells) matrix that is 1 where a cell belongs to a group."""
    n_cells = len(groups)
    positions = (groups, np.arange(n_cells))
    return sparse.csr_array((np.ones(n_cells), positions), shape=(n_groups, n_cells))


def _cell_correlations(in_x: Array, in_t: Array, jitter: float) -> Array:
    """Return the elementwise product of the two factors, with a relative jitter."""
    product = np.multiply(in_x, in_t, order="F")
    diagonal(product)[:] *= 1 + jitter
    return product


class CellLoss(CurveLoss):
    """The joint likelihood, from the correlations of the cells."""

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.curves)

    @cached_property
    def _scalar_loss(self) -> OutputLoss:
        """The loss of the cells, each taken as a run with one output."""
        cells = self._cells
        F = cells.F[:, independent_columns(cells.F)]
        method = "reml" if self.restricted else "ml"
        return OutputLoss(cells.y, F, method, self.weight)

    def __call__(
        self, K: Array, parameters: Parameters, with_gradient: bool, changes: Changes | None = None
    ) -> Loss:
        """Score the lower triangle K."""
        cells = self._cells
        time = self.curves.kernel.on(self.curves.t, parameters.time)
        in_x, in_t = cells.expand(symmetric(K), time.correlation(time.t, time.t))

        def attempt(jitter: float) -> Loss:
            correlations = _cell_correlations(in_x, in_t, jitter)
            return self._scalar_loss(correlations, parameters, with_gradient)

        loss = with_jitter(len(in_x), attempt)
        if loss.grad_K is None:
            return loss

        # The product rule, summed over the cells that share each entry of K, or of R.
        grad_cells = symmetric(loss.grad_K)
        grad_K = cells.sum_by_runs(grad_cells * in_t.T)
        grad_R = cells.sum_by_points(grad_cells * in_x.T)
        grad_time = np.array([np.vdot(grad_R, change) for change in time.grad_correlation()])
        return Loss(loss.value, np.asfortranarray(grad_K), loss.grad_precision, grad_time)


class _Solution(NamedTuple):
    """Generalised least squares, for each of some columns of values at the cells."""

    alpha: Array  # (cells, columns): the inverse correlations times the residuals
    trend_coef: Array  # (terms, columns)
    knot_values: Array  # (knots, columns), of the free mean


class CellSolver(CurveSolver):
    """Exact predictions from the correlations of the cells, by universal kriging.

    With L the Cholesky factor of those correlations, inv(L) F = Q @ triangle.
    """

    def __init__(
        self, sites: Sites, curves: Curves, frame: Frame, parameters: Parameters, restricted: bool
    ) -> None:
        super().__init__(sites, curves, frame, parameters)
        cells = Cells(curves)
        n_cells, n_coefficients = cells.F.shape
        self.cells = cells
        self._K = symmetric(self._run_correlations(jitter=0.0))
        in_x, in_t = cells.expand(self._K, self.time.correlation(curves.t, curves.t))

        def attempt(jitter: float) -> Whitened:
            return Whitened(_cell_correlations(in_x, in_t, jitter), cells.F)

        white = with_jitter(n_cells, attempt)
        half_log_det = log_det(white.factor) / 2
        self._Q = white.Q
        self._triangle = white.triangle
        self._inverse_factor = invert_lower(white.factor)

        solution = self._solve(cells.y)
        self._alpha = solution.alpha[:, 0]
        self._knot_values = solution.knot_values[:, 0]
        self.trend = solution.trend_coef[:, 0]

        sum_of_squares = float(cells.y[:, 0] @ self._alpha)
        dof = n_cells - n_coefficients if restricted else n_cells
        self._set_variance(sum_of_squares, max(dof, 1))
        self._set_log_likelihood(sum_of_squares, half_log_det, n_cells)

    def _solve(self, y: Array) -> _Solution:
        """Fit the mean to (cells, columns) values."""
        white = dot(self._inverse_factor, y)
        along_Q = dot(self._Q.T, white)
        white_residual = white - dot(self._Q, along_Q)
        alpha = dot(self._inverse_factor.T, white_residual)
        coef = blas.dtrsm(1.0, self._triangle, along_Q)
        n_terms = self.curves.F.shape[1]
        return _Solution(alpha, trend_coef=coef[:n_terms], knot_values=coef[n_terms:])

    def _residual_curves(self, t: Array) -> Array:
        """Return the (runs, points) matrix that multiplies r(x) in the mean, at scaled t."""
        positions = (self.cells.rows, self.cells.columns)
        alpha_on_grid = sparse.csr_array((self._alpha, positions), shape=self.curves.S.shape)
        return alpha_on_grid @ self.time.correlation(self.curves.t, t)

    def linear_form(self, new_sites: NewSites) -> tuple[Array, Array]:
        """Return the matrices that multiply r(x) and the trend basis in the mean."""
        t = self._scaled_t(new_sites)
        return self._residual_curves(t), self.trend_curves(t)

    def _covariance_factors(self, r: Array, F: Array, t: Array) -> Iterator[tuple[Array, Array]]:
        """Yield, for each row, what the cells explain and what estimating the mean adds.

        The row's covariance along t is the prior's - explained' explained + added' added.
        """
        cells = self.cells
        trend_in_time = self.curves.time_basis(t)
        hats = cells.hat_basis(t).T
        r_t = self.time.correlation(t, cells.t).T
        for r_x, trend_in_x in zip(r.T, F, strict=True):
            explained = lower_times(self._inverse_factor, r_x[cells.rows, None] * r_t)
            basis = np.vstack([trend_in_x[:, None] * trend_in_time, hats])
            white_basis = solve_lower(self._triangle.T, basis)
            yield explained, white_basis - dot(self._Q.T, explained)

    def moments(self, new_sites: NewSites, with_variance: bool) -> tuple[Array, Array | None]:
        """Return the (rows, points) mean and variance."""
        t = self._scaled_t(new_sites)
        r, prior_variance = self._cross(new_sites)
        mean = dot(r.T, self._residual_curves(t))
        mean += dot(new_sites.F, self.trend_curves(t))
        mean += self.cells.hat_basis(t) @ self._knot_values
        if not with_variance:
            return mean, None

        changes = [
            squares(added) - squares(explained)
            for explained, added in self._covariance_factors(r, new_sites.F, t)
        ]
        variance = np.maximum(prior_variance[:, None] + np.stack(changes), 0)
        return mean, variance * self.sigma2

    def covariance(self, new_sites: NewSites) -> Array:
        """Return each row's covariance along t, as (rows, points, points)."""
        t = self._scaled_t(new_sites)
        r, _ = self._cross(new_sites)
        changes = [
            dot(added.T, added) - dot(explained.T, explained)
            for explained, added in self._covariance_factors(r, new_sites.F, t)
        ]
        prior = self.kernel.variance * self.time.correlation(t, t)
        return (prior + changes) * self.sigma2

    def deviations(self, new_sites: NewSites, count: int, rng: np.random.Generator) -> Array:
        """Draw (rows, points, count) deviations: prior draws, less their own predictions."""
        cells = self.cells
        n_runs, n_grid = self.curves.S.shape
        t = self._scaled_t(new_sites)
        r, _ = self._cross(new_sites)
        r_t = self.time.correlation(cells.t, t)
        trend_in_time = self.curves.time_basis(t)
        hats = cells.hat_basis(t)

        # The prior is drawn at the runs and then the rows, on the grid and then at t.
        root_in_x = sampling_root(np.block([[self._K, r], [r.T, self._among(new_sites)]]))
        all_t = np.r_[self.curves.t, t]

        draws = np.empty((len(new_sites.Z), len(t), count))
        for block in blocks(count, len(root_in_x) * len(all_t), _NUMBERS_PER_DRAW_BLOCK):
            shape = (len(root_in_x), block.stop - block.start)
            prior = np.tensordot(root_in_x, correlated_normals(self.time, all_t, shape, rng), 1)
            solution = self._solve(prior[cells.rows, :, cells.columns])
            free_mean = hats @ solution.knot_values
            for row, (r_x, trend_in_x) in enumerate(zip(r.T, new_sites.F, strict=True)):
                kriged = dot(r_t.T, r_x[cells.rows, None] * solution.alpha)
                trend = (trend_in_time.T * trend_in_x) @ solution.trend_coef
                truth = prior[n_runs + row, :, n_grid:].T
                draws[row, :, block] = truth - (kriged + trend) - free_mean
        return draws * np.sqrt(self.sigma2)

    def _predictable(self) -> Array:
        """Mask the observed cells that the other runs can predict."""
        if self.curves.own_grids:  # the mean's few knots are shared by all runs
            return self.curves.seen
        return super()._predictable()

    def _leave_one_out(self) -> tuple[Array, Array]:
        """Return the errors, and their variances over sigma², in the frame's order.

        Let P = inv(L)' (I - Q Q') inv(L). The left-out errors of a run's cells have the covariance
        inv(P[run, run]), and equal that matrix times alpha[run].
        """
        errors = np.zeros(self.curves.S.shape)
        variances = np.zeros(self.curves.S.shape)
        for run, seen in enumerate(self.curves.seen):
            in_run = self.cells.rows == run
            identity = np.eye(in_run.sum())
            white = self._inverse_factor[:, in_run]
            white = white - dot(self._Q, dot(self._Q.T, white))  # times I - Q Q'
            precision = dot(white.T, white) + _LEAST_PRECISION * identity
            root = solve_lower(gram_cholesky(precision), identity)  # root' root = inv(precision)
            errors[run, seen] = root.T @ (root @ self._alpha[in_run])
            variances[run, seen] = squares(root)
        return errors, variances
